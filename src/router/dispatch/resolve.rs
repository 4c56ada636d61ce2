//! Looks up a request in the routing table.
//!
//! The table does not depend on the type `Request`, so this file extracts what the table needs. That includes the host,
//! a checker for `When` conditions, the method that a CORS preflight asks about, and what outer routers have matched.

use http::Method;
use http::header::ACCESS_CONTROL_REQUEST_METHOD;

use crate::matcher::condition::{ConditionChecker, Conditions, PreflightHeaderCheck, Vary};
use crate::matcher::path::Path;
use crate::matcher::trie::CaptureSpans;
use crate::message::{MatchExtras, Matched, Request, authority, unique_authority};
use crate::stack::ServicesByEndpoint;
use crate::table::{PreflightInput, Resolution, RouterResponse, RoutingInput, Table};

/// Finds the request's endpoint, and writes the positions of its parameters to `spans`.
///
/// If request headers affected the choice of endpoint, their names are added to `vary`. Information that layers and
/// mounted routers will need later is added to `extras`.
#[inline(always)]
pub(super) fn resolve_request(
    table: &Table,
    fork: &ServicesByEndpoint,
    request: &Request,
    extras: &mut Option<Box<MatchExtras>>,
    vary: &mut Vary,
    spans: &mut CaptureSpans,
) -> Resolution {
    let parent = extras.as_ref().and_then(|extras| extras.parent.as_ref());
    match table.has_conditions || parent.is_some_and(has_saved_head) {
        true => resolve_with_conditions(table, fork, request, extras, vary, spans),
        false => resolve(table, request, extras.as_deref(), None, spans),
    }
}

/// Does the work of [`resolve_request`] when this router, or one around it, has routes with conditions.
#[inline(never)]
fn resolve_with_conditions(
    table: &Table,
    fork: &ServicesByEndpoint,
    request: &Request,
    extras: &mut Option<Box<MatchExtras>>,
    vary: &mut Vary,
    spans: &mut CaptureSpans,
) -> Resolution {
    let preflight =
        preflight_method(request).map(|_| preflight_mode(table, request, extras.as_deref()));
    let checker = ConditionChecker::for_request(request, preflight);
    let resolution = resolve(table, request, extras.as_deref(), Some(&checker), spans);
    let (endpoint, details) = (resolution.endpoint, &table.endpoint(resolution.endpoint).details);
    *vary = checker.take_vary();
    if !vary.is_empty() && fork.has_layers(endpoint) {
        extras.get_or_insert_default().vary = Some(vary.clone());
    }
    // A CORS preflight enters a mounted router even if it fails the mount's conditions, since the CORS layer may be
    // inside that router. Record the failure, so that no handler runs.
    let enters_router = preflight.is_some() && details.target.router().is_some();
    if enters_router && !preflight_meets_conditions(request, table.declared_conditions(endpoint)) {
        extras.get_or_insert_default().is_failed_preflight = true;
    }
    // A file server might treat `/a%2Fb` or `/a//b` as `/a/b`, and so bypass a layer that guards `/a/b`. To prevent
    // that, a mounted router also looks up `/a/b` in this router's table, which evaluates this router's conditions
    // again. Save the request's head now for that lookup, because layers might change the head before the mounted
    // router runs.
    if table.has_conditions
        && details.needs_ambiguity_check
        && Path::if_normalized(request.uri().path()).is_none()
    {
        extras.get_or_insert_default().saved_head = Some(Box::new(checker.save_request(request)));
    }
    resolution
}

