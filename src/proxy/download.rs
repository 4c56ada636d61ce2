//! The body of an upstream's response.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http_body::{Frame, SizeHint};
use hyper::body::Incoming;

use super::upload::SharedUpload;
use super::upstream::UpstreamInUse;

/// The body of an upstream's response. If the response has a `Content-Length`, the body fails when the upstream sends
/// nothing for `timeout`.
///
/// Errors are converted to strings to hide their HTTP/2 error code. If hyper found the upstream's code in an error, it
/// would reset the client's stream with the same code. That could mislead the client, which takes `NO_ERROR` as success
/// and `REFUSED_STREAM` as permission to retry.
pub(super) struct UpstreamBody {
    pub(super) body: Incoming,
    /// The upstream that is sending this body. The proxy measures an upstream's load by counting these references, so
    /// holding one makes this request count until the response has ended.
    pub(super) upstream_in_use: UpstreamInUse,
    /// The request's body. The response does not time out while this body is waiting for data from the client, because
    /// the upstream might be waiting for that data too. This is `None` if the response has no `Content-Length`, because
    /// such a response has no timeout.
    pub(super) upload: Option<SharedUpload>,
    pub(super) timeout: Duration,
    /// The timer for `timeout`. It runs only while the proxy is waiting for data from the upstream, so a client that
    /// reads slowly cannot make it expire.
    pub(super) silence_timer: Option<BoxFuture<'static, ()>>,
}

impl http_body::Body for UpstreamBody {
    type Data = Bytes;
    type Error = String;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, String>>> {
        let Self { body, upstream_in_use: lease, upload, timeout, silence_timer } = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(body).poll_frame(cx) {
            *silence_timer = None;
            return Poll::Ready(frame).map_err(|error| match std::error::Error::source(&error) {
                Some(cause) => format!("the upstream's response broke off: {error}: {cause}"),
                None => format!("the upstream's response broke off: {error}"),
            });
        }
        let Some(upload) = upload else { return Poll::Pending };
        // Do not time out while the client's upload is pending. The upstream may need the rest of the request before it
        // can continue its response.
        let client_may_pause = true;
        let start_timer = || upload.clone().until_idle_for(*timeout, client_may_pause).boxed();
        ready!(silence_timer.get_or_insert_with(start_timer).poll_unpin(cx));
        *silence_timer = None;
        let cause = format!("the upstream {lease} sent no more of its response for {timeout:?}");
        tracing::warn!("{cause}");
        Poll::Ready(Some(Err(cause)))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
