//! Creates the request extensions that axum's `Path`, `MatchedPath` and `NestedPath` read.
//!
//! An axum handler on one of this crate's routes needs those extensions, but only axum's router can construct
//! them. So this file sends a synthetic request through a tiny axum router, and takes the extensions that it
//! adds. To give a handler `id = 7`, for example, it sends `/7` to a router whose one route is `/{id}`.

use std::convert::Infallible;
use std::future::ready;

use axum::body::Body;
use axum::extract::{MatchedPath, NestedPath, OriginalUri, Request};
use axum::response::Response;
use futures_util::FutureExt;
use http::{Extensions, Uri};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use smallvec::SmallVec;
use tower::util::ServiceFn;
use tower::{Service, service_fn};

/// The most parameters to put in one synthetic route. axum's matcher panics at more than 25.
const MAX_ROUTE_PARAMS: usize = 16;
const NOT_IN_PATH: &AsciiSet =
    &CONTROLS.add(b' ').add(b'#').add(b'<').add(b'>').add(b'?').add(b'`');

type EchoFuture = std::future::Ready<Result<Response, Infallible>>;

/// Returns a service that moves its request's extensions into its response.
fn echo_extensions() -> ServiceFn<impl Fn(Request) -> EchoFuture + Clone + Send + Sync> {
    service_fn(|mut request: Request| {
        let mut response = Response::new(Body::empty());
        std::mem::swap(response.extensions_mut(), request.extensions_mut());
        ready(Ok(response))
    })
}

fn echo_router() -> axum::Router {
    axum::Router::new().without_v07_checks().fallback_service(echo_extensions())
}

/// A URI, and the axum router to send it through in order to get axum's extensions.
pub(crate) struct SyntheticRequest(pub(crate) axum::Router, pub(crate) Uri);

impl SyntheticRequest {
    /// Returns `None` if `path` is too long for a URI.
    fn new(router: axum::Router, path: String) -> Option<Self> {
        Some(Self(router, Uri::try_from(path).ok()?))
    }

    /// Sends the synthetic request through the axum router, with `extensions` as the request's extensions. axum updates
    /// `extensions`: it appends the parameters and the pattern that it matches to any that were stored before.
    pub(crate) fn run(self, extensions: &mut Extensions) {
        let (Self(mut router, uri), mut request) = (self, Request::<Body>::default());
        *request.uri_mut() = uri;
        std::mem::swap(request.extensions_mut(), extensions);
        if let Some(Ok(response)) = &mut router.call(request).now_or_never() {
            std::mem::swap(response.extensions_mut(), extensions);
        }
    }
}

/// Returns an axum router whose only route is `pattern`.
///
/// Returns `None` if axum might interpret the pattern differently from this crate. A pattern is accepted only if each
/// segment is plain text or one whole parameter, as in `/users/{id}`, and the names of its parameters equal `names`.
pub(crate) fn axum_router_for_pattern(pattern: &str, names: &[Box<str>]) -> Option<axum::Router> {
    let params = pattern.split('/').filter(|segment| !is_plain_text(segment));
    let is_same = params.eq(names.iter().map(|name| format!("{{{name}}}")));
    (is_same && (1..=MAX_ROUTE_PARAMS).contains(&names.len()))
        .then(|| echo_router().route_service(pattern, echo_extensions()).with_state(()))
}

/// Returns `true` if `text` needs no escaping, either in a path or in an axum pattern.
fn is_plain_text(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.'))
}

pub(crate) type SyntheticRequests = SmallVec<[SyntheticRequest; 2]>;

/// Small axum routers that are used to pass path parameters to an axum handler.
///
/// axum's `Path` and `RawPathParams` extractors read a private extension that only an axum router can create. Sending a
/// made-up request through these routers creates that extension, for one fixed list of parameter names.
pub(crate) struct ParamCapturingRouters {
    /// The parameter names are split into chunks of `MAX_ROUTE_PARAMS`, and each chunk gets one router. For the names
    /// `a` and `b`, the router has the routes `/{a}` and `/{a}/{b}`, because a request might have no value for `b`.
    routers: Vec<axum::Router>,
    /// One router for each parameter name, used when that parameter's value is the empty string. These routers are
    /// separate so that, if some version of axum does not match an empty value, the other parameters are still set.
    empty_value_routers: Vec<axum::Router>,
}

