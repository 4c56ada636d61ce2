//! How a request's body has been arriving, which tells the client's time from the server's.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use tokio::time::Instant;

use crate::{Body, BodyError, Request};

#[derive(Clone)]
pub(super) struct Arrival(Arc<Mutex<Progress>>);

#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    /// All the time that a reader has waited for the client.
    pub(super) waited: Duration,
    /// The part of that which the bytes since have not made up for.
    pub(super) behind: Duration,
    pub(super) waiting_since: Option<Instant>,
    /// The body gave an error, or its reader gave up while waiting for it.
    pub(super) has_failed: bool,
}

impl Progress {
    fn at(mut self, now: Instant) -> Self {
        if let Some(since) = &mut self.waiting_since {
            let wait = now - std::mem::replace(since, now);
            (self.waited, self.behind) = (self.waited + wait, self.behind + wait);
        }
        self
    }
}

impl Arrival {
    /// Watches the body, unless it has all arrived. Each byte makes up for `per_byte` of waiting.
    pub(super) fn watch(request: &mut Request, per_byte: Duration) -> Option<Self> {
        if request.body().is_in_memory() || request.body().is_end_stream() {
            return None;
        }
        let (arrival, body) = (Self(Arc::default()), std::mem::take(request.body_mut()));
        *request.body_mut() = Body::new(Watched { body, arrival: arrival.clone(), per_byte });
        Some(arrival)
    }

    pub(super) fn progress(&self) -> Progress {
        self.lock().at(Instant::now())
    }

    fn lock(&self) -> MutexGuard<'_, Progress> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Watched {
    body: Body,
    arrival: Arrival,
    per_byte: Duration,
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
            let ended = progress.at(Instant::now());
            *progress = Progress { waiting_since: None, has_failed: true, ..ended };
        }
    }
}
