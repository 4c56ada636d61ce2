//! Stores the matched route and its parameters in a request's extensions, in the form that axum's extractors `Path`,
//! `MatchedPath` and `NestedPath` expect.
//!
//! These extensions are added only for an axum handler, layer or extractor, and are removed when the request moves on.
//! If they stayed, a mounted axum router would append its own parameters to them, and its handlers would get too many.

use std::sync::OnceLock;

use axum::extract::NestedPath;
use http::{Extensions, StatusCode};
use smallvec::SmallVec;

use crate::extract::add_axum_extensions;
use crate::message::axum_interop::synthetic::{
    self, AxumPaths, SyntheticRequest, SyntheticRequests,
};
use crate::message::axum_interop::{self, AxumMatch};
use crate::message::{IntoResponse, MatchStage, Matched, Rejection, Request, Response};
use crate::table::EndpointKind;

/// How many different mount prefixes one route caches a `MatchedPath` and a `NestedPath` for. A router that is mounted
/// inside itself can be reached under any number of prefixes, so the cache needs a limit.
const MAX_CACHED_PREFIXES: usize = 16;

/// Everything that is needed to create axum's request extensions for one route. Only an axum router can create those
/// extensions, and building axum routers is slow, so each route caches this value.
struct AxumRouteCache {
    param_routers: synthetic::ParamCapturingRouters,
    paths_by_prefix: PathsByPrefix,
    /// A faster way to create axum's extensions. It is `Some` only if the route's pattern is also a valid axum pattern
    /// with the same meaning, such as `/users/{id}`.
    same_pattern_router: Option<SamePatternRouter>,
}

/// An axum router whose only route has the same pattern as one of this crate's routes. Sending the request's real path
/// through it creates the extensions for `Path` and `MatchedPath` in one step.
struct SamePatternRouter {
    router: axum::Router,
    nested_path: Option<NestedPath>,
}

/// A linked list that caches a route's `MatchedPath` and `NestedPath`. Both values include the prefix that the route's
/// router is mounted under, so the list has one entry for each prefix that requests have used.
struct PathsByPrefix {
    prefix: String,
    paths: AxumPaths,
    next_prefix: OnceLock<Box<Self>>,
}

/// Adds the request extensions that axum's extractors expect from axum's router. The path parameters are passed to axum
/// in a synthetic URI, so this returns `None` if they are too long for a URI.
pub(super) fn expose_to_axum(request: &mut Request) -> Option<()> {
    add_axum_extensions(request);
    let extensions = request.extensions_mut();
    let needs_exposing = |matched: &&mut Matched| {
        matched.stage != MatchStage::BeforeRouting && !matched.is_copied_to_axum
    };
    let Some(matched) = extensions.get_mut().filter(needs_exposing) else { return Some(()) };
    if matched.extras.is_none() {
        if let Some(SamePatternRouter { router, nested_path: nested }) =
            AxumRouteCache::of(matched)?
                .same_pattern_router
                .as_ref()
                .filter(|_| is_path_in_canonical_form(matched))
        {
            let (synthetic_request, nested) =
                (SyntheticRequest(router.clone(), matched.uri.clone()), nested.clone());
            matched.is_copied_to_axum = true;
            synthetic_request.run(extensions);
            nested.map(|nested| extensions.insert(nested));
            return Some(());
        }
    }
    let mut requests = SyntheticRequests::new();
    let inside_out: SmallVec<[&Matched; 4]> =
        [&*matched].into_iter().chain(matched.mounts()).collect();
    for step in inside_out.into_iter().rev() {
        AxumRouteCache::of(step)?
            .param_routers
            .push_synthetic_requests(step.own_params().map(|(_, value)| value), &mut requests)?;
    }
    let paths = matched_paths(matched)?;
    matched.is_copied_to_axum = true;

    let params =
        synthetic::extend_params(axum_interop::outer_params(matched.axum_match()), requests);
    extensions.extend(params);
    paths.insert_into(extensions);
    Some(())
}

/// Returns the 414 response that is sent when `expose_to_axum` fails because the path parameters are too long.
pub(super) fn uri_too_long() -> Response {
    Rejection::new(StatusCode::URI_TOO_LONG, "the URI is too long").into_response()
}

/// Removes this router's route and parameters from the extensions that axum's extractors read, which undoes
/// `expose_to_axum`. If this router is nested in an axum router, the values from that outer router remain.
pub(super) fn hide_from_axum(extensions: &mut Extensions) {
    if let Some(matched) =
        extensions.get_mut::<Matched>().filter(|matched| matched.is_copied_to_axum)
    {
        matched.is_copied_to_axum = false;
        let axum_match: Option<AxumMatch> = matched.axum_match().cloned();
        axum_interop::restore_outer_match(axum_match.as_ref(), extensions);
    }
}

/// Returns `true` if two things hold: the request's path has no percent-escape, and the path and the route's pattern
/// either both end in a slash or both do not.
fn is_path_in_canonical_form(matched: &Matched) -> bool {
    let path = matched.uri.path();
    !path.contains('%') && path.ends_with('/') == matched.endpoint().pattern().ends_with('/')
}

/// Returns the route's `MatchedPath` and `NestedPath`. If the route's router is mounted in other routers, both values
/// include the patterns of the mount prefixes.
fn matched_paths(matched: &Matched) -> Option<AxumPaths> {
    let mut cached = &AxumRouteCache::of(matched)?.paths_by_prefix;
    if matched.parent().is_none() && matched.axum_match().is_none() {
        return Some(cached.paths.clone());
    }
    let prefix = matched.joined_mount_patterns();
    for _ in 0..MAX_CACHED_PREFIXES {
        if cached.prefix == prefix {
            return Some(cached.paths.clone());
        }
        cached = cached
            .next_prefix
            .get_or_init(|| Box::new(PathsByPrefix::new(matched, prefix.clone())));
    }
    Some(PathsByPrefix::new(matched, prefix).paths)
}

impl AxumRouteCache {
    fn of(matched: &Matched) -> Option<&Self> {
        let endpoint = matched.endpoint();
        let new = || {
            let paths = PathsByPrefix::new(matched, String::new());
            let same_pattern_router = (endpoint.kind == EndpointKind::Route)
                .then(|| synthetic::axum_router_for_pattern(endpoint.pattern(), &endpoint.params))
                .flatten()
                .map(|router| SamePatternRouter {
                    router,
                    nested_path: paths.paths.nested_path.clone(),
                });
            Self {
                param_routers: synthetic::ParamCapturingRouters::new(&endpoint.params),
                paths_by_prefix: paths,
                same_pattern_router,
            }
        };
        endpoint.details.axum_adapter_cache.get_or_init(|| Box::new(new())).downcast_ref()
    }
}

impl PathsByPrefix {
    fn new(matched: &Matched, prefix: String) -> Self {
        let table = matched.table();
        let group =
            table.endpoint(table.group(matched.endpoint().details.group_id).not_found_endpoint);
        let route = matched.route().map(|route| format!("{prefix}{}", route.pattern()));
        let paths = AxumPaths::new(route.as_deref(), &format!("{prefix}{}", group.pattern()));
        Self { prefix, paths, next_prefix: OnceLock::new() }
    }
}
