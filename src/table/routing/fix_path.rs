//! Implements `RouterBuilder::fix_path`, which redirects a path such as `/DOCS//./intro` to `/docs/intro`.

use super::location::{relative_location, resolve_dots, toggle_trailing_slash};
use super::resolve::{Resolver, RoutingAction};
use super::{Resolution, RouterResponse, RoutingInput, TrailingSlash};
use crate::matcher::path::DecodedPath;
use crate::matcher::trie::CaptureSpans;
use crate::table::OriginalCaseRoute;

impl Resolver<'_> {
    /// Tries to correct the path `raw`, and returns a redirect to the first corrected path that a route serves. It
    /// first resolves dot segments and repeated slashes, then changes the letter case, and then adds or removes the
    /// trailing slash. If no correction helps, returns `None` and leaves `spans` unchanged.
    pub(super) fn redirect_to_fixed_path(
        self,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Option<Resolution> {
        if raw.is_empty() || !self.input.can_redirect() {
            return None;
        }
        let resolver = Resolver { input: &RoutingInput { preflight: None, ..*self.input }, ..self };
        let clean = normalize_path(raw);
        let may_toggle = self.table.trailing_slash != TrailingSlash::Strict && clean != "/";
        let toggled = || may_toggle.then(|| toggle_trailing_slash(&clean));
        let (target, resolution) = (resolver.route_corrected_path(clean.clone(), spans))
            .or_else(|| resolver.route_corrected_path(self.with_route_case(&clean)?, spans))
            .or_else(|| resolver.route_corrected_path(self.with_route_case(&toggled()?)?, spans))?;
        let location = relative_location(raw, &target, self.input.query());
        Some(resolution.with_response(RouterResponse::Redirect(location)))
    }

    /// Routes a corrected path. If a route serves it, returns the path to redirect to. If that route needs the trailing
    /// slash added or removed, the returned path includes that change too, so the client is redirected only once.
    fn route_corrected_path(
        self,
        path: String,
        spans: &mut CaptureSpans,
    ) -> Option<(String, Resolution)> {
        let mut new_spans = CaptureSpans::new();
        let result = self.resolve_decoded_path(
            DecodedPath::default().read(&path),
            self.input.path,
            &mut new_spans,
        );
        let served = match result.ok()? {
            (RoutingAction::Serve, resolution) => (path, resolution),
            (RoutingAction::RedirectTrailingSlash, resolution) => {
                (toggle_trailing_slash(&path), resolution)
            }
            (RoutingAction::Respond(_) | RoutingAction::NoRoute, _) => return None,
        };
        *spans = new_spans;
        Some(served)
    }

    /// Finds the best route that matches `raw` when ASCII case is ignored, and returns `raw` in that route's case.
    fn with_route_case(self, raw: &str) -> Option<String> {
        let (table, mut decoded) = (self.table, DecodedPath::default());
        let (trie, path) = (table.lowercase_routes.as_ref()?, decoded.read(raw));
        let RoutingInput { method, checker, .. } = *self.input;
        let accepts = |spelling: &&OriginalCaseRoute| {
            spelling.leaf.select(method, checker, &table.endpoints).is_some()
        };
        let correct = |spellings: &Vec<OriginalCaseRoute>, _, spans: &CaptureSpans| {
            Some(spellings.iter().find(accepts)?.correct_case(raw, path.bytes_for_matching, spans))
        };
        let lower_case = path.to_lowercase();
        self.hosts.walk(trie, lower_case.as_path(), &mut CaptureSpans::new(), correct).accepted()?
    }
}

/// Resolves the `.` and `..` segments of a path, and then merges repeated slashes.
fn normalize_path(raw: &str) -> String {
    let mut clean = String::new();
    for segment in resolve_dots(raw) {
        if !clean.ends_with('/') {
            clean.push('/');
        }
        clean += segment;
    }
    clean
}
