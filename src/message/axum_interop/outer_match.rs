//! Saves and restores the path parameters and patterns that an outer axum router has matched. This is needed when one
//! of this crate's routers is nested in an `axum::Router`.

use std::sync::{Arc, LazyLock};

use axum::extract::{FromRequestParts, MatchedPath, NestedPath, RawPathParams};
use futures_util::FutureExt;
use http::Extensions;

use super::synthetic::{self, AxumPaths};

/// The path parameters and patterns that an outer `axum::Router` had already matched when it passed the request to a
/// `Router` of this crate.
#[derive(Clone)]
pub(crate) struct AxumMatch {
    params: Option<Arc<RawPathParams>>,
    pub(crate) paths: AxumPaths,
}

impl PartialEq for AxumMatch {
    fn eq(&self, other: &Self) -> bool {
        self.matched_and_nested_paths() == other.matched_and_nested_paths()
            && self.param_pairs().eq(other.param_pairs())
    }
}

impl AxumMatch {
    fn matched_and_nested_paths(&self) -> [Option<&str>; 2] {
        let AxumPaths { matched_path: matched, nested_path: nested } = &self.paths;
        [matched.as_ref().map(MatchedPath::as_str), nested.as_ref().map(NestedPath::as_str)]
    }

    fn param_pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.params.iter().flat_map(|params| params.iter())
    }

    /// Reads axum's match from a request's extensions. Returns `None` if no axum router has matched anything.
    pub(crate) fn from_extensions(extensions: &mut Extensions) -> Option<Self> {
        let matched = extensions.get::<MatchedPath>().cloned();
        let nested = extensions.get::<NestedPath>().cloned();
        // If both extensions are missing, then either no axum router has seen the request, or the request went to the
        // fallback of axum's top-level router. In both cases there are no parameters to save.
        if matched.is_none() && nested.is_none() {
            return None;
        }
        let (mut parts, ()) = http::Request::new(()).into_parts();
        std::mem::swap(&mut parts.extensions, extensions);
        let params = RawPathParams::from_request_parts(&mut parts, &()).now_or_never();
        std::mem::swap(&mut parts.extensions, extensions);
        Some(Self {
            params: params.and_then(Result::ok).map(Arc::new),
            paths: AxumPaths { matched_path: matched, nested_path: nested },
        })
    }

    /// Returns the prefix under which axum has nested this crate's router, with no trailing slash. After
    /// `nest("/api", ..)` and then `nest("/{version}", ..)`, the prefix is `/api/{version}`.
    pub(crate) fn nest_prefix(axum_match: Option<&Self>) -> &str {
        let nested = axum_match.and_then(|outer| outer.paths.nested_path.as_ref());
        nested.map_or("", |nested| nested.as_str().trim_end_matches('/'))
    }
}

/// Returns new `Extensions` that hold only axum's list of path parameters. The list has the parameters that the outer
/// axum routers matched. If there are no such parameters, the list is present but empty.
pub(crate) fn outer_params(axum_match: Option<&AxumMatch>) -> Extensions {
    static NO_PARAMS: LazyLock<Extensions> = LazyLock::new(|| synthetic::params_extension([]));
    match axum_match.filter(|outer| outer.param_pairs().next().is_some()) {
        Some(axum_match) => synthetic::params_extension(axum_match.param_pairs()),
        None => NO_PARAMS.clone(),
    }
}

/// Resets axum's extensions to the saved `axum_match`, before a request is routed a second time.
///
/// Since the match was saved, the request might have passed through another axum router's `nest`, which stores its
/// prefix in a private extension. [`restore_outer_match`] leaves that prefix in place. This function removes it.
pub(crate) fn reset_for_rerouting(axum_match: Option<&AxumMatch>, extensions: &mut Extensions) {
    let nest_prefix = axum_match
        .filter(|outer| outer.paths.matched_path.is_none())
        .and_then(|outer| outer.paths.nested_path.as_ref());
    synthetic::set_nest_prefix(nest_prefix.map_or("", NestedPath::as_str), extensions);
    restore_outer_match(axum_match, extensions);
}

/// Resets axum's path parameters, `MatchedPath` and `NestedPath` to the saved `axum_match`. This crate overwrites those
/// extensions with its own match before it calls an axum handler or layer, and this function undoes that.
pub(crate) fn restore_outer_match(axum_match: Option<&AxumMatch>, extensions: &mut Extensions) {
    extensions.extend(outer_params(axum_match));
    axum_match.map(|outer| outer.paths.clone()).unwrap_or_default().insert_into(extensions);
}
