//! The request's body, kept for another try until some of it is read, and watched for progress.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Frame, SizeHint};
use tokio::time::Instant;

use crate::{Body, Rejection};

#[derive(Clone)]
pub(super) struct Upload(Arc<Mutex<State>>);

struct State {
    body: Body,
    /// Whether the client may take as long as it likes.
    is_stream: bool,
    is_unread: bool,
    awaits_client: bool,
    last_progress: Instant,
    /// Kept here, since an HTTP/2 client does not pass a body's error on.
    failure: Option<Rejection>,
    reader: Option<Waker>,
}

/// Ends an upload when it is dropped, which is when the answer that refused the upload has ended.
pub(super) struct Refused(pub(super) Upload);

impl Drop for Refused {
    fn drop(&mut self) {
        let mut state = self.0.state();
        if !http_body::Body::is_end_stream(&state.body) {
            let failure = futures_util::stream::iter([Err::<Bytes, _>("the upload was refused")]);
            state.body = Body::from_stream(failure);
            state.reader.take().into_iter().for_each(Waker::wake);
        }
    }
}

impl Upload {
    pub(super) fn new(body: Body, is_stream: bool) -> Self {
        let state = State {
            body,
            is_stream,
            is_unread: true,
            awaits_client: false,
            last_progress: Instant::now(),
            failure: None,
            reader: None,
        };
        Self(Arc::new(Mutex::new(state)))
    }

    /// The body for one try.
    pub(super) fn body(&self) -> Body {
        self.state().last_progress = Instant::now();
        if http_body::Body::is_end_stream(self) { Body::empty() } else { Body::new(self.clone()) }
    }

    pub(super) fn is_unread(&self) -> bool {
        self.state().is_unread
    }

    pub(super) fn awaits_client(&self) -> bool {
        self.state().awaits_client
    }

    /// Completes once nothing has moved for `timeout`, unless that is a stream's pause.
    pub(super) async fn stalls_for(&self, timeout: Duration) {
        let left = || match &*self.state() {
            State { is_stream: true, awaits_client: true, .. } => Some(timeout),
            state => timeout.checked_sub(state.last_progress.elapsed()),
        };
        while let Some(left) = left().filter(|it| !it.is_zero()) {
            tokio::time::sleep(left).await;
        }
    }

    /// How long the upstream has taken nothing of the request, or zero if the client is to blame.
    pub(super) fn upstreams_delay(&self) -> Duration {
        match &*self.state() {
            State { awaits_client: true, .. } | State { failure: Some(_), .. } => Duration::ZERO,
            state => state.last_progress.elapsed(),
        }
    }

    /// Completes after `timeout`, or later if the request's body is still moving or is waited for.
    /// An upstream may need the rest of the request before it can go on with its response.
    pub(super) async fn both_idle_for(self, timeout: Duration) {
        let mut left = timeout;
        while !left.is_zero() {
            tokio::time::sleep(left).await;
            left = timeout.saturating_sub(self.upstreams_delay());
        }
    }

    /// The answer to a try that failed or stalled, if the client's body is to blame.
    pub(super) fn clients_fault(&self, has_stalled: bool) -> Option<Rejection> {
        let state = self.state();
        state
            .failure
            .clone()
            .or_else(|| (has_stalled && state.awaits_client).then(Rejection::stalled))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl http_body::Body for Upload {
    type Data = Bytes;
    type Error = Rejection;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Rejection>>> {
        let mut state = self.state();
        let polled = Pin::new(&mut state.body).poll_frame(cx);
        (state.is_unread, state.awaits_client) = (false, polled.is_pending());
        if polled.is_ready() {
            state.last_progress = Instant::now();
        } else {
            state.reader = Some(cx.waker().clone());
        }
        polled.map_err(|error| state.failure.insert(error.into()).clone())
    }

    fn is_end_stream(&self) -> bool {
        self.state().body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.state().body.size_hint()
    }
}
