//! Adapters for axum 0.8.
//!
//! Much needs none: an `axum::Router` can be [mounted](crate::Group::mount), and a
//! [`Router`](crate::Router) goes into axum's `nest_service` or `fallback_service`. `OriginalUri`
//! and `ConnectInfo<SocketAddr>` work in both directions.
//!
//! **axum's own `Path` and `MatchedPath` fail on this crate's routes.** They read extensions that
//! are private to axum's router. Use this module's [`Path`] and [`RouteInfo`] as extractors instead.
//!
//! ```
//! use axum::extract::State;
//! use tower_trie::axum::{Path, handler};
//! use tower_trie::{Group, RouteInfo};
//!
//! async fn show(State(site): State<&'static str>, Path(id): Path<u64>, route: RouteInfo) -> String {
//!     format!("{site}: user {id} by {}", route.pattern())
//! }
//!
//! let users = Group::new().get("/users/{id}", handler(show, "example"));
//! ```

use std::task::{Context, Poll};

use axum::extract::{FromRequestParts, OptionalFromRequestParts};
use futures_util::FutureExt;
use http::request::Parts;
use tower::layer::layer_fn;
use tower::util::{MapRequest, MapRequestLayer};
use tower::{Layer, Service};

use crate::message::Matched;
use crate::{
    Body, Handler, HttpLayer, HttpService, Inner, IntoResponse, Params, Rejection, Request,
    Response, ResponseFuture, RouteInfo,
};

type AxumRequest = axum::extract::Request;
type AxumResponse = axum::response::Response;

/// Makes a [`Handler`] of an axum handler and its state, which is `()` if it takes none.
pub fn handler<H, T, S>(handler: H, state: S) -> impl Handler
where
    H: axum::handler::Handler<T, S>,
    S: Clone + Send + Sync + 'static,
    T: 'static,
{
    move |request: Request| handler.call(to_axum(request), state)
}

/// Adapts a layer that wants axum's `Request`, such as `axum::middleware::from_fn`.
///
/// ```
/// use axum::{extract::Request, middleware::Next, response::Response};
///
/// async fn pass(req: Request, next: Next) -> Response {
///     next.run(req).await
/// }
///
/// let group = tower_trie::Group::new().layer(tower_trie::axum::layer(axum::middleware::from_fn(pass)));
/// ```
pub fn layer<L>(layer: L) -> impl HttpLayer
where
    L: Layer<AxumService> + Send + 'static,
    MapRequest<L::Service, fn(Request) -> AxumRequest>: HttpService,
{
    (MapRequestLayer::new(to_axum as fn(Request) -> AxumRequest), layer, layer_fn(service::<Inner>))
}

/// Gives a [`Router`](crate::Router), or any other service, the body types that `axum::serve` wants.
///
/// ```
/// use axum::ServiceExt;
/// use tower_trie::{Group, Router};
///
/// # #[tokio::main] async fn main() -> Result<(), tower::BoxError> {
/// let app = tower_trie::axum::service(Router::new(Group::new())?);
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let server = axum::serve(listener, app.into_make_service());
/// # server.with_graceful_shutdown(async {}).await?;
/// # Ok(()) }
/// ```
pub fn service<S: HttpService>(service: S) -> AxumService {
    AxumService(Inner::new(service))
}

/// A service of axum's requests and responses, from [`service`].
#[derive(Clone, Debug)]
pub struct AxumService(Inner);

type Answered<R> = Result<R, std::convert::Infallible>;

impl Service<AxumRequest> for AxumService {
    type Response = AxumResponse;
    type Error = std::convert::Infallible;
    type Future = AxumFuture;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Answered<()>> {
        Service::<AxumRequest>::poll_ready(&mut self.0, cx)
    }

    fn call(&mut self, request: AxumRequest) -> AxumFuture {
        AxumFuture(self.0.call(request))
    }
}

/// The future of an [`AxumService`].
#[derive(Debug)]
pub struct AxumFuture(ResponseFuture);

impl Future for AxumFuture {
    type Output = Answered<AxumResponse>;

    fn poll(mut self: std::pin::Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.poll_unpin(cx).map_ok(from_ours)
    }
}

/// Extracts the parameters as [`Params::parse`] reads them: one value, a tuple or a struct. It
/// stands in for axum's `Path`.
#[derive(Clone, Copy, Debug)]
pub struct Path<T>(pub T);

impl<T: serde::de::DeserializeOwned, S: Sync> FromRequestParts<S> for Path<T> {
    type Rejection = Rejection;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Rejection> {
        Params(Matched::of(&parts.extensions)).parse().map(Self)
    }
}

impl<T> std::ops::Deref for Path<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// Stands in for axum's `MatchedPath`. On a miss it is a logged 500, so in a layer ask for an `Option`.
impl<S: Sync> FromRequestParts<S> for RouteInfo {
    type Rejection = Rejection;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Rejection> {
        route_of(parts).ok_or_else(|| {
            Rejection::internal("the request has no route; extract `Option<RouteInfo>`").provoked()
        })
    }
}

impl<S: Sync> OptionalFromRequestParts<S> for RouteInfo {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answered<Option<Self>> {
        Ok(route_of(parts))
    }
}

impl axum::response::IntoResponse for Rejection {
    fn into_response(self) -> AxumResponse {
        from_ours(IntoResponse::into_response(self))
    }
}

fn route_of(parts: &Parts) -> Option<RouteInfo> {
    Matched::of(&parts.extensions)?.route().cloned()
}

fn to_axum(mut request: Request) -> AxumRequest {
    keep_original_uri(&mut request);
    request.map(axum::body::Body::new)
}

fn from_ours(response: Response<Body>) -> AxumResponse {
    response.map(axum::body::Body::new)
}

/// Lets axum's `OriginalUri` see past a mount or a rewrite.
pub(crate) fn keep_original_uri(request: &mut Request) {
    let original = crate::RequestExt::original_uri(request);
    if original != request.uri() {
        let original = axum::extract::OriginalUri(original.clone());
        request.extensions_mut().insert(original);
    }
}
