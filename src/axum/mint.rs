//! Making axum's private extensions, by sending a made-up request through a tiny axum router.

use std::convert::Infallible;
use std::future::{Ready, ready};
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

/// Answers with the request's extensions.
#[derive(Clone)]
struct Mirror;

impl Service<Request> for Mirror {
    type Response = Response;
    type Error = Infallible;
    type Future = Ready<Result<Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request) -> Self::Future {
        let mut response = Response::default();
        std::mem::swap(response.extensions_mut(), request.extensions_mut());
        ready(Ok(response))
    }
}

fn router() -> axum::Router {
    axum::Router::new().without_v07_checks()
}

/// Fails if `path` is too long for a URI.
fn send(router: &axum::Router, path: String, extensions: &mut Extensions) -> Option<()> {
    let mut request = Request::default();
    *request.uri_mut() = Uri::try_from(path).ok()?;
    std::mem::swap(request.extensions_mut(), extensions);
    let Ok(mut response) = router.clone().call(request as Request<Body>).now_or_never()?;
    std::mem::swap(response.extensions_mut(), extensions);
    Some(())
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
            router().route_service(&(String::from_iter(params) + "/-"), Mirror).with_state(())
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
        send(&router().route_service(&route, Mirror), path, &mut extensions)?;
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
        send(&router().nest_service(&route, Mirror), path, &mut extensions)?;
        nested = extensions.remove();
    }
    nested
}
