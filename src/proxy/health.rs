//! Passive health checks. An upstream that keeps failing is skipped for a while, unless all the other upstreams are
//! being skipped too.

use std::time::Duration;

use tokio::time::Instant;

/// How many requests in a row must fail before an upstream is skipped. One slow request, or one stale connection, does
/// not show that the upstream is down.
const FAILURES_BEFORE_SKIPPING: usize = 3;
/// How long an upstream is skipped after a refused or broken connection. Unlike the time after a timeout, this time
/// does not grow with repeated failures. If the upstream is still down, the next attempt fails at once and hardly
/// delays the client.
const SKIP_AFTER_CONNECTION_ERROR: Duration = Duration::from_secs(2);
/// How long an upstream is skipped when timeouts first cause it to be skipped. This time triples whenever the upstream
/// is tried again and still fails, because each such attempt makes a client wait for the whole timeout.
const FIRST_SKIP_AFTER_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_SKIP_DURATION: Duration = Duration::from_secs(60);

/// An upstream's failures since its last response, and how long it is skipped because of them.
#[derive(Default)]
pub(super) struct Health {
    consecutive_failures: usize,
    skip_duration: Duration,
    /// The proxy avoids this upstream until this time. A time in the past means that the upstream can be tried again.
    pub(super) skipped_until: Option<Instant>,
}

impl Health {
    /// Records that a request is being sent to the upstream.
    ///
    /// When an upstream has been skipped and that period is over, the next request tests whether it has recovered. This
    /// method then starts a new, longer period at once, so that other requests avoid the upstream during the test. If
    /// the upstream responds, its `Health` is reset, which ends the new period.
    pub(super) fn record_request(&mut self) {
        if self.skipped_until.is_some_and(|end| end <= Instant::now()) {
            self.skip_for(MAX_SKIP_DURATION.min(self.skip_duration * 3));
        }
    }

    pub(super) fn record_failure(&mut self, was_connected: bool, is_timeout: bool) {
        self.consecutive_failures += 1;
        if !was_connected || self.consecutive_failures >= FAILURES_BEFORE_SKIPPING {
            let after_timeout = self.skip_duration.max(FIRST_SKIP_AFTER_TIMEOUT);
            self.skip_for(if is_timeout { after_timeout } else { SKIP_AFTER_CONNECTION_ERROR });
        }
    }

    fn skip_for(&mut self, duration: Duration) {
        (self.skip_duration, self.skipped_until) = (duration, Some(Instant::now() + duration));
    }
}
