//! Holds a request's body while it is sent to an upstream. The proxy can reuse the body for a retry if none of it has
//! been read yet. The body also records when it was last read, which the proxy's timeout needs.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use tokio::time::Instant;

use crate::{Body, Rejection};

/// A request's body, shared between hyper's client and the proxy. hyper's client reads the body, and the proxy watches
/// that progress to decide when to time out.
#[derive(Clone)]
pub(super) struct SharedUpload {
    state: Arc<Mutex<UploadState>>,
    /// `true` on a `Streaming` route, where the client may pause for as long as it likes.
    pub(super) is_streaming: bool,
}

struct UploadState {
    body: Body,
    is_unread: bool,
    is_waiting_for_client: bool,
    last_progress: Instant,
    /// The error from reading the client's body, if any. It is saved here because hyper's HTTP/2
    /// client does not return it to the proxy.
    read_error: Option<Rejection>,
    reader_waker: Option<Waker>,
}

/// Aborts the request's body when dropped, if the upload has not finished. If the upstream responds
/// with an error or a redirect, the response's body holds this guard, so that the upload stops when
/// that response ends.
pub(super) struct AbortUploadOnDrop(pub(super) SharedUpload);

impl Drop for AbortUploadOnDrop {
    fn drop(&mut self) {
        let mut state = self.0.state();
        if !state.body.is_end_stream() {
            state.body = Body::failing("the upload was refused");
            state.reader_waker.take().into_iter().for_each(Waker::wake);
        }
    }
}

impl SharedUpload {
    pub(super) fn new(body: Body, is_streaming: bool) -> Self {
        let state = UploadState {
            body,
            is_unread: true,
            is_waiting_for_client: false,
            last_progress: Instant::now(),
            read_error: None,
            reader_waker: None,
        };
        Self { state: Arc::new(Mutex::new(state)), is_streaming }
    }

    /// Returns the body to send in one attempt to reach an upstream.
    pub(super) fn body_for_attempt(&self) -> Body {
        if self.is_end_stream() { Body::empty() } else { Body::new(self.clone()) }
    }

    pub(super) fn is_unread(&self) -> bool {
        self.state().is_unread
    }

    /// Returns `true` if the client's body has failed or has no data ready, so that a failure at this
    /// moment must not count against the upstream.
    pub(super) fn is_held_up_by_client(&self) -> bool {
        let state = self.state();
        state.is_waiting_for_client || state.read_error.is_some()
    }

    /// Completes when the body has not been read for `timeout`, counting from this call at the earliest. If
    /// `client_may_pause` is `true`, this does not complete while the body is waiting for data from the client.
    pub(super) async fn until_idle_for(self, timeout: Duration, client_may_pause: bool) {
        let mut remaining = timeout;
        while !remaining.is_zero() {
            tokio::time::sleep(remaining).await;
            remaining = match &*self.state() {
                state if client_may_pause && state.is_waiting_for_client => timeout,
                state => timeout.saturating_sub(state.last_progress.elapsed()),
            };
        }
    }

    /// Returns an error if the client is to blame for a failed attempt to reach the upstream. That is the case if
    /// reading the client's body failed, or if the attempt timed out while waiting for more of that body.
    pub(super) fn client_error(&self, is_timeout: bool) -> Option<Rejection> {
        let state = self.state();
        let has_stalled = is_timeout && state.is_waiting_for_client;
        state.read_error.clone().or_else(|| has_stalled.then(Rejection::body_stalled))
    }

    fn state(&self) -> MutexGuard<'_, UploadState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl http_body::Body for SharedUpload {
    type Data = Bytes;
    type Error = Rejection;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Rejection>>> {
        let mut state = self.state();
        let polled = Pin::new(&mut state.body).poll_frame(cx);
        (state.is_unread, state.is_waiting_for_client) = (false, polled.is_pending());
        if polled.is_ready() {
            state.last_progress = Instant::now();
        } else {
            state.reader_waker = Some(cx.waker().clone());
        }
        polled.map_err(|error| state.read_error.insert(error.into()).clone())
    }

    fn is_end_stream(&self) -> bool {
        self.state().body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.state().body.size_hint()
    }
}
