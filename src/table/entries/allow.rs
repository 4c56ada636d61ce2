//! Assigns an index to each common HTTP method, and builds the `Allow` header.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use http::{HeaderValue, Method};

/// The names of the common methods, in the order of [`method_index`].
const COMMON_METHODS: [&str; UNCOMMON] =
    ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

/// The number of methods in [`COMMON_METHODS`]. `method_index` also returns this value for any method that is not in
/// that list.
pub(super) const UNCOMMON: usize = 7;

#[inline]
pub(super) fn method_index(method: &Method) -> usize {
    match *method {
        Method::GET => 0,
        Method::HEAD => 1,
        Method::POST => 2,
        Method::PUT => 3,
        Method::PATCH => 4,
        Method::DELETE => 5,
        Method::OPTIONS => 6,
        _ => UNCOMMON,
    }
}

/// Collects methods for an `Allow` header. The header is sorted, always lists OPTIONS, and lists HEAD if it lists GET.
#[derive(Default)]
pub(crate) struct AllowHeader<'a> {
    /// One bit for each of [`COMMON_METHODS`].
    common_method_bits: u8,
    uncommon_methods: BTreeSet<&'a str>,
}

impl<'a> AllowHeader<'a> {
    #[inline(always)]
    pub(crate) fn extend(&mut self, methods: impl IntoIterator<Item = &'a Method>) {
        for method in methods {
            match method_index(method) {
                UNCOMMON => drop(self.uncommon_methods.insert(method.as_str())),
                index => self.common_method_bits |= 1 << index,
            }
        }
    }

    pub(crate) fn into_header(self) -> HeaderValue {
        static CACHE: [OnceLock<HeaderValue>; 1 << UNCOMMON] =
            [const { OnceLock::new() }; 1 << UNCOMMON];
        if self.uncommon_methods.is_empty() {
            // There are only 128 combinations of the common methods, so format each one on first use and leak the
            // string to make it `'static`. Cloning a static header value needs no allocation, and no reference count
            // that threads would contend for.
            let value = &CACHE[usize::from(self.common_method_bits)];
            return value.get_or_init(|| HeaderValue::from_static(self.text().leak())).clone();
        }
        HeaderValue::try_from(self.text()).expect("methods are tokens")
    }

    fn text(self) -> String {
        let Self { common_method_bits: common, uncommon_methods: mut names } = self;
        names.extend(
            (0..UNCOMMON).filter(|bit| common & 1 << bit != 0).map(|bit| COMMON_METHODS[bit]),
        );
        names.insert("OPTIONS");
        if names.contains("GET") {
            names.insert("HEAD");
        }
        Vec::from_iter(names).join(", ")
    }
}
