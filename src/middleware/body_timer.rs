//! Measures how long the server waits for a request's body, to tell a slow client from a slow handler.
//!
//! The timeout uses the measurement so that a slow upload does not count against the handler's time limit. The circuit
//! breaker uses it so that a slow client does not count as a failure of the route.

use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use tokio::time::Instant;

use crate::message::BodyUsage;
use crate::{Body, BodyError, Request};

/// A shared handle to the [`UploadState`] of one request. The request's body updates that state whenever it is polled.
#[derive(Clone)]
pub(super) struct BodyTimer {
    started: Instant,
    /// The upload's state, and the instant at which its durations were last brought up to date.
    state_and_last_update: Arc<Mutex<(UploadState, Instant)>>,
}

/// The progress of a request's upload: how long the server has waited for the body so far, and whether it is waiting
/// now. In the fields below, "the reader" is the handler or layer that reads the body.
#[derive(Clone, Copy, Default)]
pub(super) struct UploadState {
    /// The total time that the reader has waited for the client.
    pub(super) waited_for_client: Duration,
    /// The time that does not count towards the handler's timeout. Each time a chunk of the body is read, this is set
    /// to all the time that has elapsed, which restarts the timeout. Between chunks it grows only while the reader
    /// waits for the client, or while an inner `TimeLimit` has suspended the timeout.
    pub(super) timeout_extension: Duration,
    /// How far the upload has fallen behind the minimum rate.
    pub(super) lag_behind_min_rate: Duration,
    /// Whether the reader is waiting for the client right now.
    pub(super) is_waiting_for_client: bool,
    /// Whether the body has returned an error.
    pub(super) has_failed: bool,
    /// Whether the reader dropped the body while it was waiting for the client.
    #[cfg_attr(not(feature = "breaker"), allow(dead_code))]
    pub(super) was_dropped_while_waiting: bool,
    /// Whether the body is read as a stream by a `Streaming` route, which has no minimum rate.
    is_stream: bool,
    /// The number of inner `TimeLimit`s that currently override this timer's timeout. The timeout is paused while this
    /// is above zero. It can exceed one if a layer sends several copies of the request at once.
    pub(super) inner_timeout_count: u32,
}

impl BodyTimer {
    /// Creates a timer that is not attached to a request's body.
    pub(super) fn new(started: Instant) -> Self {
        Self {
            started,
            state_and_last_update: Arc::new(Mutex::new((UploadState::default(), started))),
        }
    }

    /// Wraps the request's body so that it updates the returned timer. Returns `None` if the whole body has arrived.
    ///
    /// `time_per_byte` is the inverse of the minimum upload rate, if there is one. For a rate of 1,000 bytes a second
    /// it is 1 ms: the client is allowed 1 ms of waiting time for each byte that it sends.
    pub(super) fn attach(request: &mut Request, time_per_byte: Option<Duration>) -> Option<Self> {
        if request.body().is_in_memory() || request.body().is_end_stream() {
            return None;
        }
        let (timer, body) = (Self::new(Instant::now()), std::mem::take(request.body_mut()));
        let min_rate =
            time_per_byte.map(|time| (time, BodyUsage::get_or_insert(request.extensions_mut())));
        *request.body_mut() = Body::new(TimedBody { body, timer: timer.clone(), min_rate });
        Some(timer)
    }

    /// Returns the upload's state, with its durations counted up to now.
    pub(super) fn upload_state(&self) -> UploadState {
        self.update(|upload| *upload)
    }

    /// Extends the timeout by all the time that has passed, so that it starts again.
    #[cfg(feature = "defaults")]
    pub(super) fn restart_timeout(&self) {
        self.update(|upload| upload.timeout_extension = self.started.elapsed());
    }

    /// Adds the time since the last update to the totals, and then calls `change`.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut UploadState) -> T) -> T {
        let (upload, counted_until) =
            &mut *self.state_and_last_update.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        let elapsed = now - std::mem::replace(counted_until, now);
        let is_suspended = upload.inner_timeout_count > 0;
        if upload.is_waiting_for_client {
            upload.waited_for_client += elapsed;
        }
        if upload.is_waiting_for_client || is_suspended {
            upload.timeout_extension += elapsed;
        }
        if upload.is_waiting_for_client && !is_suspended && !upload.is_stream {
            upload.lag_behind_min_rate += elapsed;
        }
        change(upload)
    }
}

/// A request body that reports each poll to its [`BodyTimer`].
struct TimedBody {
    body: Body,
    timer: BodyTimer,
    /// Set if there is a minimum upload rate. The `Duration` is the time that the client is allowed for each byte. The
    /// `BodyUsage` says whether the route is `Streaming`, in which case the minimum rate does not apply.
    min_rate: Option<(Duration, BodyUsage)>,
}

impl http_body::Body for TimedBody {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        let len = match &polled {
            Poll::Ready(Some(Ok(frame))) => frame.data_ref().map_or(0, Bytes::len),
            _ => 0,
        };
        self.timer.update(|upload| {
            upload.is_waiting_for_client = polled.is_pending();
            upload.has_failed |= matches!(polled, Poll::Ready(Some(Err(_))));
            if polled.is_ready() {
                upload.timeout_extension = self.timer.started.elapsed();
            }
            if let Some((time_per_byte, usage)) = &self.min_rate {
                let made_up = time_per_byte.saturating_mul(len.try_into().unwrap_or(u32::MAX));
                upload.lag_behind_min_rate = upload.lag_behind_min_rate.saturating_sub(made_up);
                upload.is_stream = usage.is_stream();
            }
        });
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// Stops counting time as waiting for the client, since nothing waits for a body that has been dropped.
impl Drop for TimedBody {
    fn drop(&mut self) {
        self.timer.update(|upload| {
            upload.was_dropped_while_waiting = std::mem::take(&mut upload.is_waiting_for_client)
        });
    }
}
