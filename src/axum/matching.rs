//! Puts this router's match into a request's extensions, in the form that axum's `Path`, `MatchedPath` and
//! `NestedPath` read.
//!
//! The match is exposed only to an adapted handler, layer or extractor. It is hidden again when the request goes on
//! from there, because an axum router further in would add its own match to it and get wrong parameters.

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

/// How many mount prefixes a route caches its paths for. There must be a limit, because a router that is mounted in
/// itself can be reached under any number of prefixes.
const MAX_CACHED_PREFIXES: usize = 16;

/// The values for axum that are cached with each route. They are slow to make, since only an axum router can make them.
struct RouteCache {
    params: synthetic::ParamRouters,
    paths: PathsByPrefix,
    /// Set if the route's pattern means the same to axum.
    equivalent: Option<EquivalentRoute>,
}

/// An axum router with this one route. Running the request's own path through it gives all of axum's values in one
/// step.
struct EquivalentRoute {
    router: axum::Router,
    nested: Option<NestedPath>,
}

/// A linked list of a route's `MatchedPath` and `NestedPath`, with one entry for each prefix that it was reached under.
struct PathsByPrefix {
    prefix: String,
    paths: AxumPaths,
    next: OnceLock<Box<Self>>,
}

/// Gives the request the extensions that axum's router would have. Returns `None` if the parameters are too long for
/// a URI, which is how they are passed to axum.
pub(super) fn expose_to_axum(request: &mut Request) -> Option<()> {
    add_axum_extensions(request);
    let extensions = request.extensions_mut();
    let needs_exposing =
        |matched: &&mut Matched| matched.stage != MatchStage::Arrived && !matched.is_copied_to_axum;
    let Some(matched) = extensions.get_mut().filter(needs_exposing) else { return Some(()) };
    if matched.extras.is_none() {
        if let Some(EquivalentRoute { router, nested }) = RouteCache::of(matched)?
            .equivalent
            .as_ref()
            .filter(|_| is_spelled_as_its_pattern(matched))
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
        RouteCache::of(step)?
            .params
            .push_requests(step.own_params().map(|(_, value)| value), &mut requests)?;
    }
    let paths = matched_paths(matched)?;
    matched.is_copied_to_axum = true;

    let params =
        synthetic::extend_params(axum_interop::outer_params(matched.axum_match()), requests);
    extensions.extend(params);
    paths.insert_into(extensions);
    Some(())
}

/// The response for a request on which `expose_to_axum` failed.
pub(super) fn uri_too_long() -> Response {
    Rejection::new(StatusCode::URI_TOO_LONG, "the URI is too long").into_response()
}

/// Undoes `expose_to_axum`, so that axum's extensions hold only the match of an axum router further out.
pub(super) fn hide_from_axum(extensions: &mut Extensions) {
    if let Some(matched) =
        extensions.get_mut::<Matched>().filter(|matched| matched.is_copied_to_axum)
    {
        matched.is_copied_to_axum = false;
        let axum_match: Option<AxumMatch> = matched.axum_match().cloned();
        axum_interop::restore_outer_match(axum_match.as_ref(), extensions);
    }
}

/// Whether the request's path has no percent-escape, and ends in a slash only if the route's pattern does.
fn is_spelled_as_its_pattern(matched: &Matched) -> bool {
    let path = matched.uri.path();
    !path.contains('%') && path.ends_with('/') == matched.endpoint().pattern().ends_with('/')
}

/// Returns the route's `MatchedPath` and `NestedPath`, including the patterns of the mounts that lead to its router.
fn matched_paths(matched: &Matched) -> Option<AxumPaths> {
    let mut cached = &RouteCache::of(matched)?.paths;
    if matched.parent().is_none() && matched.axum_match().is_none() {
        return Some(cached.paths.clone());
    }
    let prefix = matched.mounts_pattern();
    for _ in 0..MAX_CACHED_PREFIXES {
        if cached.prefix == prefix {
            return Some(cached.paths.clone());
        }
        cached = cached.next.get_or_init(|| Box::new(PathsByPrefix::new(matched, prefix.clone())));
    }
    Some(PathsByPrefix::new(matched, prefix).paths)
}

impl RouteCache {
    fn of(matched: &Matched) -> Option<&Self> {
        let endpoint = matched.endpoint();
        let new = || {
            let paths = PathsByPrefix::new(matched, String::new());
            let equivalent = (endpoint.kind == EndpointKind::Route)
                .then(|| synthetic::equivalent_router(endpoint.pattern(), &endpoint.params))
                .flatten()
                .map(|router| EquivalentRoute { router, nested: paths.paths.nested.clone() });
            Self { params: synthetic::ParamRouters::new(&endpoint.params), paths, equivalent }
        };
        endpoint.details.adapter_cache.get_or_init(|| Box::new(new())).downcast_ref()
    }
}

impl PathsByPrefix {
    fn new(matched: &Matched, prefix: String) -> Self {
        let table = matched.table();
        let group = table.endpoint(table.group(matched.endpoint().details.group).not_found);
        let route = matched.route().map(|route| format!("{prefix}{}", route.pattern()));
        let paths = AxumPaths::new(route.as_deref(), &format!("{prefix}{}", group.pattern()));
        Self { prefix, paths, next: OnceLock::new() }
    }
}
