//! A circuit breaker by adaptive throttling.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tower::{Layer, ServiceExt, service_fn};

use super::window::Window;
use super::{Clock, SECOND, overloaded};
use crate::message::RejectionRecord;
use crate::middleware::Deadline;
use crate::middleware::arrival::Arrival;
use crate::middleware::grpc::{self, Fault};
use crate::{HttpService, Inner, IntoResponse, Request, RequestExt, Response, Streaming};

/// How many requests may be sent for each that succeeds.
const K: f64 = 1.5;
/// Failures that are forgiven, so that a quiet route is not cut off by a few.
const GRACE: f64 = 5.0;
const GRPC_TIMEOUT: http::HeaderName = http::HeaderName::from_static("grpc-timeout");

/// A circuit breaker that refuses more of a route's requests the more of them fail.
///
/// Over the last 10 s it refuses with the probability `(total - 5 - 1.5 * accepted) / (total + 1)`,
/// with a 503 and `Retry-After`, but passes at least one request a second. A status of 500 or
/// more, a panic, a passed [`Deadline`] and a `grpc-status` that is the server's fault are failures.
///
/// What a client can cause alone is not counted: leaving, a body that fails or is slow, a 501, a
/// 505, a value that cannot go into a URL or a header, and gRPC's `UNIMPLEMENTED` and own deadline.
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
        mut request: Request,
    ) -> Result<Response, Infallible> {
        let now = self.sources.clock.micros();
        if !self.admits(now) {
            self.total.add(now, 1);
            return Ok(overloaded().into_response());
        }
        let deadline = request.extensions().get().map(|Deadline(at)| self.sources.clock.at(*at));
        let sets_deadline = request.headers().contains_key(GRPC_TIMEOUT);
        let is_ours = move |fault| match fault {
            Fault::UNIMPLEMENTED => false,
            Fault::DEADLINE_EXCEEDED => !sets_deadline,
            _ => true,
        };
        let mut attempt = Attempt {
            state: &self,
            started: now,
            deadline,
            extends_deadline: request.extensions().get().cloned(),
            body: Arrival::watch(&mut request, None),
            may_pause: request.data::<Streaming>().is_ok(),
            end: End::Dropped,
        };
        let mut response = inner.oneshot(request).await?;
        let is_client_triggered = response
            .extensions()
            .get::<RejectionRecord>()
            .is_some_and(|it| it.rejection.is_client_triggered());
        let fault = Fault::of(response.headers());
        attempt.end = match (response.status().as_u16(), fault) {
            (..=499, None) => End::Succeeded(self.sources.clock.micros()),
            (..=499, Some(fault)) if is_ours(fault) => End::Failed,
            (..=499 | 501 | 505, _) => End::Provoked,
            _ if is_client_triggered => End::Provoked,
            _ => End::Failed,
        };
        // A call has its status whatever its pace, and a 504 is what a pause does to a timeout.
        attempt.may_pause = fault.is_some() || attempt.may_pause && response.status() != 504;

        // A stream may stay open for days, so it counts as sound until it shows otherwise.
        if let End::Succeeded(counted_at) = attempt.end {
            grpc::on_late_fault(&mut response, || {
                let (state, body) = (self.clone(), attempt.body.clone());
                move |fault| {
                    state.accepted.take_back(counted_at);
                    state.total.take_back(counted_at);
                    if is_ours(fault) && !body.is_some_and(|it| it.progress().has_failed) {
                        state.total.add(state.sources.clock.micros(), 1);
                    }
                }
            });
        }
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
    started: u64,
    deadline: Option<u64>,
    /// The body as `defaults()` sees it, further out.
    extends_deadline: Option<Arrival>,
    body: Option<Arrival>,
    /// Whether a slow body is no excuse for a failure.
    may_pause: bool,
    end: End,
}

enum End {
    /// At this time.
    Succeeded(u64),
    Failed,
    Provoked,
    Dropped,
}

impl Attempt<'_> {
    fn is_overdue(&self, now: u64) -> bool {
        let waited = self.extends_deadline.as_ref().map(|it| it.progress().waited);
        self.deadline.is_some_and(|it| now >= it + waited.unwrap_or_default().as_micros() as u64)
    }

    /// Whether the client's body failed, or took most of the time.
    fn blames_client(&self, now: u64) -> bool {
        self.body.as_ref().map(Arrival::progress).is_some_and(|body| {
            let elapsed = Duration::from_micros(now.saturating_sub(self.started));
            let is_awaited = body.was_given_up || body.waiting_since.is_some();
            body.has_failed || !self.may_pause && (is_awaited || body.waited > elapsed / 2)
        })
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        let now = self.state.sources.clock.micros();
        let has_failed = match self.end {
            End::Succeeded(at) => {
                self.state.accepted.add(at, 1);
                return self.state.total.add(at, 1);
            }
            End::Failed => true,
            End::Provoked => false,
            End::Dropped => std::thread::panicking() || self.is_overdue(now),
        };
        if has_failed && !self.blames_client(now) {
            self.state.total.add(now, 1);
        }
    }
}

impl fmt::Debug for Breaker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Breaker").finish_non_exhaustive()
    }
}
