//! The values of a match's parameters.

use crate::trie::{Captures, Spans};

/// The values in a row, for when one is not in the path as it is: it was escaped, or it came from
/// the host.
pub(crate) type Copied = Option<Box<str>>;

#[derive(Clone)]
pub(crate) struct Values {
    /// Offsets into `copied`, or else into the request's own path.
    captures: Captures,
    copied: Copied,
}

impl Values {
    #[inline]
    pub(crate) fn new(spans: &Spans, copied: Copied) -> Self {
        Self { captures: spans.captures(), copied }
    }

    /// Pairs the values with `names`. An optional parameter that is absent is left out.
    #[inline]
    pub(crate) fn named<'a>(
        &'a self,
        names: &'a [Box<str>],
        path: &'a str,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        names.iter().enumerate().map_while(move |(index, name)| {
            let value = match &self.copied {
                // Out of range only for the empty tail after an added trailing slash.
                None => path.get(self.captures.get(index)?).unwrap_or_default(),
                Some(copied) => copied.get(self.captures.in_row(index)?)?,
            };
            Some((&**name, value))
        })
    }
}
