//! The body of an upstream's response.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http_body::{Frame, SizeHint};
use hyper::body::Incoming;

use super::Lease;
use super::upload::Upload;

/// An upstream's body, which is cut if it has a stated length and stays silent for `timeout`.
///
/// Its errors keep only their text. hyper would otherwise pass on the code of an HTTP/2 reset, where
/// `NO_ERROR` says that all is well, and `REFUSED_STREAM` that the request may be sent again.
pub(super) struct Download {
    pub(super) body: Incoming,
    /// Held to the end, so that a long response counts as load.
    pub(super) lease: Lease,
    /// Present if the body has a stated length.
    pub(super) upload: Option<Upload>,
    pub(super) timeout: Duration,
    /// Runs only while the upstream is waited for, so that a slow reader does not count.
    pub(super) silence: Option<BoxFuture<'static, ()>>,
}

impl http_body::Body for Download {
    type Data = Bytes;
    type Error = String;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, String>>> {
        let Self { body, lease, upload, timeout, silence } = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(body).poll_frame(cx) {
            *silence = None;
            return Poll::Ready(frame).map_err(|error| match std::error::Error::source(&error) {
                Some(cause) => format!("the upstream's response broke off: {error}: {cause}"),
                None => format!("the upstream's response broke off: {error}"),
            });
        }
        let Some(upload) = upload else { return Poll::Pending };
        let start = || upload.clone().both_idle_for(*timeout).boxed();
        ready!(silence.get_or_insert_with(start).poll_unpin(cx));
        *silence = None;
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
