//! Answers two questions that `Files` has for the router that called it: whether a path is allowed to be served, and
//! which fallback handles a request for a missing file.

use http::Method;
use tower::ServiceExt;

use crate::matcher::condition::{ConditionChecker, PreflightHeaderCheck};
use crate::message::axum_interop::AxumMatch;
use crate::message::{MatchStage, Matched, authority};
use crate::stack::FallbackService;
use crate::table::RoutingInput;
use crate::{Request, Response};

/// Returns `true` if `Files` is allowed to serve the file at `path`.
///
/// A layer might have rewritten the path after routing. For example, `NormalizePathLayer` turns `/report.pdf/` into
/// `/report.pdf`. If the new path belongs to another route, the request has not passed that route's guards, so the file
/// must not be served.
///
/// The check is skipped when a route's handler calls `Files`, because the handler has then chosen the file itself.
pub(super) fn may_serve(request: &mut Request, path: &str) -> bool {
    let nested_segments =
        |axum_match: Option<&AxumMatch>| AxumMatch::nest_prefix(axum_match).matches('/').count();
    let mut nested = nested_segments(AxumMatch::from_extensions(request.extensions_mut()).as_ref());
    let request = &*request;
    let latest = Matched::of(request.extensions());
    let latest = latest
        .filter(|matched| !matches!(matched.stage, MatchStage::BeforeRouting | MatchStage::Routed));
    let mut full_path = path.to_owned();
    latest.into_iter().flat_map(Matched::with_ancestors).all(|matched| {
        // This closure runs for each router that the request has passed through, from the innermost outwards. Rebuild
        // the full path as that router would see it, by putting back the prefix that its mount removed. If an axum
        // `nest` inside the mount removed more segments, put those back too.
        let outer = nested_segments(matched.axum_match());
        let (prefix, rest) = matched.split_at_prefix();
        let after_nest = rest.match_indices('/').nth(nested.saturating_sub(outer));
        full_path =
            [prefix, &rest[..after_nest.map_or(rest.len(), |(at, _)| at)], &full_path].concat();
        nested = outer;
        full_path == matched.uri.path() || {
            // For OPTIONS, assume that the routes' conditions on headers are met, without evaluating them. That is safe
            // because OPTIONS never gets a file. It is needed because a CORS preflight must not call a user's
            // `When::custom` function.
            let preflight = (request.method() == Method::OPTIONS)
                .then_some(PreflightHeaderCheck::AssumeHeadersMatch);
            let checker = ConditionChecker::for_request(request, preflight);
            let input = RoutingInput::new(request.method(), &full_path, Some(&checker));
            matched.table().may_serve_rewritten_path(
                matched.endpoint_id,
                &input,
                authority(request),
            )
        }
    })
}

/// Passes a request for a missing file to the fallback of the group in which `Files` is mounted. Returns `None` if
/// there is no fallback, or if the request has not passed all the layers that guard the fallback.
pub(super) async fn fall_back(mut request: Request) -> Option<Response> {
    let (FallbackService(service), endpoint_for_data_lookup) = permitted_fallback(&request)?;
    // Make the request look as if it had been routed to the fallback: use the `data` of the fallback's group, and
    // restore the URI with the mount's prefix.
    let matched = request.extensions_mut().get_mut::<Matched>()?;
    matched.extras.get_or_insert_default().endpoint_for_data_lookup =
        Some(endpoint_for_data_lookup);
    (matched.stage, matched.prefix_len) = (MatchStage::PassedToFallback, 0);
    *request.uri_mut() = matched.uri.clone();
    service.oneshot(request).await.ok()
}

/// Returns the fallback's service, and the id of a routing table entry through which the fallback can look up its
/// group's `data`. Returns `None` if there is no fallback, or if this request is not allowed to reach it.
fn permitted_fallback(request: &Request) -> Option<(FallbackService, u32)> {
    let matched = Matched::of(request.extensions())?;
    let (table, details) = (matched.table(), &matched.endpoint().details);
    let service = details.internal_data.get::<FallbackService>()?;
    let input = RoutingInput::new(request.method(), matched.uri.path(), None);
    let is_permitted = matched.stage == MatchStage::InsideService
        && table.may_fall_back(matched.endpoint_id, &input, authority(request));
    is_permitted.then_some((service.clone(), table.group(details.group_id).fallback?.endpoint))
}
