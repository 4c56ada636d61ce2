//! The public adapters for axum's handlers, layers and server.

use std::convert::Infallible;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::Either;
use tower::layer::layer_fn;
use tower::util::{MapRequest, MapRequestLayer};
use tower::{Layer, Service};

use super::convert::{AxumRequest, AxumResponse, to_axum_request, to_axum_response};
use super::matching::{expose_to_axum, hide_from_axum, uri_too_long};
use crate::{Handler, HttpLayer, HttpService, Inner, Request, ResponseFuture};

/// Turns an axum handler and its state into a [`Handler`]. Pass `()` if the handler takes no state.
///
/// `Router::new` cannot check axum's extractors.
///
/// ```
/// use axum::extract::State;
/// use tower_trie::Group;
///
/// async fn title(State(title): State<&'static str>) -> &'static str {
///     title
/// }
///
/// let app = Group::new().get("/", tower_trie::axum::handler(title, "Notes"));
/// ```
pub fn handler<H, T, S>(handler: H, state: S) -> impl Handler
where
    H: axum::handler::Handler<T, S>,
    S: Clone + Send + Sync + 'static,
    T: 'static,
{
    move |mut request: Request| match expose_to_axum(&mut request) {
        Some(()) => Either::Left(handler.call(to_axum_request(request), state)),
        None => Either::Right(async { to_axum_response(uri_too_long()) }),
    }
}

/// Turns a layer for axum's `Request`, such as `axum::middleware::from_fn`, into one that a group or route can use.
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
    let enter: fn(Request) -> AxumRequest = |mut request| {
        expose_to_axum(&mut request);
        to_axum_request(request)
    };
    (MapRequestLayer::new(enter), layer, layer_fn(service::<Inner>))
}

/// Gives a [`Router`](crate::Router), or any other service, the body types that `axum::serve` requires.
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

/// A tower service that takes axum's `Request` and returns axum's `Response`. [`service`] makes one.
#[derive(Clone, Debug)]
pub struct AxumService(Inner);

impl Service<AxumRequest> for AxumService {
    type Response = AxumResponse;
    type Error = Infallible;
    type Future = AxumFuture;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Service::<AxumRequest>::poll_ready(&mut self.0, cx)
    }

    fn call(&mut self, mut request: AxumRequest) -> AxumFuture {
        hide_from_axum(request.extensions_mut());
        AxumFuture(self.0.call(request))
    }
}

/// The response future of an [`AxumService`].
#[derive(Debug)]
pub struct AxumFuture(ResponseFuture);

impl Future for AxumFuture {
    type Output = Result<AxumResponse, Infallible>;

    fn poll(mut self: std::pin::Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.poll_unpin(cx).map_ok(to_axum_response)
    }
}
