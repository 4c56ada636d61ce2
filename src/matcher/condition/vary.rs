//! Collects the names of the request headers that affected routing, for the response's `Vary` header.

use http::header::VARY;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::media::{header_items, list_items};

/// A sorted set of header names, stored as a ready-made `Vary` value so that adding it to a response is cheap.
#[derive(Clone, Default)]
pub(crate) struct Vary(Option<HeaderValue>);

impl Vary {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().flat_map(list_items)
    }

    fn from_names<'a>(names: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut names = Vec::from_iter(names);
        names.sort_unstable();
        names.dedup();
        let value = HeaderValue::try_from(names.join(&b", "[..])).expect("names are tokens");
        Self(Some(value).filter(|value| !value.is_empty()))
    }

    pub(crate) fn add(&mut self, other: &Self) {
        if self.is_empty() {
            self.0 = other.0.clone();
        } else if self.0 != other.0 && other.names().any(|name| self.names().all(|own| own != name))
        {
            *self = Self::from_names(self.names().chain(other.names()));
        }
    }

    /// Appends a `Vary` header to a response's `headers`, with the names that the response does not list yet.
    pub(crate) fn add_to(self, headers: &mut HeaderMap) {
        let new = if headers.contains_key(VARY) { self.missing_from(headers) } else { self };
        if let Some(line) = new.0 {
            headers.append(VARY, line);
        }
    }

    fn missing_from(&self, headers: &HeaderMap) -> Self {
        let existing = || header_items(headers, VARY);
        let is_new = |name: &&[u8]| {
            existing().all(|listed| listed != b"*" && !listed.eq_ignore_ascii_case(name))
        };
        Self::from_names(self.names().filter(is_new))
    }
}

impl From<HeaderName> for Vary {
    fn from(name: HeaderName) -> Self {
        Self(Some(name.into()))
    }
}
