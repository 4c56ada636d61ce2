//! The request's body, kept for another try until some of it is read, and watched for progress.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use http_body::{Frame, SizeHint};
use tokio::time::Instant;

use crate::{Body, BodyError, Rejection};

#[derive(Clone)]
pub(super) struct Upload(Arc<Mutex<State>>);

struct State {
    body: Body,
    is_unread: bool,
    awaits_client: bool,
    last_progress: Instant,
}

impl Upload {
    pub(super) fn new(body: Body) -> Self {
        let state =
            State { body, is_unread: true, awaits_client: false, last_progress: Instant::now() };
        Self(Arc::new(Mutex::new(state)))
    }

    /// The body for one try.
    pub(super) fn body(&self) -> Body {
        if http_body::Body::is_end_stream(self) { Body::empty() } else { Body::new(self.clone()) }
    }

    pub(super) fn is_unread(&self) -> bool {
        self.state().is_unread
    }

    /// Completes once nothing has moved for `timeout`, and says whose fault that is.
    pub(super) async fn stalls_for(&self, timeout: Duration) -> Rejection {
        loop {
            let left = timeout.saturating_sub(self.state().last_progress.elapsed());
            if left.is_zero() {
                return match self.state().awaits_client {
                    true => Rejection::new(
                        StatusCode::REQUEST_TIMEOUT,
                        "the request's body stopped coming",
                    ),
                    false => Rejection::new(
                        StatusCode::GATEWAY_TIMEOUT,
                        "the upstream did not answer in time",
                    ),
                };
            }
            tokio::time::sleep(left).await;
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl http_body::Body for Upload {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let mut state = self.state();
        let polled = Pin::new(&mut state.body).poll_frame(cx);
        (state.is_unread, state.awaits_client) = (false, polled.is_pending());
        if polled.is_ready() {
            state.last_progress = Instant::now();
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.state().body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.state().body.size_hint()
    }
}