impl ParamCapturingRouters {
    pub(crate) fn new(names: &[impl AsRef<str>]) -> Self {
        let segment = |name: &_| format!("/{{{}}}", AsRef::<str>::as_ref(name));
        let routers = names.chunks(MAX_ROUTE_PARAMS).map(|names| {
            let routes =
                (1..=names.len()).map(|len| String::from_iter(names[..len].iter().map(segment)));
            routes
                .fold(echo_router(), |router, route| {
                    router.route_service(&route, echo_extensions())
                })
                .with_state(())
        });
        let empty_value_routers = names
            .iter()
            .map(|name| echo_router().route_service(&(segment(name) + "/"), echo_extensions()));
        Self { routers: routers.collect(), empty_value_routers: empty_value_routers.collect() }
    }

    /// Appends made-up requests to `requests`. When they are run, axum stores `values` as the path parameters.
    ///
    /// The caller can pass fewer values than there are parameter names. Only the last value is allowed to be an empty
    /// string. Returns `None` if the values are too long for a URI.
    pub(crate) fn push_synthetic_requests<'a>(
        &self,
        values: impl Iterator<Item = &'a str>,
        requests: &mut SyntheticRequests,
    ) -> Option<()> {
        let (mut values, mut count) = (values.peekable(), 0);
        for router in &self.routers {
            let mut path = String::with_capacity(96);
            let non_empty = std::iter::from_fn(|| values.next_if(|value| !value.is_empty()));
            for value in non_empty.take(MAX_ROUTE_PARAMS) {
                push_segment(&mut path, value);
                count += 1;
            }
            if !path.is_empty() {
                requests.push(SyntheticRequest::new(router.clone(), path)?);
            }
        }
        if values.next().is_some() {
            requests.push(SyntheticRequest::new(
                self.empty_value_routers.get(count)?.clone(),
                "//".into(),
            )?);
        }
        Some(())
    }
}

/// Runs the synthetic `requests`, so that axum adds their path parameters to the extensions `params`. axum also adds
/// `OriginalUri` and `MatchedPath`. Those describe the synthetic requests and not the real one, so they are removed.
pub(crate) fn extend_params(mut params: Extensions, requests: SyntheticRequests) -> Extensions {
    requests.into_iter().for_each(|request| request.run(&mut params));
    params.remove::<OriginalUri>();
    params.remove::<MatchedPath>();
    params
}

/// Returns extensions that hold only these path parameters. This is slow, as it builds routers for each name.
pub(super) fn params_extension<'a>(
    params: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Extensions {
    let mut requests = SyntheticRequests::from_iter(SyntheticRequest::new(
        echo_router().route_service("/", echo_extensions()),
        "/".into(),
    ));
    for (name, value) in params {
        ParamCapturingRouters::new(&[name])
            .push_synthetic_requests([value].into_iter(), &mut requests);
    }
    extend_params(Extensions::new(), requests)
}

/// axum's two request extensions that hold patterns. `MatchedPath` is the pattern of the matched route, and
/// `NestedPath` is the prefix under which the route's router is nested.
#[derive(Clone, Default)]
pub(crate) struct AxumPaths {
    pub(crate) matched_path: Option<MatchedPath>,
    pub(crate) nested_path: Option<NestedPath>,
}

impl AxumPaths {
    pub(crate) fn new(route: Option<&str>, prefix: &str) -> Self {
        Self { matched_path: route.and_then(matched_path), nested_path: nested_path(prefix) }
    }

    pub(crate) fn insert_into(self, extensions: &mut Extensions) {
        set_or_remove(extensions, self.matched_path);
        set_or_remove(extensions, self.nested_path);
    }
}

