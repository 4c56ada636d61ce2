//! A hook for when the response is over.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode};
use http_body::{Body as _, Frame, SizeHint};
use tracing::Span;

use super::from_fn::watching;
use super::{FromFnLayer, Middleware, Next};
use crate::{Body, BodyError, Request, RequestExt, Response, ResponseExt, RouteInfo};

/// Makes a layer whose hook runs exactly once for each request: when the response's body has
/// ended, failed or been dropped, or when the request is cancelled before it has a response.
///
/// That includes one that waits for a limit further in, if this layer
/// [stands first](crate::manual::reference::middleware#requests-that-are-cancelled-while-they-wait).
///
/// The hook runs on the connection's task, so it should spawn anything slow.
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
    watching(move |request: Request, next: Next| {
        let report = Report::new(request.method().clone(), request.route().cloned(), hook);
        async move { report.watch(next.run(request).await) }
    })
}

/// How a response ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The server took all of the body, or none was due.
    Ended,
    /// The body returned an error.
    Failed,
    /// It was given up before its end, most often because the client left.
    Dropped,
}

/// What an [`after_send`] hook is told.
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
    /// The request's method.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The route that matched. A miss has none.
    pub fn route(&self) -> Option<&RouteInfo> {
        self.route.as_ref()
    }

    /// The response's status, or `None` if the request was dropped before it had one.
    pub fn status(&self) -> Option<StatusCode> {
        self.status
    }

    /// The bytes of the body that passed this layer.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The time since the request reached this layer.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// How it ended.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }
}

/// Calls its hook when it is finished or dropped, whichever comes first.
pub(super) struct Report<F: FnOnce(Sent)> {
    pending: Option<(F, Sent)>,
    started: Instant,
    span: Span,
}

impl<F: FnOnce(Sent)> Report<F> {
    pub(super) fn new(method: Method, route: Option<RouteInfo>, hook: F) -> Self {
        let (status, elapsed, outcome) = (None, Duration::ZERO, Outcome::Dropped);
        let sent = Sent { method, route, status, bytes: 0, elapsed, outcome };
        Self { pending: Some((hook, sent)), started: Instant::now(), span: Span::none() }
    }

    /// Has the body polled in `span`, so that what it logs has its request's context.
    #[cfg(feature = "defaults")]
    pub(super) fn in_span(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    pub(super) fn watch(mut self, response: Response) -> Response
    where
        F: Send + 'static,
    {
        let status = response.status();
        let mut due =
            response.headers().get(CONTENT_LENGTH).and_then(|it| it.to_str().ok()?.parse().ok());
        if let Some((_, sent)) = &mut self.pending {
            sent.status = Some(status);
            sent.route = sent.route.take().or_else(|| response.route().cloned());
            if sent.method == Method::HEAD || matches!(status.as_u16(), 100..200 | 204 | 304) {
                due = Some(0);
            }
        }
        response.map(|body| Body::new(Watched { body, due, report: self }))
    }

    fn finish(&mut self, outcome: Outcome) {
        if let Some((hook, sent)) = self.pending.take() {
            hook(Sent { outcome, elapsed: self.started.elapsed(), ..sent });
        }
    }
}

impl<F: FnOnce(Sent)> Drop for Report<F> {
    fn drop(&mut self) {
        self.finish(Outcome::Dropped);
    }
}

struct Watched<F: FnOnce(Sent)> {
    body: Body,
    /// A server stops polling once it has this many bytes.
    due: Option<u64>,
    report: Report<F>,
}

// Nothing in it is ever pinned.
impl<F: FnOnce(Sent)> Unpin for Watched<F> {}

impl<F: FnOnce(Sent)> http_body::Body for Watched<F> {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let Self { body, report, .. } = &mut *self;
        let next = ready!(report.span.in_scope(|| Pin::new(body).poll_frame(cx)));
        match next.as_ref().map(|frame| frame.as_ref().map(Frame::data_ref)) {
            Some(Ok(Some(data))) => {
                if let Some((_, sent)) = &mut self.report.pending {
                    sent.bytes += data.len() as u64;
                }
            }
            // Trailers are the last frame.
            Some(Ok(None)) | None => self.report.finish(Outcome::Ended),
            Some(Err(_)) => self.report.finish(Outcome::Failed),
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

impl<F: FnOnce(Sent)> Drop for Watched<F> {
    fn drop(&mut self) {
        let bytes = self.report.pending.as_ref().map_or(0, |(_, sent)| sent.bytes);
        if self.body.is_end_stream() || self.due.is_some_and(|due| bytes >= due) {
            self.report.finish(Outcome::Ended);
        }
    }
}
