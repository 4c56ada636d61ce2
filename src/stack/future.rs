//! The future of the router and of the services that it hands to layers.

use std::convert::Infallible;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use http::StatusCode;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http_body::Body as _;

use super::{ErrorFormat, adapt_error_to_grpc};
use crate::matcher::condition::Vary;
use crate::message::{Body, Response};

/// Two words, so it is returned in registers.
pub(crate) type BoxedFuture = Pin<Box<dyn Future<Output = Result<Response, Infallible>> + Send>>;

pub(super) fn ready(response: Response) -> BoxedFuture {
    Box::pin(std::future::ready(Ok(response)))
}

/// The future of a [`Router`](crate::Router) or an [`Inner`](crate::Inner).
#[must_use = "futures do nothing unless polled"]
pub struct ResponseFuture {
    pending: BoxedFuture,
    finish: PostProcessing,
}

/// What is left to do to a response. The callee fills it in, so that it can return a [`BoxedFuture`].
#[derive(Default)]
pub(crate) struct PostProcessing {
    pub(crate) format: Option<ErrorFormat>,
    /// The headers that chose the route.
    pub(crate) vary: Vary,
    /// hyper's HTTP/2 server would send the body of an answer to HEAD.
    pub(crate) omits_body: bool,
    pub(crate) is_grpc: bool,
}

impl PostProcessing {
    #[inline]
    fn is_nothing(&self) -> bool {
        self.format.is_none() && self.vary.is_empty() && !self.omits_body && !self.is_grpc
    }
}

impl ResponseFuture {
    #[inline]
    pub(crate) fn new(pending: BoxedFuture, finish: PostProcessing) -> Self {
        Self { pending, finish }
    }

    pub(crate) fn ready(response: Response) -> Self {
        Self::new(ready(response), PostProcessing::default())
    }
}

impl Future for ResponseFuture {
    type Output = Result<Response, Infallible>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        if self.finish.is_nothing() {
            return self.pending.as_mut().poll(cx);
        }
        self.poll_and_finish(cx)
    }
}

impl ResponseFuture {
    /// Apart from `poll`, where the response is then never moved.
    #[inline(never)]
    fn poll_and_finish(&mut self, cx: &mut Context<'_>) -> Poll<Result<Response, Infallible>> {
        let mut polled = self.pending.as_mut().poll(cx);
        if let Poll::Ready(Ok(response)) = &mut polled {
            if let Some(format) = &self.finish.format {
                format.apply(response);
            }
            if !self.finish.vary.is_empty() {
                std::mem::take(&mut self.finish.vary).add_to(response.headers_mut());
            }
            if self.finish.is_grpc {
                adapt_error_to_grpc(response);
            }
            if self.finish.omits_body {
                omit_body(response);
            }
        }
        polled
    }
}

#[cold]
pub(crate) fn omit_body(response: &mut Response) {
    let body = std::mem::replace(response.body_mut(), Body::omitted());
    let status = response.status();
    let may_have_length = !status.is_informational()
        && !matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
        && !response.headers().contains_key(TRANSFER_ENCODING);
    // An empty body may only mean that the handler saw HEAD and saved itself the work.
    if let Some(len) = body.size_hint().exact().filter(|&len| len > 0 && may_have_length) {
        response.headers_mut().entry(CONTENT_LENGTH).or_insert(len.into());
    }
}

impl fmt::Debug for ResponseFuture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
