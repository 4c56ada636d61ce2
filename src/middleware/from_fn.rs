//! Middleware from an async function.

use std::convert::Infallible;
use std::fmt;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};

use tower::{Layer, Service};

use crate::stack::{BoxedService, IntoResponseFuture};
use crate::{HttpService, Inner, IntoResponse, Request, Response};

/// Makes a layer of an `async fn(Request, Next) -> impl IntoResponse`.
///
/// Code before `next.run` sees the request, and code after it the response. Not calling it
/// intercepts: no inner layer or handler sees the request.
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
    FromFnLayer { middleware, is_watching: false }
}

/// Like [`from_fn`], for middleware that should also see the requests which wait for a limit further in.
pub(super) fn watching<F: Middleware>(middleware: F) -> FromFnLayer<F> {
    FromFnLayer { is_watching: true, ..from_fn(middleware) }
}

/// An `async fn(Request, Next) -> impl IntoResponse`, or a closure of that shape, which is cloned
/// for each request. It is implemented for every such type.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a middleware function",
    label = "not an `async fn(Request, Next) -> impl IntoResponse`"
)]
pub trait Middleware:
    FnOnce(Request, Next) -> <Self as Middleware>::Future + Clone + Send + 'static
{
    /// What calling it returns.
    type Future: Future<Output: IntoResponse> + Send + 'static;
}

impl<F, Fut> Middleware for F
where
    F: FnOnce(Request, Next) -> Fut + Clone + Send + 'static,
    Fut: Future<Output: IntoResponse> + Send + 'static,
{
    type Future = Fut;
}

/// The layers and the handler inside a [`from_fn`] middleware. Clone it to run them again.
#[derive(Debug)]
pub struct Next(Mutex<Inner>);

/// The original gives up its readiness, or a clone could wait for the very permit that it holds.
impl Clone for Next {
    fn clone(&self) -> Self {
        let mut inner = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *inner = inner.clone();
        Self(Mutex::new(inner.clone()))
    }
}

impl Next {
    /// Passes the request on. Errors further in have become responses.
    pub async fn run(self, request: Request) -> Response {
        let mut inner = self.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        let Ok(response) = inner.forward(request).await;
        response
    }
}

/// The layer that [`from_fn`] makes.
#[derive(Clone)]
pub struct FromFnLayer<F> {
    middleware: F,
    is_watching: bool,
}

impl<F: Middleware, S: HttpService> Layer<S> for FromFnLayer<F> {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let inner = Inner::new(inner);
        // Middleware that stands before `after_send` must let a waiting request through to it.
        let skips_poll_ready = self.is_watching || inner.skips_poll_ready();
        let service = MiddlewareService { middleware: self.middleware.clone(), inner };
        Inner::middleware(BoxedService { skips_poll_ready, ..BoxedService::new(service) })
    }
}

/// The service of a [`FromFnLayer`], which is an [`Inner`]. It is ready when the service that it wraps is.
pub type FromFn<F> = <FromFnLayer<F> as Layer<Inner>>::Service;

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
        IntoResponseFuture::new(self.middleware.clone()(
            request,
            Next(Mutex::new(self.inner.take_ready())),
        ))
    }
}

impl<F> fmt::Debug for FromFnLayer<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FromFnLayer({})", std::any::type_name::<F>())
    }
}
