//! Adapters for axum 0.8.
//!
//! [`handler`] and [`layer`] run axum's handlers and middleware as they are, with all their
//! extractors, `Path` and `MatchedPath` included.
//!
//! ```
//! use axum::extract::{MatchedPath, Path, State};
//! use tower_trie::Group;
//! use tower_trie::axum::handler;
//!
//! async fn show(State(site): State<&'static str>, Path(id): Path<u64>, route: MatchedPath) -> String {
//!     format!("{site}: user {id} by {}", route.as_str())
//! }
//!
//! let users = Group::new().get("/users/{id}", handler(show, "example"));
//! ```
//!
//! Whole routers need no adapter: an `axum::Router` can be [mounted](crate::Group::mount), and a
//! [`Router`](crate::Router) goes into axum's `nest_service` or `fallback_service`.

pub(crate) mod argument;
mod extract;
mod matching;

use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::Either;
use http_body::Body as _;
use http_body_util::{BodyExt, LengthLimitError};
use tower::layer::layer_fn;
use tower::util::{MapRequest, MapRequestLayer};
use tower::{Layer, Service};

use crate::extract::add_axum_extensions;
use crate::{
    Body, BodyError, Handler, Html, HttpLayer, HttpService, Inner, IntoResponse, Redirect,
    Rejection, Request, Response, ResponseFuture,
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
    move |mut request: Request| match show(&mut request) {
        Some(()) => Either::Left(handler.call(to_axum(request), state)),
        None => Either::Right(async { from_ours(uri_too_long()) }),
    }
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
    let enter: fn(Request) -> AxumRequest = |mut request| {
        show(&mut request);
        to_axum(request)
    };
    (MapRequestLayer::new(enter), layer, layer_fn(service::<Inner>))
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

    fn call(&mut self, mut request: AxumRequest) -> AxumFuture {
        matching::hide(request.extensions_mut());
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

macro_rules! respond_in_axum {
    ($($(#[$cfg:meta])* [$($generics:tt)*] $type:ty),*) => {$(
        $(#[$cfg])*
        impl<$($generics)*> axum::response::IntoResponse for $type {
            fn into_response(self) -> AxumResponse {
                from_ours(IntoResponse::into_response(self))
            }
        }
    )*};
}

respond_in_axum! {
    [] Rejection,
    [] crate::HandlerError,
    [] Redirect,
    [] crate::NoContent,
    [T: IntoResponse] crate::Created<T>,
    [const CODE: u16, T: IntoResponse] crate::WithStatus<CODE, T>,
    [T: Into<Body>] Html<T>,
    #[cfg(feature = "json")] [T: serde::Serialize] crate::Json<T>
}

/// Fails if the parameters are too long for axum to be told them.
fn show(request: &mut Request) -> Option<()> {
    add_axum_extensions(request);
    matching::show(request.extensions_mut())
}

fn uri_too_long() -> Response {
    Rejection::new(http::StatusCode::URI_TOO_LONG, "the URI is too long").into_response()
}

fn to_axum(request: Request) -> AxumRequest {
    request.map(|body| match body.is_end_stream() {
        true => axum::body::Body::empty(),
        // axum answers 413 only if it finds that error itself.
        false => axum::body::Body::new(body.map_err(BodyError::exposing::<LengthLimitError>)),
    })
}

fn from_ours(response: Response<Body>) -> AxumResponse {
    response.map(axum::body::Body::new)
}
