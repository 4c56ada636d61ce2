//! Walks the trie of routes to find the best route for a method and a path.

use http::Method;

use super::host::MatchedHosts;
use crate::matcher::condition::ConditionChecker;
use crate::matcher::path::Path;
use crate::matcher::trie::{CaptureSpans, WalkResult};
use crate::table::Table;

/// The endpoint that was chosen for a request.
#[derive(Clone, Copy)]
pub(super) struct EndpointMatch {
    pub(super) endpoint: u32,
    /// The index in [`MatchedHosts`] of the host pattern under which the endpoint was found.
    pub(super) host_pattern_index: u32,
}

/// The result of [`Table::find_route`].
#[derive(Clone, Copy)]
pub(super) enum FindResult {
    Route(EndpointMatch),
    /// The path has routes, but they are for other methods or the request fails their conditions.
    OnlyNonMatchingRoutes,
    /// No route matches the path, but one might match if the path's trailing slash were added or removed.
    MayMatchWithOtherSlash,
    Nothing,
}

impl FindResult {
    pub(super) fn route_match(self) -> Option<EndpointMatch> {
        if let Self::Route(hit) = self { Some(hit) } else { None }
    }
}

impl Table {
    /// Finds the best route for a request, and writes the positions of its parameter values to `spans`. The function is
    /// inlined so that the compiler can remove the loop over host patterns for a caller that passes
    /// `MatchedHosts::NONE`.
    #[inline(always)]
    pub(super) fn find_route(
        &self,
        hosts: &MatchedHosts<'_>,
        method: &Method,
        checker: Option<&ConditionChecker<'_>>,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> FindResult {
        let mut without_route = FindResult::MayMatchWithOtherSlash;
        let result = hosts.walk(
            &self.routes,
            path,
            spans,
            #[inline(always)]
            |leaf, host_pattern_index, _| {
                let Some(selected) = leaf.select(method, checker, &self.endpoints) else {
                    without_route = FindResult::OnlyNonMatchingRoutes;
                    return None;
                };
                Some(selected.map(|endpoint| EndpointMatch { endpoint, host_pattern_index }))
            },
        );
        match result {
            WalkResult::Accepted(Some(hit)) => FindResult::Route(hit),
            WalkResult::Accepted(None) | WalkResult::MayMatchWithOtherSlash => without_route,
            WalkResult::NoMatch => FindResult::Nothing,
        }
    }
}
