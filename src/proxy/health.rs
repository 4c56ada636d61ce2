//! When an upstream rests, which means that it gets no requests while another upstream is up.

use std::time::Duration;

use tokio::time::Instant;

/// One slow request, or one stale connection, is no sign of a dead upstream.
const FAILURES_BEFORE_REST: usize = 3;
/// The rest after a refused or broken connection. It need not grow, since such a try fails at once.
const SHORT_REST: Duration = Duration::from_secs(2);
/// The first rest after a timeout. It triples with each trial, since each makes a client wait.
const TIMEOUT_REST: Duration = Duration::from_secs(5);
const LONGEST_REST: Duration = Duration::from_secs(60);

/// An upstream's failures since its last response.
#[derive(Default)]
pub(super) struct Health {
    failures: usize,
    /// The length of the latest rest.
    rest: Duration,
    /// The end of the latest rest, which may have passed.
    pub(super) rests_until: Option<Instant>,
}

impl Health {
    /// The first request after a rest is a trial. The next rest begins with it, so that no other
    /// request waits on the upstream until it has responded.
    pub(super) fn note_request(&mut self) {
        if self.rests_until.is_some_and(|end| end <= Instant::now()) {
            self.rest_for(LONGEST_REST.min(self.rest * 3));
        }
    }

    pub(super) fn note_failure(&mut self, was_connected: bool, is_timeout: bool) {
        self.failures += 1;
        if !was_connected || self.failures >= FAILURES_BEFORE_REST {
            self.rest_for(if is_timeout { self.rest.max(TIMEOUT_REST) } else { SHORT_REST });
        }
    }

    fn rest_for(&mut self, rest: Duration) {
        (self.rest, self.rests_until) = (rest, Some(Instant::now() + rest));
    }
}
