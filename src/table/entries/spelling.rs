//! Corrects the letter case of a request's path for `fix_path`. The router matches the path in lower case against a
//! trie of lower-case patterns. This module defines the values in that trie, which remember each pattern's original
//! case.

use super::RouteLeaf;
use crate::matcher::pattern::{Literal, Segment};
use crate::matcher::trie::CaptureSpans;

/// The routes for one pattern, and that pattern's literal text in its original letter case. `fix_path` uses this to
/// redirect `/DOCS` to `/docs`.
pub(crate) struct OriginalCaseRoute {
    pub(crate) leaf: RouteLeaf,
    literal_bytes: Box<[u8]>,
}

impl OriginalCaseRoute {
    /// Returns the slashes and literal text of a pattern's segments, without its parameters: `/Users/{id}.json` gives
    /// `/Users/.json`.
    pub(crate) fn literal_bytes(shape: &[Segment]) -> Box<[u8]> {
        let bytes_of =
            |segment| Segment::literals(segment).iter().flat_map(Literal::bytes_for_matching);
        shape.iter().flat_map(|segment| b"/".iter().chain(bytes_of(segment))).copied().collect()
    }

    pub(crate) fn new(leaf: RouteLeaf, literal_bytes: Box<[u8]>) -> Self {
        Self { leaf, literal_bytes }
    }

    /// Rewrites the request path `raw` so that its literal text has the letter case of the route's pattern: for
    /// `/Users/{id}`, `/users/Ab` becomes `/Users/Ab`.
    ///
    /// `decoded` is `raw` after percent-decoding, and `spans` locates the parameter values in it. Those values, and all
    /// bytes that already have the right case, are copied with their percent-escapes unchanged.
    pub(crate) fn correct_case(
        &self,
        raw: &str,
        decoded: &[u8],
        spans: &CaptureSpans,
    ) -> Option<String> {
        let mut expected = self.literal_bytes.iter();
        let mut spans = spans.iter().peekable();
        let (mut rest, mut fixed) = (raw.as_bytes(), Vec::new());
        for (at, byte) in decoded.iter().enumerate() {
            let is_escape =
                matches!(rest, [b'%', a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit());
            let written;
            (written, rest) = rest.split_at_checked(if is_escape { 3 } else { 1 })?;
            while spans.next_if(|span| span.end <= at).is_some() {}
            let is_captured = spans.peek().is_some_and(|span| span.contains(&at));
            match if is_captured { None } else { expected.next() } {
                Some(letter) if letter != byte => fixed.push(*letter),
                _ => fixed.extend_from_slice(written),
            }
        }
        String::from_utf8(fixed).ok()
    }
}
