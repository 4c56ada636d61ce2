//! [`ResponseFuture`], which awaits a response and then makes the router's last changes to it.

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

/// A boxed future of a response. It is only two words in size, so functions return it in registers.
pub(crate) type BoxedFuture = Pin<Box<dyn Future<Output = Result<Response, Infallible>> + Send>>;

pub(crate) fn ready_future(response: Response) -> BoxedFuture {
    Box::pin(std::future::ready(Ok(response)))
}

/// The future that a [`Router`](crate::Router) or an [`Inner`](crate::Inner) returns from `call`. It never fails.
#[must_use = "futures do nothing unless polled"]
pub struct ResponseFuture {
    future: BoxedFuture,
    post_processing: PostProcessing,
}

/// The changes to make to a response when it arrives.
///
/// Functions that route a request fill this struct through a `&mut` parameter. Returning it together with the future
/// would make their return value too large for registers.
#[derive(Default)]
pub(crate) struct PostProcessing {
    pub(crate) error_format: Option<ErrorFormat>,
    /// The names of the request headers that affected the choice of route. They are added to the response's `Vary`.
    pub(crate) vary: Vary,
    /// `true` for a HEAD request. The router must remove the response's body itself, because hyper's HTTP/2 server
    /// would otherwise send that body.
    pub(crate) omits_body: bool,
    /// Set for a gRPC call, whose error response must have no body.
    pub(crate) is_grpc: bool,
}

impl ResponseFuture {
    #[inline]
    pub(crate) fn new(future: BoxedFuture, post_processing: PostProcessing) -> Self {
        Self { future, post_processing }
    }

    pub(crate) fn ready(response: Response) -> Self {
        Self::new(ready_future(response), PostProcessing::default())
    }
}

impl Future for ResponseFuture {
    type Output = Result<Response, Infallible>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut polled = self.future.as_mut().poll(cx);
        if let Poll::Ready(Ok(response)) = &mut polled {
            if let Some(format) = &self.post_processing.error_format {
                format.apply(response);
            }
            if !self.post_processing.vary.is_empty() {
                std::mem::take(&mut self.post_processing.vary).add_to(response.headers_mut());
            }
            if self.post_processing.is_grpc {
                adapt_error_to_grpc(response);
            }
            if self.post_processing.omits_body {
                omit_body(response);
            }
        }
        polled
    }
}

/// Removes the body of a response to HEAD, and sets `Content-Length` to the body's length if that is known.
#[cold]
pub(crate) fn omit_body(response: &mut Response) {
    let body = std::mem::replace(response.body_mut(), Body::for_head_response());
    let status = response.status();
    let may_have_length = !status.is_informational()
        && !matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
        && !response.headers().contains_key(TRANSFER_ENCODING);
    // Do not set `Content-Length: 0` for an empty body. The handler might have left the body out because the method is
    // HEAD, and the length for GET is then unknown.
    if let Some(len) = body.size_hint().exact().filter(|&len| len > 0 && may_have_length) {
        response.headers_mut().entry(CONTENT_LENGTH).or_insert(len.into());
    }
}

impl fmt::Debug for ResponseFuture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