/// Calls [`Table::resolve`] with the parts of the request that it needs.
#[inline(always)]
fn resolve(
    table: &Table,
    request: &Request,
    extras: Option<&MatchExtras>,
    checker: Option<&ConditionChecker<'_>>,
    spans: &mut CaptureSpans,
) -> Resolution {
    let (method, path) = (request.method(), request.uri().path());
    let host = match table.hosts.as_ref().map_or(Ok(None), |_| unique_authority(request)) {
        Ok(host) => host,
        Err(cause) => {
            return table.respond_from_root_group(RouterResponse::BadRequest(cause.into()), spans);
        }
    };
    // An outer router might have marked the request as a CORS preflight that failed a condition. Keep treating it as a
    // failed preflight here, even if a layer has since changed its method or headers.
    let has_failed = extras.is_some_and(|extras| extras.is_failed_preflight);
    let own_headers_meet_conditions =
        &|conditions: &Conditions| !has_failed && preflight_meets_conditions(request, conditions);
    let asked_method = preflight_method(request).or_else(|| has_failed.then(|| method.clone()));
    let preflight =
        asked_method.map(|method| PreflightInput { method, own_headers_meet_conditions });
    let input = RoutingInput {
        method,
        path,
        checker,
        preflight: preflight.as_ref(),
        original_uri: extras
            .and_then(|extras| extras.outermost_uri.as_ref())
            .or(Some(request.uri())),
        outer_routers_route_here: &|input, other_path| {
            let parent = extras.and_then(|extras| extras.parent.as_ref());
            outer_routers_route_here(parent, request, input, path, other_path)
        },
    };
    table.resolve(&input, host, spans)
}

/// Returns the method that the request asks about, if it is a CORS preflight.
#[inline(always)]
pub(super) fn preflight_method(request: &Request) -> Option<Method> {
    let headers = (request.method() == Method::OPTIONS).then(|| request.headers())?;
    Method::from_bytes(headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.as_bytes()).ok()
}

/// Decides how conditions on headers apply to a CORS preflight. A preflight does not carry the headers of the real
/// request. It only lists their names in `Access-Control-Request-Headers`.
///
/// If a route, mount or fallback would accept a request with just the named headers, the preflight is routed like that
/// request. Otherwise conditions on headers are ignored.
#[cold]
fn preflight_mode(
    table: &Table,
    request: &Request,
    extras: Option<&MatchExtras>,
) -> PreflightHeaderCheck {
    let checker =
        ConditionChecker::for_request(request, Some(PreflightHeaderCheck::CheckListedHeaders));
    let resolution = resolve(table, request, extras, Some(&checker), &mut CaptureSpans::new());
    let endpoint = table.endpoint(resolution.endpoint);
    match endpoint.as_route().is_some() || endpoint.details.needs_ambiguity_check {
        true => PreflightHeaderCheck::CheckListedHeaders,
        false => PreflightHeaderCheck::AssumeHeadersMatch,
    }
}

/// Returns `true` if a preflight meets `conditions` with the headers that it really has. A `When::custom` fails
/// without being called, since its function was not written with preflights in mind.
#[cold]
fn preflight_meets_conditions(request: &Request, conditions: &Conditions) -> bool {
    let query = request.uri().query().unwrap_or_default();
    ConditionChecker::for_simulated_request(request.headers(), query, None)
        .evaluate(conditions)
        .is_ok()
}

/// Returns `true` if an outer router has saved the request's head, to check its conditions again.
#[inline(never)]
fn has_saved_head(parent: &Matched) -> bool {
    parent.with_ancestors().any(|matched| matched.saved_head().is_some())
}

/// Returns `true` if every outer router would still send the request to this router, had the client sent `other_path`
/// in place of `path`. For example, `other_path` may be `/a/b` for the ambiguous `path` `/a%2Fb`. Neither includes the
/// prefix of the mount `parent`.
fn outer_routers_route_here(
    parent: Option<&Matched>,
    request: &Request,
    input: &RoutingInput<'_>,
    path: &str,
    other_path: Path<'_>,
) -> bool {
    let Some(parent) = parent else { return true };
    // If a layer has rewritten the path, the mount's prefix cannot be recovered from it, so skip the check.
    let Some(prefix) = parent.uri.path().strip_suffix(path) else { return true };
    let Some(prefixed) = other_path.with_prefix(prefix) else { return false };
    let checker = parent.saved_head().map(ConditionChecker::for_saved_request);
    let outer_input = &RoutingInput { checker: checker.as_ref(), ..*input };
    let agrees = parent.table().path_reaches_endpoint(
        parent.endpoint_id,
        outer_input,
        authority(request),
        prefixed.as_path(),
    );
    if let Some((own, outer)) = input.checker.zip(checker.as_ref()) {
        own.add_to_vary(&outer.take_vary());
    }
    agrees
        && outer_routers_route_here(
            parent.parent(),
            request,
            input,
            parent.uri.path(),
            prefixed.as_path(),
        )
}
