//! Making axum's private extensions, by sending a made-up request through a tiny axum router.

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

/// axum's matcher takes no more than 25 in one route.
const PARAMS_IN_A_ROUTE: usize = 16;
const NOT_IN_PATH: &AsciiSet =
    &CONTROLS.add(b' ').add(b'#').add(b'<').add(b'>').add(b'?').add(b'`');

type Echoed = std::future::Ready<Result<Response, Infallible>>;

/// Answers with the request's extensions.
fn echo() -> ServiceFn<impl Fn(Request) -> Echoed + Clone + Send + Sync> {
    service_fn(|mut request: Request| {
        let mut response = Response::new(Body::empty());
        std::mem::swap(response.extensions_mut(), request.extensions_mut());
        ready(Ok(response))
    })
}

fn router() -> axum::Router {
    axum::Router::new().without_v07_checks().fallback_service(echo())
}

/// A request that is ready to be sent. Like any that axum routes, it adds to the parameters.
pub(crate) struct Trip(pub(crate) axum::Router, pub(crate) Uri);

impl Trip {
    /// Fails if `path` is too long for a URI.
    fn new(router: axum::Router, path: String) -> Option<Self> {
        Some(Self(router, Uri::try_from(path).ok()?))
    }

    pub(crate) fn make(self, extensions: &mut Extensions) {
        let (Self(mut router, uri), mut request) = (self, Request::<Body>::default());
        *request.uri_mut() = uri;
        std::mem::swap(request.extensions_mut(), extensions);
        if let Some(Ok(response)) = &mut router.call(request).now_or_never() {
            std::mem::swap(response.extensions_mut(), extensions);
        }
    }
}

/// A router with this very route, if each segment is plain text or one of the `names`, in their order.
pub(crate) fn same_route(pattern: &str, names: &[Box<str>]) -> Option<axum::Router> {
    let is_text =
        |it: &str| it.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.".contains(&it));
    let params = pattern.split('/').filter(|it| !is_text(it));
    let is_same = params.eq(names.iter().map(|name| format!("{{{name}}}")));
    (is_same && (1..=PARAMS_IN_A_ROUTE).contains(&names.len()))
        .then(|| router().route_service(pattern, echo()).with_state(()))
}

pub(crate) type Trips = SmallVec<[Trip; 2]>;

/// Makes the extension behind `Path` and `RawPathParams`, for one list of names.
pub(crate) struct Params {
    /// For each so many names, a route for the first, for the first two, and so on.
    routers: Vec<axum::Router>,
    /// For each name, a route for an empty value. If axum's matcher refuses that, as later ones will,
    /// the parameter is absent and the others are not touched.
    for_empty: Vec<axum::Router>,
}

impl Params {
    pub(crate) fn new(names: &[impl AsRef<str>]) -> Self {
        let segment = |name: &_| format!("/{{{}}}", AsRef::<str>::as_ref(name));
        let routers = names.chunks(PARAMS_IN_A_ROUTE).map(|names| {
            let routes =
                (1..=names.len()).map(|len| String::from_iter(names[..len].iter().map(segment)));
            routes.fold(router(), |router, it| router.route_service(&it, echo())).with_state(())
        });
        let for_empty = names.iter().map(|it| router().route_service(&(segment(it) + "/"), echo()));
        Self { routers: routers.collect(), for_empty: for_empty.collect() }
    }

    /// Only the last value may be empty, and those after it absent. Fails if they are too long for a URI.
    pub(crate) fn plan<'a>(
        &self,
        values: impl Iterator<Item = &'a str>,
        trips: &mut Trips,
    ) -> Option<()> {
        let (mut values, mut count) = (values.peekable(), 0);
        for router in &self.routers {
            let mut path = String::with_capacity(96);
            for value in
                std::iter::from_fn(|| values.next_if(|it| !it.is_empty())).take(PARAMS_IN_A_ROUTE)
            {
                push_segment(&mut path, value);
                count += 1;
            }
            if !path.is_empty() {
                trips.push(Trip::new(router.clone(), path)?);
            }
        }
        if values.next().is_some() {
            trips.push(Trip::new(self.for_empty.get(count)?.clone(), "//".into())?);
        }
        Some(())
    }
}

/// Extensions with nothing in them but what these trips add to the `params`.
pub(crate) fn only_params(mut params: Extensions, trips: Trips) -> Extensions {
    trips.into_iter().for_each(|trip| trip.make(&mut params));
    params.remove::<OriginalUri>();
    params.remove::<MatchedPath>();
    params
}

/// The same for any names and values, the slow way.
pub(super) fn params_alone<'a>(params: impl IntoIterator<Item = (&'a str, &'a str)>) -> Extensions {
    let mut trips = Trips::from_iter(Trip::new(router().route_service("/", echo()), "/".into()));
    for (name, value) in params {
        Params::new(&[name]).plan([value].into_iter(), &mut trips);
    }
    only_params(Extensions::new(), trips)
}

/// The extensions that hold patterns.
#[derive(Clone, Default)]
pub(crate) struct Paths {
    pub(crate) matched: Option<MatchedPath>,
    pub(crate) nested: Option<NestedPath>,
}

impl Paths {
    pub(crate) fn new(route: Option<&str>, prefix: &str) -> Self {
        Self { matched: route.and_then(matched_path), nested: nested_path(prefix) }
    }

    pub(crate) fn put_into(self, extensions: &mut Extensions) {
        set(extensions, self.matched);
        set(extensions, self.nested);
    }
}

fn set<T: Clone + Send + Sync + 'static>(extensions: &mut Extensions, value: Option<T>) {
    match (extensions.get_mut(), value) {
        (Some(old), Some(value)) => *old = value,
        (None, Some(value)) => drop(extensions.insert(value)),
        (Some(_), None) => drop(extensions.remove::<T>()),
        (None, None) => {}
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
fn matched_path(pattern: &str) -> Option<MatchedPath> {
    let mut extensions = Extensions::new();
    for (route, path) in pattern.split('/').skip(1).map(|it| as_axum_segment(it, true)) {
        Trip::new(router().route_service(&route, echo()), path)?.make(&mut extensions);
    }
    extensions.remove()
}

fn nested_path(prefix: &str) -> Option<NestedPath> {
    let mut extensions = Extensions::new();
    nest(prefix, &mut extensions)?;
    extensions.remove()
}

fn nest(prefix: &str, extensions: &mut Extensions) -> Option<()> {
    for (route, path) in
        prefix.split('/').filter(|it| !it.is_empty()).map(|it| as_axum_segment(it, false))
    {
        Trip::new(router().nest_service(&route, echo()), path + "/x")?.make(extensions);
    }
    Some(())
}

/// axum's `nest_service` leaves its prefix for the `MatchedPath` of the next router, which uses it up.
/// This leaves `prefix` in the place of any other. It spoils the parameters and the paths.
pub(super) fn leave_prefix(prefix: &str, extensions: &mut Extensions) -> Option<()> {
    Trip::new(router().route_service("/", echo()), "/".into())?.make(extensions);
    extensions.remove::<MatchedPath>();
    nest(prefix, extensions)
}
