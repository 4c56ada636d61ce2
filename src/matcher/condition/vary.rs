//! The headers that a choice has looked at.

use http::header::VARY;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::media::list;

/// Sorted names, held as the header that they become.
#[derive(Clone, Default)]
pub(crate) struct Vary(Option<HeaderValue>);

impl Vary {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().flat_map(list)
    }

    fn of<'a>(names: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut names = Vec::from_iter(names);
        names.sort_unstable();
        names.dedup();
        let value = HeaderValue::try_from(names.join(&b", "[..])).expect("names are tokens");
        Self(Some(value).filter(|it| !it.is_empty()))
    }

    #[inline]
    pub(crate) fn add(&mut self, other: &Self) {
        if self.is_empty() {
            self.0 = other.0.clone();
        } else {
            self.join(other);
        }
    }

    #[inline(never)]
    fn join(&mut self, other: &Self) {
        if self.0 != other.0 && other.names().any(|name| self.names().all(|own| own != name)) {
            *self = Self::of(self.names().chain(other.names()));
        }
    }

    /// Adds a line with the names that a response does not have yet.
    #[inline]
    pub(crate) fn add_to(self, headers: &mut HeaderMap) {
        // A response has few headers, so this is quicker than hashing the name.
        let new = if headers.keys().any(|it| it == VARY) { self.not_in(headers) } else { self };
        if let Some(line) = new.0 {
            headers.append(VARY, line);
        }
    }

    #[inline(never)]
    fn not_in(&self, headers: &HeaderMap) -> Self {
        let there = || headers.get_all(VARY).iter().flat_map(list);
        let is_new = |name: &&[u8]| there().all(|it| it != b"*" && !it.eq_ignore_ascii_case(name));
        Self::of(self.names().filter(is_new))
    }
}

impl From<HeaderName> for Vary {
    fn from(name: HeaderName) -> Self {
        Self(Some(name.into()))
    }
}
