//! What axum's own routers had matched when a request came to one of ours.

use std::sync::{Arc, LazyLock};

use axum::extract::{FromRequestParts, MatchedPath, NestedPath, RawPathParams};
use futures_util::FutureExt;
use http::Extensions;

use super::mint::{self, Paths};

#[derive(Clone)]
pub(crate) struct AxumMatch {
    params: Option<Arc<RawPathParams>>,
    pub(crate) paths: Paths,
}

impl PartialEq for AxumMatch {
    fn eq(&self, other: &Self) -> bool {
        self.patterns() == other.patterns() && self.values().eq(other.values())
    }
}

impl AxumMatch {
    fn patterns(&self) -> [Option<&str>; 2] {
        let Paths { matched, nested } = &self.paths;
        [matched.as_ref().map(MatchedPath::as_str), nested.as_ref().map(NestedPath::as_str)]
    }

    fn values(&self) -> impl Iterator<Item = (&str, &str)> {
        self.params.iter().flat_map(|it| it.iter())
    }

    pub(crate) fn of(extensions: &mut Extensions) -> Option<Self> {
        let matched = extensions.get::<MatchedPath>().cloned();
        let nested = extensions.get::<NestedPath>().cloned();
        // A fallback at axum's root has neither, and no parameters.
        if matched.is_none() && nested.is_none() {
            return None;
        }
        let (mut parts, ()) = http::Request::new(()).into_parts();
        std::mem::swap(&mut parts.extensions, extensions);
        let params = RawPathParams::from_request_parts(&mut parts, &()).now_or_never();
        std::mem::swap(&mut parts.extensions, extensions);
        Some(Self {
            params: params.and_then(Result::ok).map(Arc::new),
            paths: Paths { matched, nested },
        })
    }

    /// The patterns of all the `nest`s so far, with no final slash.
    pub(crate) fn prefix(axum_match: Option<&Self>) -> &str {
        let nested = axum_match.and_then(|it| it.paths.nested.as_ref());
        nested.map_or("", |it| it.as_str().trim_end_matches('/'))
    }
}

/// Extensions with nothing in them but the parameters of the routers around, which may be none.
pub(crate) fn params_of(axum_match: Option<&AxumMatch>) -> Extensions {
    static NONE: LazyLock<Extensions> = LazyLock::new(|| mint::params_alone([]));
    match axum_match.filter(|it| it.values().next().is_some()) {
        Some(axum_match) => mint::params_alone(axum_match.values()),
        None => NONE.clone(),
    }
}

/// Undoes all that axum's routers have matched since, and all that was shown.
pub(crate) fn undo_since(axum_match: Option<&AxumMatch>, extensions: &mut Extensions) {
    let nesting =
        axum_match.filter(|it| it.paths.matched.is_none()).and_then(|it| it.paths.nested.as_ref());
    mint::leave_prefix(nesting.map_or("", NestedPath::as_str), extensions);
    restore(axum_match, extensions);
}

/// Undoes what was shown to an adapted handler or layer.
pub(crate) fn restore(axum_match: Option<&AxumMatch>, extensions: &mut Extensions) {
    extensions.extend(params_of(axum_match));
    axum_match.map(|it| it.paths.clone()).unwrap_or_default().put_into(extensions);
}
