//! Layers that refuse requests by what they have seen lately. They share state through atomics
//! alone, so no request waits for another.

#[cfg(feature = "breaker")]
pub(super) mod breaker;
#[cfg(feature = "shedder")]
mod cpu;
#[cfg(feature = "shedder")]
pub(super) mod priority;
#[cfg(feature = "shedder")]
pub(super) mod shedder;
mod window;

use std::sync::Arc;
use std::time::Instant;

use http::header::RETRY_AFTER;

use crate::{Rejection, RejectionKind};

#[derive(Clone)]
struct Clock {
    now: Arc<dyn Fn() -> Instant + Send + Sync>,
    start: Instant,
}

impl Clock {
    fn new(now: impl Fn() -> Instant + Send + Sync + 'static) -> Self {
        Self { start: now(), now: Arc::new(now) }
    }

    /// Microseconds from the start to `instant`.
    fn at(&self, instant: Instant) -> u64 {
        instant.saturating_duration_since(self.start).as_micros() as u64
    }

    fn micros(&self) -> u64 {
        self.at((self.now)())
    }
}

/// tokio's, which a test can pause.
impl Default for Clock {
    fn default() -> Self {
        Self::new(|| tokio::time::Instant::now().into_std())
    }
}

const SECOND: u64 = 1_000_000;

fn overloaded() -> Rejection {
    let rejection = Rejection::without_body(RejectionKind::Overloaded, "the service is overloaded");
    rejection.with_header(RETRY_AFTER, http::HeaderValue::from_static("1"))
}