/// Sets or removes the extension of the type `T`. An existing one is overwritten in place, to save an allocation.
fn set_or_remove<T: Clone + Send + Sync + 'static>(extensions: &mut Extensions, value: Option<T>) {
    match (extensions.get_mut(), value) {
        (Some(old), Some(value)) => *old = value,
        (None, Some(value)) => drop(extensions.insert(value)),
        (Some(_), None) => drop(extensions.remove::<T>()),
        (None, None) => {}
    }
}

/// Appends `/` and `value` to `path`.
///
/// A character is percent-encoded here only if the client also had to encode it in the real request. The new path is
/// therefore never longer than the real request's path, so it cannot exceed the length limit of a URI.
fn push_segment(path: &mut String, value: &str) {
    path.push('/');
    if is_plain_text(value) {
        return path.push_str(value);
    }
    let is_hex = |digits: &[u8]| digits.iter().all(u8::is_ascii_hexdigit);
    for (at, c) in value.char_indices() {
        match c {
            '/' => path.push_str("%2F"),
            '%' if value.as_bytes().get(at + 1..at + 3).is_some_and(is_hex) => path.push_str("%25"),
            _ if c.is_ascii() => path.extend(utf8_percent_encode(&value[at..=at], NOT_IN_PATH)),
            _ => path.push(c),
        }
    }
}

/// Converts one segment of a pattern into an axum route. Returns that route, and an example path that matches it. For
/// `{id}`, the result is `/{id}` and `/x`.
///
/// If axum's syntax cannot express the segment, the route matches the segment as literal text. Its braces are doubled
/// to escape them.
fn as_axum_segment(segment: &str, may_catch_all: bool) -> (String, String) {
    let has_no_brace = |text: &str| !text.contains(['{', '}']);
    let escaped = |text| utf8_percent_encode(text, NOT_IN_PATH).to_string();
    let braced = segment.strip_suffix('}').and_then(|unclosed| unclosed.split_once('{'));
    let param = braced.filter(|(before, name)| {
        let name = name.strip_prefix('*').filter(|_| may_catch_all).unwrap_or(name);
        has_no_brace(before) && has_no_brace(name) && !name.is_empty() && !name.contains('*')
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

/// Creates axum's `MatchedPath` extension for `pattern`.
///
/// axum appends each route that a request matches to the request's `MatchedPath`. So `/users/{id}` can be built by
/// matching `/users` and then `/{id}`. Matching one segment at a time avoids axum's limit on the number of parameters
/// in one route.
fn matched_path(pattern: &str) -> Option<MatchedPath> {
    let mut extensions = Extensions::new();
    for segment in pattern.split('/').skip(1) {
        let (route, path) = as_axum_segment(segment, true);
        SyntheticRequest::new(echo_router().route_service(&route, echo_extensions()), path)?
            .run(&mut extensions);
    }
    extensions.remove()
}

fn nested_path(prefix: &str) -> Option<NestedPath> {
    let mut extensions = Extensions::new();
    add_nest_extensions(prefix, &mut extensions)?;
    extensions.remove()
}

/// Adds the extensions that axum's `nest_service(prefix, ..)` would add.
fn add_nest_extensions(prefix: &str, extensions: &mut Extensions) -> Option<()> {
    for segment in prefix.split('/').filter(|segment| !segment.is_empty()) {
        let (route, path) = as_axum_segment(segment, false);
        SyntheticRequest::new(echo_router().nest_service(&route, echo_extensions()), path + "/x")?
            .run(extensions);
    }
    Some(())
}

/// Replaces the prefix that axum's `nest_service` stores in a private extension. The next axum router puts that prefix
/// in front of its `MatchedPath`.
///
/// As a side effect this function changes axum's path parameters, `MatchedPath` and `NestedPath`, so the caller must
/// restore them afterwards.
pub(super) fn set_nest_prefix(prefix: &str, extensions: &mut Extensions) -> Option<()> {
    // axum removes the stored prefix whenever a route matches, so match a dummy route to clear the old prefix.
    SyntheticRequest::new(echo_router().route_service("/", echo_extensions()), "/".into())?
        .run(extensions);
    extensions.remove::<MatchedPath>();
    add_nest_extensions(prefix, extensions)
}
