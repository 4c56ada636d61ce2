//! Two layers that protect a service by responding with a 503. `Breaker` does so when recent requests have failed, and
//! `Shedder` does so when the CPU is overloaded.
//!
//! Both keep their counts in atomics, so that no request waits for a lock. This file has the code that they share. All
//! times are in microseconds, as measured by a [`Clock`].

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

/// A source of time that the user can replace. It reports the microseconds since it was created. Unlike an `Instant`,
/// that number can be stored in an `AtomicU64`.
#[derive(Clone)]
struct Clock {
    now: Arc<dyn Fn() -> Instant + Send + Sync>,
    start: Instant,
}

impl Clock {
    fn new(now: impl Fn() -> Instant + Send + Sync + 'static) -> Self {
        Self { start: now(), now: Arc::new(now) }
    }

    /// Returns the microseconds from the clock's start to `instant`.
    fn micros_at(&self, instant: Instant) -> u64 {
        instant.saturating_duration_since(self.start).as_micros() as u64
    }

    fn now_micros(&self) -> u64 {
        self.micros_at((self.now)())
    }
}

/// The default clock is tokio's, which a test can pause.
impl Default for Clock {
    fn default() -> Self {
        Self::new(|| tokio::time::Instant::now().into_std())
    }
}

/// One second, in microseconds.
const SECOND: u64 = 1_000_000;

/// Returns the 503 for a request that a breaker or a shedder does not let through.
fn overloaded_rejection() -> Rejection {
    let rejection = Rejection::without_body(RejectionKind::Overloaded, "the service is overloaded");
    rejection.with_header(RETRY_AFTER, http::HeaderValue::from_static("1"))
}
