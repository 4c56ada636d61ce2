//! How a request's body has been arriving, which tells the client's time from the server's.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use tokio::time::Instant;

use crate::message::BodyUsage;
use crate::{Body, BodyError, Request};

#[derive(Clone, Default)]
pub(super) struct Arrival(Arc<Mutex<Progress>>);

#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    /// All the time that a reader has waited for the client. For a timeout it also includes all the time up to the
    /// latest piece, and any time suspended: it is the time that does not count.
    pub(super) waited: Duration,
    /// The waiting for the client that the bytes since have not made up for.
    pub(super) behind: Duration,
    pub(super) waiting_since: Option<Instant>,
    /// The body gave an error.
    pub(super) has_failed: bool,
    /// Its reader dropped it while waiting for it.
    pub(super) was_given_up: bool,
    /// It is a stream that nobody reads whole, and so never falls behind.
    is_stream: bool,
    /// Set while a `TimeLimit` further in times the request instead.
    suspended_since: Option<Instant>,
    suspensions: u32,
}

impl Progress {
    fn at(mut self, now: Instant) -> Self {
        let advance = |since: &mut Instant| now - std::mem::replace(since, now);
        let wait = self.waiting_since.as_mut().map(advance).unwrap_or_default();
        let suspension = self.suspended_since.as_mut().map(advance);
        self.waited += suspension.unwrap_or(wait);
        if !self.is_stream && suspension.is_none() {
            self.behind += wait;
        }
        self
    }
}

impl Arrival {
    /// Watches the body, unless it has all arrived. If there is a least rate, each byte makes up for
    /// `per_byte` of waiting, and a stream has nothing to make up for.
    pub(super) fn watch(request: &mut Request, per_byte: Option<Duration>) -> Option<Self> {
        if request.body().is_in_memory() || request.body().is_end_stream() {
            return None;
        }
        let (arrival, body) = (Self(Arc::default()), std::mem::take(request.body_mut()));
        let usage = per_byte.map(|_| (BodyUsage::of(request.extensions_mut()), Instant::now()));
        let per_byte = per_byte.unwrap_or_default();
        *request.body_mut() =
            Body::new(Watched { body, arrival: arrival.clone(), per_byte, usage });
        Some(arrival)
    }

    pub(super) fn progress(&self) -> Progress {
        self.lock().at(Instant::now())
    }

    /// Stops or resumes counting time.
    #[cfg(feature = "defaults")]
    pub(super) fn set_suspended(&self, is_suspended: bool) {
        let (mut progress, now) = (self.lock(), Instant::now());
        let suspensions =
            if is_suspended { progress.suspensions + 1 } else { progress.suspensions - 1 };
        let suspended_since = (suspensions > 0).then_some(now);
        *progress = Progress { suspended_since, suspensions, ..progress.at(now) };
    }

    /// Discounts all the time since `started`, so that a timeout starts again.
    #[cfg(feature = "defaults")]
    pub(super) fn restart(&self, started: Instant) {
        let (mut progress, now) = (self.lock(), Instant::now());
        *progress = Progress { waited: now - started, ..progress.at(now) };
    }

    fn lock(&self) -> MutexGuard<'_, Progress> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Watched {
    body: Body,
    arrival: Arrival,
    per_byte: Duration,
    /// With the time when the body began.
    usage: Option<(BodyUsage, Instant)>,
}

impl http_body::Body for Watched {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        let mut progress = self.arrival.lock();
        if let Some((usage, began)) = &self.usage {
            let now = Instant::now();
            *progress = Progress { is_stream: usage.is_stream(), ..progress.at(now) };
            if polled.is_ready() {
                progress.waited = now - *began;
            }
        }
        let Poll::Ready(frame) = &polled else {
            progress.waiting_since.get_or_insert_with(Instant::now);
            return polled;
        };
        if progress.waiting_since.is_some() {
            *progress = Progress { waiting_since: None, ..progress.at(Instant::now()) };
        }
        match frame {
            Some(Ok(frame)) => {
                let len = frame.data_ref().map_or(0, Bytes::len).try_into().unwrap_or(u32::MAX);
                progress.behind = progress.behind.saturating_sub(self.per_byte.saturating_mul(len));
            }
            Some(Err(_)) => progress.has_failed = true,
            None => {}
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// A reader that has given the body up waits no longer.
impl Drop for Watched {
    fn drop(&mut self) {
        let mut progress = self.arrival.lock();
        if progress.waiting_since.is_some() {
            *progress = progress.at(Instant::now());
            (progress.waiting_since, progress.was_given_up) = (None, true);
        }
    }
}
