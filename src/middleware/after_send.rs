//! [`after_send`], a hook that runs when a response has been sent or abandoned.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode};
use http_body::{Body as _, Frame, SizeHint};
use tracing::Span;

use super::from_fn::from_fn_skipping_poll_ready;
use super::{FromFnLayer, Middleware, Next};
use crate::{Body, BodyError, Request, RequestExt, Response, ResponseExt, RouteInfo};

/// Creates a layer that calls `hook` after each response has been sent.
///
/// The hook runs exactly once for each request. It runs when the response's body ends, fails or is dropped, or when the
/// request is cancelled before it has a response. Make this the [first layer](crate::manual::reference::middleware) to
/// also see requests that are cancelled while they wait for an inner concurrency or rate limit.
///
/// The hook runs on the connection's task, so it should spawn a new task for any slow work.
///
/// ```
/// use tower_trie::middleware::after_send;
/// use tower_trie::Group;
///
/// let app = Group::new().layer(after_send(|sent| {
///     println!("{:?}: {} bytes in {:?}, {:?}", sent.status(), sent.bytes(), sent.elapsed(), sent.outcome());
/// }));
/// ```
#[doc(alias = "terminate")]
pub fn after_send<F>(hook: F) -> FromFnLayer<impl Middleware>
where
    F: FnOnce(Sent) + Clone + Send + 'static,
{
    from_fn_skipping_poll_ready(move |request: Request, next: Next| {
        let guard = AfterSendGuard::new(request.method().clone(), request.route().cloned(), hook);
        async move { guard.attach_to(next.run(request).await, Span::none()) }
    })
}

/// How a response ended, as [`Sent::outcome`] reports it.
///
/// ```
/// use tower_trie::middleware::{Outcome, after_send};
///
/// let layer = after_send(|sent| {
///     if sent.outcome() == Outcome::Dropped {
///         println!("the client left after {} bytes", sent.bytes());
///     }
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The server has taken the whole body, or the response has none.
    Ended,
    /// The body returned an error.
    Failed,
    /// The request or the body was dropped before its end, most often because the client left.
    Dropped,
}

/// A summary of a finished request and its response, which an [`after_send`] hook receives.
///
/// ```
/// use tower_trie::middleware::{Sent, after_send};
///
/// fn audit(sent: Sent) {
///     let pattern = sent.route().map_or("no route", |route| route.pattern());
///     println!("{} {pattern}: {:?}", sent.method(), sent.status());
/// }
///
/// let layer = after_send(audit);
/// ```
#[derive(Clone, Debug)]
pub struct Sent {
    method: Method,
    route: Option<RouteInfo>,
    status: Option<StatusCode>,
    bytes: u64,
    elapsed: Duration,
    outcome: Outcome,
}

impl Sent {
    /// Returns the request's method.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// Returns the route that the request matched, or `None` if it matched no route.
    pub fn route(&self) -> Option<&RouteInfo> {
        self.route.as_ref()
    }

    /// Returns the response's status, or `None` if the request was dropped before it had one.
    pub fn status(&self) -> Option<StatusCode> {
        self.status
    }

    /// Returns how many bytes of the response's body passed through this layer.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Returns the time from when the request reached this layer until the response ended.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// Returns how the response ended.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }
}

/// Calls an `after_send` hook exactly once: when the response's body ends, or else when this guard is dropped.
pub(super) struct AfterSendGuard<F: FnOnce(Sent)> {
    /// The user's hook, or `None` once the hook has been called.
    hook: Option<F>,
    sent: Sent,
    started: Instant,
}

impl<F: FnOnce(Sent)> AfterSendGuard<F> {
    pub(super) fn new(method: Method, route: Option<RouteInfo>, hook: F) -> Self {
        let (status, elapsed, outcome) = (None, Duration::ZERO, Outcome::Dropped);
        let sent = Sent { method, route, status, bytes: 0, elapsed, outcome };
        Self { hook: Some(hook), sent, started: Instant::now() }
    }

    /// Moves the guard into the response's body. The body is polled in `span`, so that anything it logs has the
    /// request's context.
    pub(super) fn attach_to(mut self, response: Response, span: Span) -> Response
    where
        F: Send + 'static,
    {
        let (sent, status) = (&mut self.sent, response.status());
        sent.status = Some(status);
        sent.route = sent.route.take().or_else(|| response.route().cloned());
        let has_no_body =
            sent.method == Method::HEAD || matches!(status.as_u16(), 100..200 | 204 | 304);
        let content_length = || response.headers().get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok();
        let expected_len = if has_no_body { Some(0) } else { content_length() };
        response.map(|body| Body::new(ReportingBody { body, expected_len, guard: self, span }))
    }

    fn call_hook(&mut self, outcome: Outcome) {
        if let Some(hook) = self.hook.take() {
            let (elapsed, route) = (self.started.elapsed(), self.sent.route.take());
            hook(Sent { outcome, elapsed, route, ..self.sent.clone() });
        }
    }
}

impl<F: FnOnce(Sent)> Drop for AfterSendGuard<F> {
    fn drop(&mut self) {
        self.call_hook(Outcome::Dropped);
    }
}

/// A response body that counts its bytes, and calls the `after_send` hook when it ends, fails or is dropped.
struct ReportingBody<F: FnOnce(Sent)> {
    body: Body,
    /// The body length that the response's status or `Content-Length` announces. A server drops the body after that
    /// many bytes without polling for its end, and such a drop must count as `Outcome::Ended`.
    expected_len: Option<u64>,
    guard: AfterSendGuard<F>,
    span: Span,
}

// The hook is never pinned, so the body is `Unpin` even if the hook is not.
impl<F: FnOnce(Sent)> Unpin for ReportingBody<F> {}

impl<F: FnOnce(Sent)> http_body::Body for ReportingBody<F> {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let Self { body, guard, span, .. } = &mut *self;
        let next = ready!(span.in_scope(|| Pin::new(body).poll_frame(cx)));
        match next.as_ref().map(|frame| frame.as_ref().map(Frame::data_ref)) {
            Some(Ok(Some(data))) => guard.sent.bytes += data.len() as u64,
            // A frame with no data holds the trailers, which end the body.
            Some(Ok(None)) | None => guard.call_hook(Outcome::Ended),
            Some(Err(_)) => guard.call_hook(Outcome::Failed),
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl<F: FnOnce(Sent)> Drop for ReportingBody<F> {
    fn drop(&mut self) {
        let bytes = self.guard.sent.bytes;
        if self.body.is_end_stream() || self.expected_len.is_some_and(|len| bytes >= len) {
            self.guard.call_hook(Outcome::Ended);
        }
    }
}
