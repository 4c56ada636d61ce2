//! A circuit breaker by adaptive throttling.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use tower::{Layer, ServiceExt, service_fn};

use super::window::Window;
use super::{Clock, SECOND, refusal};
use crate::middleware::Deadline;
use crate::{HttpService, Inner, Request, Response};

/// How many requests may be sent for each that succeeds.
const K: f64 = 1.5;
/// Failures that are forgiven, so that a quiet route is not cut off by a few.
const GRACE: f64 = 5.0;

/// A circuit breaker that refuses more of a route's requests the more of them fail.
///
/// Over the last 10 s it refuses with the probability `(total - 5 - 1.5 * accepted) / (total + 1)`,
/// with a 503 and `Retry-After`, but passes at least one request a second. A status of 500 or
/// more, a panic and a passed [`Deadline`] are failures. A request whose client left is not counted.
///
/// Each service that it wraps gets its own counts, so add it with `layer_each`:
///
/// ```
/// use tower_trie::middleware::Breaker;
///
/// let api = tower_trie::Group::new().layer_each(|_| Breaker::new());
/// ```
#[derive(Clone)]
#[must_use = "a layer does nothing until it is added to a group"]
pub struct Breaker {
    clock: Clock,
    random: Arc<dyn Fn() -> f64 + Send + Sync>,
}

impl Breaker {
    /// A breaker on tokio's clock.
    pub fn new() -> Self {
        Self { clock: Clock::default(), random: Arc::new(fastrand::f64) }
    }

    /// Replaces the clock.
    pub fn clock(self, now: impl Fn() -> Instant + Send + Sync + 'static) -> Self {
        Self { clock: Clock::new(now), ..self }
    }

    /// Replaces the source of numbers from 0 up to 1. One below the probability is a refusal.
    pub fn random(self, random: impl Fn() -> f64 + Send + Sync + 'static) -> Self {
        Self { random: Arc::new(random), ..self }
    }
}

impl Default for Breaker {
    fn default() -> Self {
        Self::new()
    }
}

/// It is always ready, so that a refusal waits for nothing.
impl<S: HttpService> Layer<S> for Breaker {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let (total, accepted) = (Window::new(), Window::new());
        let state = Arc::new(State {
            sources: self.clone(),
            total,
            accepted,
            last_passed: AtomicU64::new(0),
        });
        let inner = Inner::new(inner);
        Inner::new(service_fn(move |request| state.clone().guard(inner.clone(), request)))
    }
}

struct State {
    sources: Breaker,
    total: Window<40, { SECOND / 4 }>,
    accepted: Window<40, { SECOND / 4 }>,
    last_passed: AtomicU64,
}

impl State {
    async fn guard(
        self: Arc<Self>,
        inner: Inner,
        request: Request,
    ) -> Result<Response, Infallible> {
        let now = self.sources.clock.micros();
        if !self.admits(now) {
            self.total.add(now, 1);
            return Ok(refusal());
        }
        let deadline = request.extensions().get().map(|Deadline(at)| self.sources.clock.at(*at));
        let mut attempt = Attempt { state: &self, deadline, has_succeeded: None };
        let response = inner.oneshot(request).await?;
        attempt.has_succeeded = Some(response.status().as_u16() < 500);
        Ok(response)
    }

    fn admits(&self, now: u64) -> bool {
        let [total, accepted] =
            [&self.total, &self.accepted].map(|it| it.counts(now).map(f64::from).sum::<f64>());
        let refuses = (total - GRACE - K * accepted) / (total + 1.0);
        if refuses <= 0.0 || (self.sources.random)() >= refuses {
            self.last_passed.fetch_max(now, Relaxed);
            return true;
        }
        let probe = |last: u64| (now >= last + SECOND).then_some(now);
        self.last_passed.fetch_update(Relaxed, Relaxed, probe).is_ok()
    }
}

/// Counted when it ends: counting it at its start would make slow successes look like failures.
struct Attempt<'a> {
    state: &'a State,
    deadline: Option<u64>,
    has_succeeded: Option<bool>,
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        let now = self.state.sources.clock.micros();
        if self.has_succeeded == Some(true) {
            self.state.accepted.add(now, 1);
        }
        if self.has_succeeded.is_some()
            || std::thread::panicking()
            || self.deadline.is_some_and(|it| now >= it)
        {
            self.state.total.add(now, 1);
        }
    }
}

impl fmt::Debug for Breaker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Breaker").finish_non_exhaustive()
    }
}
