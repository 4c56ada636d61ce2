//! Middleware from an async function.

use std::convert::Infallible;
use std::fmt;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};

use bytes::Bytes;
use tower::{BoxError, Layer, Service};

use crate::stack::Responding;
use crate::{Body, HttpService, Inner, IntoResponse, Request, Response};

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
/// async fn require_login(req: Request, next: Next) -> Response {
///     if !req.headers().contains_key("authorization") {
///         return StatusCode::UNAUTHORIZED.into_response();
///     }
///     next.run(req).await
/// }
///
/// let admin = Group::new().layer(from_fn(require_login)).get("/stats", |_| async { "ok" });
/// ```
pub fn from_fn<F: Middleware>(middleware: F) -> FromFnLayer<F> {
    FromFnLayer(middleware, Waits::Outside)
}

/// Like [`from_fn`], for middleware that must also see the requests which wait for a limit further in.
pub(super) fn watching<F: Middleware>(middleware: F) -> FromFnLayer<F> {
    FromFnLayer(middleware, Waits::Inside { was_asked: false })
}

/// Where a request waits while the inner service is not ready.
#[derive(Clone, Copy)]
enum Waits {
    Outside,
    /// `LoadShed` asks once, and gets the truth. Whoever asks again has a request that is waiting,
    /// and is told to bring it in. It keeps its place in the queue.
    Inside {
        was_asked: bool,
    },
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
pub struct FromFnLayer<F>(F, Waits);

impl<F: Clone, S: HttpService> Layer<S> for FromFnLayer<F> {
    type Service = FromFn<F>;

    fn layer(&self, inner: S) -> FromFn<F> {
        FromFn { middleware: self.0.clone(), inner: Inner::new(inner), waits: self.1 }
    }
}

/// The service of a [`FromFnLayer`]. It is ready when what it wraps is.
#[derive(Clone)]
pub struct FromFn<F> {
    middleware: F,
    inner: Inner,
    waits: Waits,
}

impl<F: Middleware, B> Service<Request<B>> for FromFn<F>
where
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response;
    type Error = Infallible;
    type Future = Responding<<F as Middleware>::Future, Infallible>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        let ready = self.inner.poll(cx);
        if let (Poll::Pending, Waits::Inside { was_asked }) = (ready, &mut self.waits) {
            if std::mem::replace(was_asked, true) {
                return Poll::Ready(Ok(()));
            }
            cx.waker().wake_by_ref();
        }
        ready
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        if let Waits::Inside { was_asked } = &mut self.waits {
            *was_asked = false;
        }
        let request = Body::adopt(request);
        Responding::new(self.middleware.clone()(request, Next(Mutex::new(self.inner.take_ready()))))
    }
}

impl<F> fmt::Debug for FromFnLayer<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FromFnLayer({})", std::any::type_name::<F>())
    }
}

impl<F> fmt::Debug for FromFn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FromFn({})", std::any::type_name::<F>())
    }
}
