//! `fix_path`: a redirect from a misspelt path to the one that is served.

use super::location::{relative_location, resolve_dots, twin_of};
use super::resolve::{Resolver, Verdict};
use super::{Resolution, RouteLeaf, RouterResponse, RoutingInput, TrailingSlash};
use crate::matcher::path::DecodedPath;
use crate::matcher::pattern::Segment;
use crate::matcher::trie::CaptureSpans;

/// The routes of one shape, and how they spell what lies outside the captures.
pub(crate) struct RouteSpelling {
    leaf: RouteLeaf,
    literal_bytes: Box<[u8]>,
}

impl RouteSpelling {
    pub(crate) fn literal_bytes(shape: &[Segment]) -> Box<[u8]> {
        let of_segment = |segment| Segment::literals(segment).iter().flat_map(|it| it.key());
        shape.iter().flat_map(|it| b"/".iter().chain(of_segment(it))).copied().collect()
    }

    pub(crate) fn new(leaf: RouteLeaf, literal_bytes: Box<[u8]>) -> Self {
        Self { leaf, literal_bytes }
    }

    /// Rewrites the letters of `raw` that differ from the route's, and keeps every other byte.
    fn apply(&self, raw: &str, decoded: &[u8], spans: &CaptureSpans) -> Option<String> {
        let mut right = self.literal_bytes.iter();
        let mut spans = spans.iter().peekable();
        let (mut rest, mut fixed) = (raw.as_bytes(), Vec::new());
        for (at, byte) in decoded.iter().enumerate() {
            let is_escape =
                matches!(rest, [b'%', a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit());
            let written;
            (written, rest) = rest.split_at_checked(if is_escape { 3 } else { 1 })?;
            while spans.next_if(|span| span.end <= at).is_some() {}
            let is_captured = spans.peek().is_some_and(|span| span.contains(&at));
            match if is_captured { None } else { right.next() } {
                Some(letter) if letter != byte => fixed.push(*letter),
                _ => fixed.extend_from_slice(written),
            }
        }
        String::from_utf8(fixed).ok()
    }
}

impl Resolver<'_> {
    /// Leaves `spans` as they are if there is no fix.
    pub(super) fn fix(self, raw: &str, spans: &mut CaptureSpans) -> Option<Resolution> {
        if raw.is_empty() || !self.input.can_redirect() {
            return None;
        }
        let plain = Resolver { input: &RoutingInput { preflight: None, ..*self.input }, ..self };
        let clean = clean(raw);
        let has_twin = self.table.trailing_slash != TrailingSlash::Strict && clean != "/";
        let (target, resolution) = (plain.served(clean.clone(), spans))
            .or_else(|| plain.served(self.respell(&clean)?, spans))
            .or_else(|| plain.served(self.respell(&has_twin.then(|| twin_of(&clean))?)?, spans))?;
        let answer = RouterResponse::Redirect(relative_location(raw, &target, self.input.query()));
        Some(Resolution { router_response: Some(Box::new(answer)), ..resolution })
    }

    /// Puts a candidate through the usual steps, so that the next request is served at once.
    fn served(self, candidate: String, spans: &mut CaptureSpans) -> Option<(String, Resolution)> {
        let mut own = CaptureSpans::new();
        let mut decoded = DecodedPath::default();
        let path = decoded.read(&candidate);
        let served = match self.settle_decoded(path, self.input.path, &mut own).ok()? {
            (Verdict::Serve, resolution) => (candidate, resolution),
            (Verdict::RedirectToTwin, resolution) => (twin_of(&candidate), resolution),
            (Verdict::Answer(_) | Verdict::Miss, _) => return None,
        };
        *spans = own;
        Some(served)
    }

    fn respell(self, raw: &str) -> Option<String> {
        let (table, mut decoded) = (self.table, DecodedPath::default());
        let (spellings, path) = (table.spellings.as_ref()?, decoded.read(raw));
        let RoutingInput { method, checker, .. } = *self.input;
        let accepts =
            |it: &&RouteSpelling| it.leaf.offer(method, checker, &table.endpoints).is_some();
        let offer = |spellings: &Vec<RouteSpelling>, _, spans: &CaptureSpans| {
            Some(spellings.iter().find(accepts)?.apply(raw, path.key, spans))
        };
        self.hosts
            .walk(spellings, path.folded().as_path(), &mut CaptureSpans::new(), offer)
            .accepted()?
    }
}

/// Resolves dots, then merges slashes.
fn clean(raw: &str) -> String {
    let mut clean = String::new();
    for segment in resolve_dots(raw) {
        if !clean.ends_with('/') {
            clean.push('/');
        }
        clean += segment;
    }
    clean
}
