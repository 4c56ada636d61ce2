//! Measures how long a request's body is waited for, to separate the client's time from the server's.
//!
//! A timeout uses this to leave a slow upload out of the handler's time, and a breaker to avoid counting a slow
//! client as a failure of the route.

use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use tokio::time::Instant;

use crate::message::BodyUsage;
use crate::{Body, BodyError, Request};

/// A shared handle to the [`BodyTimes`] of one request. The body updates them as it is read.
#[derive(Clone)]
pub(super) struct BodyTimer {
    started: Instant,
    /// The times, and the instant up to which they have been counted.
    shared: Arc<Mutex<(BodyTimes, Instant)>>,
}

/// The time that has been spent on a request's body so far, and the state of its reader.
#[derive(Clone, Copy, Default)]
pub(super) struct BodyTimes {
    /// The total time that the reader has waited for the client.
    pub(super) waited_for_client: Duration,
    /// The time that does not count towards the timeout: everything up to the latest piece of the body, and since
    /// then any time spent waiting for the client or suspended.
    pub(super) timeout_extension: Duration,
    /// How far the upload has fallen behind the minimum rate.
    pub(super) behind_min_rate: Duration,
    /// Whether the reader is waiting for the client right now.
    pub(super) is_waiting: bool,
    /// Whether the body has returned an error.
    pub(super) has_failed: bool,
    /// Whether the reader dropped the body while it was waiting for the client.
    #[cfg_attr(not(feature = "breaker"), allow(dead_code))]
    pub(super) was_dropped_while_waiting: bool,
    /// Whether the body is read as a stream by a `Streaming` route, which has no minimum rate.
    is_stream: bool,
    /// How many `TimeLimit`s further in are timing the request instead of this timer. There are several if a layer
    /// makes concurrent attempts.
    pub(super) suspensions: u32,
}

impl BodyTimer {
    /// Creates a timer that no body updates yet.
    pub(super) fn new(started: Instant) -> Self {
        Self { started, shared: Arc::new(Mutex::new((BodyTimes::default(), started))) }
    }

    /// Wraps the request's body so that it updates the returned timer. Returns `None` if the whole body has arrived.
    ///
    /// `time_per_byte` is the inverse of the minimum rate, if there is one: each byte makes up for that much waiting.
    pub(super) fn attach(request: &mut Request, time_per_byte: Option<Duration>) -> Option<Self> {
        if request.body().is_in_memory() || request.body().is_end_stream() {
            return None;
        }
        let (timer, body) = (Self::new(Instant::now()), std::mem::take(request.body_mut()));
        let min_rate = time_per_byte.map(|time| (time, BodyUsage::of(request.extensions_mut())));
        *request.body_mut() = Body::new(TimedBody { body, timer: timer.clone(), min_rate });
        Some(timer)
    }

    /// Returns the times up to now.
    pub(super) fn times(&self) -> BodyTimes {
        self.update(|times| *times)
    }

    /// Extends the timeout by all the time that has passed, so that it starts again.
    #[cfg(feature = "defaults")]
    pub(super) fn restart_timeout(&self) {
        self.update(|times| times.timeout_extension = self.started.elapsed());
    }

    /// Adds the time since the last update to the totals, and then calls `change`.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut BodyTimes) -> T) -> T {
        let (times, counted_until) =
            &mut *self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        let elapsed = now - std::mem::replace(counted_until, now);
        let is_suspended = times.suspensions > 0;
        if times.is_waiting {
            times.waited_for_client += elapsed;
        }
        if times.is_waiting || is_suspended {
            times.timeout_extension += elapsed;
        }
        if times.is_waiting && !is_suspended && !times.is_stream {
            times.behind_min_rate += elapsed;
        }
        change(times)
    }
}

/// A request body that reports each poll to its [`BodyTimer`].
struct TimedBody {
    body: Body,
    timer: BodyTimer,
    /// The waiting that one byte makes up for, and the state that says whether the route is exempt from that rate.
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
        self.timer.update(|times| {
            times.is_waiting = polled.is_pending();
            times.has_failed |= matches!(polled, Poll::Ready(Some(Err(_))));
            if polled.is_ready() {
                times.timeout_extension = self.timer.started.elapsed();
            }
            if let Some((time_per_byte, usage)) = &self.min_rate {
                let made_up = time_per_byte.saturating_mul(len.try_into().unwrap_or(u32::MAX));
                times.behind_min_rate = times.behind_min_rate.saturating_sub(made_up);
                times.is_stream = usage.is_stream();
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

/// A reader that drops the body is no longer waiting for the client, so the time is the server's again.
impl Drop for TimedBody {
    fn drop(&mut self) {
        self.timer.update(|times| {
            times.was_dropped_while_waiting = std::mem::take(&mut times.is_waiting)
        });
    }
}
