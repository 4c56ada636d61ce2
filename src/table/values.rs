//! The values of a match's parameters.

use crate::trie::{Captures, Spans};

/// Stands in for the offsets when a value is not in the path as it is: it was escaped, or it came
/// from the host.
pub(crate) type Copies = Option<Box<[Box<str>]>>;

#[derive(Clone)]
pub(crate) struct Values {
    /// Offsets into the request's own path.
    captures: Captures,
    copies: Copies,
}

impl Values {
    #[inline]
    pub(crate) fn new(spans: &Spans, copies: Copies) -> Self {
        Self { captures: spans.captures(), copies }
    }

    /// Pairs the values with `names`. An optional parameter that is absent is left out.
    #[inline]
    pub(crate) fn named<'a>(
        &'a self,
        names: &'a [Box<str>],
        path: &'a str,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        names.iter().enumerate().map_while(move |(index, name)| {
            let value = match &self.copies {
                // Out of range only for the empty tail after an added trailing slash.
                None => path.get(self.captures.get(index)?).unwrap_or_default(),
                Some(copies) => copies.get(index)?,
            };
            Some((&**name, value))
        })
    }
}
