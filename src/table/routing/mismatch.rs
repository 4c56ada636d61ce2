//! Chooses a 405, 406 or 415 response when routes match a request's path, but none of them accepts the request.

use std::collections::BTreeSet;

use http::{HeaderValue, Method};

use super::RouterResponse;
use super::enclosing_group::EnclosingGroup;
use super::find::{EndpointMatch, FindResult};
use super::resolve::{Resolver, RoutingAction};
use crate::matcher::condition::FailedCondition;
use crate::matcher::path::Path;
use crate::matcher::trie::CaptureSpans;
use crate::table::AllowHeader;

/// Collects the routes that would match a request if it were not for one header. One instance is used for `Accept`, and
/// another for `Content-Type`.
struct MediaTypeFailures<'t> {
    group: EnclosingGroup,
    /// The media types that those routes require.
    required_media_types: BTreeSet<&'t str>,
    /// The positions of the parameter values for the best-matching of these routes.
    spans: CaptureSpans,
}

impl Resolver<'_> {
    /// Returns a 406 or 415 if a route would match except for the request's `Accept` or `Content-Type` (step 4 in
    /// `resolve.rs`). If one route fails on `Accept` and another on `Content-Type`, the result is a 406, because the
    /// first route at least accepts the request's body.
    #[inline]
    pub(super) fn media_type_mismatch(
        self,
        path: Path<'_>,
        found: FindResult,
        spans: &mut CaptureSpans,
    ) -> Option<(RoutingAction, EndpointMatch)> {
        let (table, method) = (self.table, self.input.method);
        let checker =
            self.input.checker.filter(|_| matches!(found, FindResult::OnlyNonMatchingRoutes))?;
        let [mut by_accept, mut by_body] = std::array::from_fn(|_| MediaTypeFailures {
            group: EnclosingGroup::ignoring_media_types(),
            required_media_types: BTreeSet::new(),
            spans: CaptureSpans::new(),
        });
        self.hosts.walk(
            &table.routes,
            path,
            &mut CaptureSpans::new(),
            |leaf, host_pattern_index, spans| {
                let routes = leaf.conditional_routes().into_iter();
                for (id, failed) in
                    routes.flat_map(|routes| routes.failed_conditions(method, checker))
                {
                    let (failures, media_type) = match failed {
                        FailedCondition::Accept(media_type) => (&mut by_accept, media_type),
                        FailedCondition::ContentType(media_type) => (&mut by_body, media_type),
                        FailedCondition::Other => continue,
                    };
                    failures.required_media_types.insert(media_type);
                    let group = table.endpoint(id).details.group_id;
                    if failures.group.add(group, host_pattern_index, table, Some(checker)) {
                        failures.spans.clone_from(spans);
                    }
                }
                leaf.stops_route_search(Some(checker)).then_some(())
            },
        );
        let (failures, response): (_, fn(String) -> _) =
            match by_accept.required_media_types.is_empty() {
                true => (by_body, RouterResponse::UnsupportedMediaType),
                false => (by_accept, RouterResponse::NotAcceptable),
            };
        let hit = failures.group.not_allowed_endpoint(table)?;
        *spans = failures.spans;
        Some((
            RoutingAction::Respond(response(
                Vec::from_iter(failures.required_media_types).join(", "),
            )),
            hit,
        ))
    }

    /// Returns a 405, or a 204 for OPTIONS, if the path has routes for other methods (step 5).
    #[inline]
    pub(super) fn method_mismatch(
        self,
        path: Path<'_>,
        found: FindResult,
        spans: &mut CaptureSpans,
    ) -> Option<(RoutingAction, EndpointMatch)> {
        if matches!(found, FindResult::MayMatchWithOtherSlash | FindResult::Nothing) {
            return None;
        }
        let (allow, hit) = self.allowed_methods(path, spans)?;
        let is_options = self.input.method == Method::OPTIONS;
        let response =
            if is_options { RouterResponse::Options } else { RouterResponse::NotAllowed };
        Some((RoutingAction::Respond(response(allow)), hit))
    }

    /// Returns the `Allow` header for the routes that match `path`, and the 405 endpoint of the innermost group that
    /// contains them all. The positions of the best route's parameter values are written to `best_spans`.
    pub(super) fn allowed_methods(
        self,
        path: Path<'_>,
        best_spans: &mut CaptureSpans,
    ) -> Option<(HeaderValue, EndpointMatch)> {
        let (table, checker) = (self.table, self.input.checker);
        let (mut allow, mut group) = (AllowHeader::default(), EnclosingGroup::default());
        self.hosts.walk(
            &table.routes,
            path,
            &mut CaptureSpans::new(),
            |leaf, host_pattern_index, spans| {
                let allowed = leaf
                    .conditional_routes()
                    .zip(checker)
                    .map(|(routes, checker)| routes.allowed_routes(checker));
                for &id in allowed.as_ref().unwrap_or(&leaf.routes) {
                    let route = table.endpoint(id);
                    allow.extend(route.method());
                    if group.add(route.details.group_id, host_pattern_index, table, checker) {
                        best_spans.clone_from(spans);
                    }
                }
                leaf.stops_route_search(checker).then_some(())
            },
        );
        let hit = group.not_allowed_endpoint(table)?;
        Some((allow.into_header(), hit))
    }
}
