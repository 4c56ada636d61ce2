//! Passive health checks. An upstream that fails *rests*: for a while it gets no requests, unless all the
//! other upstreams are resting too.

use std::time::Duration;

use tokio::time::Instant;

/// How many requests in a row must fail before an upstream rests. One slow request, or one stale
/// connection, does not show that the upstream is down.
const FAILURES_BEFORE_REST: usize = 3;
/// How long an upstream is skipped after a refused or broken connection. Such an attempt fails at once
/// and costs the client little, so this time does not grow.
const REST_AFTER_CONNECTION_ERROR: Duration = Duration::from_secs(2);
/// How long an upstream is first skipped after timeouts. The time triples with each further attempt,
/// because each one makes a client wait.
const FIRST_REST_AFTER_TIMEOUT: Duration = Duration::from_secs(5);
const LONGEST_REST: Duration = Duration::from_secs(60);

/// An upstream's failures since its last response, and how long it is skipped ("rests") because of them.
#[derive(Default)]
pub(super) struct Health {
    consecutive_failures: usize,
    rest_duration: Duration,
    /// The time until which the upstream gets no requests. It may be in the past.
    pub(super) rests_until: Option<Instant>,
}

impl Health {
    /// Records that a request is sent to the upstream. The first request after a rest is a trial, and
    /// starts a longer rest at once, so that other requests do not pile up on an upstream that is still down.
    pub(super) fn record_request(&mut self) {
        if self.rests_until.is_some_and(|end| end <= Instant::now()) {
            self.rest_for(LONGEST_REST.min(self.rest_duration * 3));
        }
    }

    pub(super) fn record_failure(&mut self, was_connected: bool, is_timeout: bool) {
        self.consecutive_failures += 1;
        if !was_connected || self.consecutive_failures >= FAILURES_BEFORE_REST {
            let after_timeout = self.rest_duration.max(FIRST_REST_AFTER_TIMEOUT);
            self.rest_for(if is_timeout { after_timeout } else { REST_AFTER_CONNECTION_ERROR });
        }
    }

    fn rest_for(&mut self, duration: Duration) {
        (self.rest_duration, self.rests_until) = (duration, Some(Instant::now() + duration));
    }
}
