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
/// Errors are converted to strings, which hides their HTTP/2 error code. hyper would otherwise reset the client's
/// stream with the upstream's code. The client would take `NO_ERROR` as success, and `REFUSED_STREAM` as permission to
/// retry.
pub(super) struct UpstreamBody {
    pub(super) body: Incoming,
    /// The upstream that is sending this body. Holding this reference counts the request in the upstream's load until
    /// the response has ended.
    pub(super) upstream_in_use: UpstreamInUse,
    /// The request's body. The timeout is paused while the client's upload is pending, since the upstream may be
    /// waiting for it. `None` if the response has no `Content-Length`, and so has no timeout.
    pub(super) upload: Option<SharedUpload>,
    pub(super) timeout: Duration,
    /// A timer that runs only while the upstream has no data ready, so that a slow client cannot trigger it.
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
