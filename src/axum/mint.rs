//! Making axum's private extensions, by sending a made-up request through a tiny axum router.

use std::cell::Cell;
use std::convert::Infallible;
use std::future::{Pending, pending};
use std::task::{Context, Poll};

use axum::body::Body;
use axum::extract::{MatchedPath, NestedPath, OriginalUri, Request};
use axum::response::Response;
use futures_util::FutureExt;
use http::{Extensions, Uri};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use tower::Service;

/// axum's matcher takes no more than 25 in one route.
const PARAMS_IN_A_ROUTE: usize = 16;
const NOT_IN_PATH: &AsciiSet =
    &CONTROLS.add(b' ').add(b'#').add(b'<').add(b'>').add(b'?').add(b'`');

thread_local! {
    static CAUGHT: Cell<Option<Extensions>> = const { Cell::new(None) };
}

/// Keeps the request's extensions and never answers, since a response would cost more than the rest.
#[derive(Clone)]
struct Catch;

impl Service<Request> for Catch {
    type Response = Response;
    type Error = Infallible;
    type Future = Pending<Result<Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request) -> Self::Future {
        CAUGHT.set(Some(std::mem::take(request.extensions_mut())));
        pending()
    }
}

fn router() -> axum::Router {
    axum::Router::new().without_v07_checks()
}

/// Fails if the request does not come to a [`Catch`].
fn pass(mut router: axum::Router, uri: Uri, extensions: &mut Extensions) -> Option<()> {
    let mut request = Request::<Body>::default();
    *request.uri_mut() = uri;
    std::mem::swap(request.extensions_mut(), extensions);
    router.call(request).now_or_never();
    *extensions = CAUGHT.take()?;
    Some(())
}

/// Fails if `path` is too long for a URI.
fn send(router: &axum::Router, path: String, extensions: &mut Extensions) -> Option<()> {
    pass(router.clone(), Uri::try_from(path).ok()?, extensions)
}

/// A route that axum's syntax can say, so that axum can read the request's own path.
#[derive(Clone)]
pub(super) struct SameRoute(axum::Router);

impl SameRoute {
    pub(super) fn new(pattern: &str, names: &[Box<str>]) -> Option<Self> {
        let params = pattern.split('/').filter(|it| it.contains(['{', '}']));
        let is_plain = params.eq(names.iter().map(|name| format!("{{{name}}}")));
        let route = || router().route_service(pattern, Catch).fallback_service(Catch);
        (is_plain && (1..=PARAMS_IN_A_ROUTE).contains(&names.len()))
            .then(|| Self(route().with_state(())))
    }

    /// Adds the parameters and `MatchedPath`. It fails for a path that only this crate matches, such
    /// as one with an escape in a literal.
    pub(super) fn mint_into(self, uri: Uri, extensions: &mut Extensions) -> bool {
        let had_original = extensions.get::<OriginalUri>().is_some();
        pass(self.0, uri, extensions);
        if !had_original {
            extensions.remove::<OriginalUri>();
        }
        extensions.get::<MatchedPath>().is_some()
    }
}

/// Makes the extension behind `Path` and `RawPathParams`, for one list of names.
pub(super) struct Params {
    names: Vec<Box<str>>,
    routers: Vec<axum::Router>,
    /// With no names, the result is always this.
    constant: Option<Extensions>,
}

impl Params {
    pub(super) fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let names: Vec<Box<str>> = names.map(Box::from).collect();
        // The last segment lets a value before it be empty.
        let routers = (0..names.len().max(1)).step_by(PARAMS_IN_A_ROUTE).map(|first| {
            let params =
                names[first..].iter().take(PARAMS_IN_A_ROUTE).map(|name| format!("/{{{name}}}"));
            router().route_service(&(String::from_iter(params) + "/-"), Catch).with_state(())
        });
        let mut params = Self { routers: routers.collect(), names, constant: None };
        if params.names.is_empty() {
            params.constant = params.mint(std::iter::empty());
        }
        params
    }

    pub(super) fn is_for<'a>(&self, names: impl Iterator<Item = &'a str>) -> bool {
        self.names.iter().map(|it| &**it).eq(names)
    }

    /// Extensions with nothing but that one in them.
    pub(super) fn mint<'a>(&self, mut values: impl Iterator<Item = &'a str>) -> Option<Extensions> {
        if self.constant.is_some() {
            return self.constant.clone();
        }
        let mut extensions = Extensions::new();
        for router in &self.routers {
            let mut path = String::with_capacity(96);
            values
                .by_ref()
                .take(PARAMS_IN_A_ROUTE)
                .for_each(|value| push_segment(&mut path, value));
            send(router, path + "/-", &mut extensions)?;
        }
        extensions.remove::<OriginalUri>();
        extensions.remove::<MatchedPath>();
        Some(extensions)
    }
}

/// Escapes no more than the client had to, so that the path is no longer than the one that was sent.
fn push_segment(path: &mut String, value: &str) {
    path.push('/');
    if value.bytes().all(|it| it.is_ascii_alphanumeric() || matches!(it, b'-' | b'_' | b'.')) {
        return path.push_str(value);
    }
    for (at, c) in value.char_indices() {
        let starts_escape = || {
            value
                .as_bytes()
                .get(at + 1..at + 3)
                .is_some_and(|it| it.iter().all(u8::is_ascii_hexdigit))
        };
        match c {
            '/' => path.push_str("%2F"),
            '%' if starts_escape() => path.push_str("%25"),
            _ if c.is_ascii() => path.extend(utf8_percent_encode(&value[at..=at], NOT_IN_PATH)),
            _ => path.push(c),
        }
    }
}

/// A segment as axum can hold it, and a path that matches that. A segment that axum's syntax
/// cannot express becomes a literal, with its braces doubled.
fn as_axum_segment(segment: &str, may_catch_all: bool) -> (String, String) {
    let is_plain = |text: &str| !text.contains(['{', '}']);
    let escaped = |text| utf8_percent_encode(text, NOT_IN_PATH).to_string();
    let param =
        segment.strip_suffix('}').and_then(|it| it.split_once('{')).filter(|(before, name)| {
            let name = name.strip_prefix('*').filter(|_| may_catch_all).unwrap_or(name);
            is_plain(before) && is_plain(name) && !name.is_empty() && !name.contains('*')
        });
    match param {
        Some((before, name)) => {
            (format!("/{}{{{name}}}", escaped(before)), format!("/{}x", escaped(before)))
        }
        None => {
            let path = format!("/{}", escaped(segment));
            (path.replace('{', "{{").replace('}', "}}"), path)
        }
    }
}

/// axum joins the routes that a request passes, so a pattern is built up a segment at a time.
pub(super) fn matched_path(pattern: &str) -> Option<MatchedPath> {
    let mut extensions = Extensions::new();
    for (route, path) in pattern.split('/').skip(1).map(|it| as_axum_segment(it, true)) {
        send(&router().route_service(&route, Catch), path, &mut extensions)?;
    }
    extensions.remove()
}

pub(super) fn nested_path(prefix: &str) -> Option<NestedPath> {
    let mut nested = None::<NestedPath>;
    for (route, path) in
        prefix.split('/').filter(|it| !it.is_empty()).map(|it| as_axum_segment(it, false))
    {
        let mut extensions = Extensions::new();
        if let Some(outer) = nested {
            extensions.insert(outer);
        }
        send(&router().nest_service(&route, Catch), path, &mut extensions)?;
        nested = extensions.remove();
    }
    nested
}
