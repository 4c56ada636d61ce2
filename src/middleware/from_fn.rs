//! Defines [`from_fn`], which turns an async function into a tower layer.

use std::convert::Infallible;
use std::fmt;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};

use tower::{Layer, Service};

use crate::stack::{BoxedService, IntoResponseFuture};
use crate::{HttpService, Inner, IntoResponse, Request, Response, ResponseFuture};

/// Creates a layer from an `async fn(Request, Next) -> impl IntoResponse`.
///
/// Code before `next.run` sees the request, and code after it sees the response. If the function returns without
/// calling `next.run`, no inner layer or handler sees the request.
///
/// ```
/// use tower_trie::http::StatusCode;
/// use tower_trie::middleware::{Next, from_fn};
/// use tower_trie::{Group, IntoResponse, Request, Response};
///
/// async fn read_only(req: Request, next: Next) -> Response {
///     if !req.method().is_safe() {
///         return StatusCode::FORBIDDEN.into_response();
///     }
///     next.run(req).await
/// }
///
/// let archive = Group::new().layer(from_fn(read_only)).get("/stats", async || "ok");
/// ```
pub fn from_fn<F: Middleware>(middleware: F) -> FromFnLayer<F> {
    FromFnLayer { middleware, skips_poll_ready: false }
}

/// Like [`from_fn`], but the router calls the middleware without calling `poll_ready` first. If a request has to wait
/// for an inner concurrency limit, it then waits inside the middleware and not in front of it. The middleware can
/// therefore notice if the request is cancelled during that wait. See `stack/boxing.rs`.
pub(super) fn from_fn_skipping_poll_ready<F: Middleware>(middleware: F) -> FromFnLayer<F> {
    FromFnLayer { skips_poll_ready: true, ..from_fn(middleware) }
}

/// A function that [`from_fn`] accepts: an `async fn(Request, Next) -> impl IntoResponse`, or a closure of that shape.
///
/// Every such type implements this trait. A closure is cloned for each request. Use the trait in the return type of a
/// function that returns a layer:
///
/// ```
/// use tower_trie::middleware::{FromFnLayer, Middleware, Next, from_fn};
///
/// fn server_header(name: &'static str) -> FromFnLayer<impl Middleware> {
///     from_fn(move |req, next: Next| async move { ([("server", name)], next.run(req).await) })
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a middleware function",
    label = "not an `async fn(Request, Next) -> impl IntoResponse`"
)]
pub trait Middleware:
    FnOnce(Request, Next) -> <Self as Middleware>::Future + Clone + Send + 'static
{
    /// The future that the function returns.
    type Future: Future<Output: IntoResponse> + Send + 'static;
}

impl<F, Fut> Middleware for F
where
    F: FnOnce(Request, Next) -> Fut + Clone + Send + 'static,
    Fut: Future<Output: IntoResponse> + Send + 'static,
{
    type Future = Fut;
}

/// The layers and the handler that come after a [`from_fn`] middleware.
///
/// Clone it to run them more than once:
///
/// ```
/// use tower_trie::middleware::Next;
/// use tower_trie::{Body, Request, Response};
///
/// async fn retry_get_once(req: Request, next: Next) -> Response {
///     if req.method() != "GET" {
///         return next.run(req).await;
///     }
///     let (head, _) = req.into_parts();
///     let first = next.clone().run(Request::from_parts(head.clone(), Body::empty())).await;
///     if first.status().is_server_error() { next.run(Request::from_parts(head, Body::empty())).await } else { first }
/// }
/// ```
#[derive(Debug)]
pub struct Next(Mutex<Inner>);

impl Clone for Next {
    fn clone(&self) -> Self {
        let mut inner = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // Replace the original service with a fresh clone, which releases any concurrency permit that the original got
        // from `poll_ready`. With a limit of one, the new `Next` would otherwise wait for ever for the permit that the
        // original holds.
        *inner = inner.clone();
        Self(Mutex::new(inner.clone()))
    }
}

impl Next {
    /// Passes the request to the inner layers and the handler, and returns their response. If one of them fails, its
    /// error has already been converted into a response.
    pub async fn run(self, request: Request) -> Response {
        let Ok(response) = self.start(request).await;
        response
    }

    /// Like `run`, but calls the inner service at once and returns that service's future. This future is smaller than
    /// the future of `run`, because an `async fn` reserves space in its future for the request argument.
    #[inline(always)]
    pub(super) fn start(self, request: Request) -> ResponseFuture {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).forward(request)
    }
}

/// The layer that [`from_fn`], [`before`](super::before), [`after`](super::after) and
/// [`after_send`](super::after_send) create.
#[derive(Clone)]
pub struct FromFnLayer<F> {
    middleware: F,
    skips_poll_ready: bool,
}

impl<F: Middleware, S: HttpService> Layer<S> for FromFnLayer<F> {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let inner = Inner::new(inner);
        // If the inner service is called without `poll_ready`, this one must be too. Otherwise a request would wait for
        // readiness outside this middleware, where an inner `after_send` could not see it.
        let skips_poll_ready = self.skips_poll_ready || inner.skips_poll_ready();
        let service = MiddlewareService { middleware: self.middleware.clone(), inner };
        Inner::middleware(BoxedService { skips_poll_ready, ..BoxedService::new(service) })
    }
}

/// The service of a [`FromFnLayer`], which is an [`Inner`]. It is ready when the service that it wraps is.
pub type FromFn<F> = <FromFnLayer<F> as Layer<Inner>>::Service;

/// Calls the middleware function for each request, with the wrapped service as its `Next`.
#[derive(Clone)]
struct MiddlewareService<F> {
    middleware: F,
    inner: Inner,
}

impl<F: Middleware> Service<Request> for MiddlewareService<F> {
    type Response = Response;
    type Error = Infallible;
    type Future = IntoResponseFuture<<F as Middleware>::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.inner.poll_next_ready(cx)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let next = Next(Mutex::new(self.inner.take_ready()));
        IntoResponseFuture::new(self.middleware.clone()(request, next))
    }
}

impl<F> fmt::Debug for FromFnLayer<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FromFnLayer({})", std::any::type_name::<F>())
    }
}
