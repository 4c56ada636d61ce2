//! Defines [`Breaker`], a circuit breaker. It rejects a share of new requests, and that share grows as more of the
//! service's recent requests fail.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tower::{Layer, ServiceExt, service_fn};

use super::window::SlidingWindow;
use super::{Clock, SECOND, overloaded_rejection};
use crate::message::RejectionExtension;
use crate::middleware::Deadline;
use crate::middleware::body_timer::BodyTimer;
use crate::middleware::grpc::{GrpcServerError, on_error_in_trailers};
use crate::{HttpService, Inner, IntoResponse, Request, RequestExt, Response, Streaming};

/// How many requests the breaker lets through for each one that succeeds.
const REQUESTS_PER_SUCCESS: f64 = 1.5;
/// The number of recent failures that the breaker ignores. Without this allowance, a few failures on a route with
/// little traffic would make the breaker reject most of that route's requests.
const TOLERATED_FAILURES: f64 = 5.0;
const GRPC_TIMEOUT: http::HeaderName = http::HeaderName::from_static("grpc-timeout");

/// A circuit breaker. When many of a route's recent requests have failed, this layer rejects a share of new requests.
///
/// The breaker counts the requests of the last 10 s, and rejects a new one with the probability
/// `(total - 5 - 1.5 * succeeded) / (total + 1)`. A rejected request gets a 503 with `Retry-After`. At least one
/// request a second is let through. A request counts as failed if its status is 500 or more, its handler panics, its
/// [`Deadline`] expires, or its `grpc-status` reports a server error.
///
/// The breaker ignores failures that a client can cause on a healthy server. These are a client that disconnects, a
/// request body that fails or is slow, the statuses 501 and 505, input that cannot be put into a URL or a header,
/// gRPC's `UNIMPLEMENTED`, and the expiry of a gRPC deadline that the client set.
///
/// Each service that the layer wraps gets its own counts, so add it with `layer_each`:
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
    /// Creates a breaker that uses tokio's clock.
    pub fn new() -> Self {
        Self { clock: Clock::default(), random: Arc::new(fastrand::f64) }
    }

    /// Replaces the breaker's clock, so that a test can control the time.
    ///
    /// ```
    /// let frozen = std::time::Instant::now();
    /// let breaker = tower_trie::middleware::Breaker::new().clock(move || frozen);
    /// ```
    pub fn clock(self, now: impl Fn() -> Instant + Send + Sync + 'static) -> Self {
        Self { clock: Clock::new(now), ..self }
    }

    /// Replaces the source of random numbers from 0 up to 1, so that a test can control which requests are rejected.
    ///
    /// A request is rejected if its number is below the probability of rejection.
    ///
    /// ```
    /// let rejects_whenever_it_may = tower_trie::middleware::Breaker::new().random(|| 0.0);
    /// ```
    pub fn random(self, random: impl Fn() -> f64 + Send + Sync + 'static) -> Self {
        Self { random: Arc::new(random), ..self }
    }
}

impl Default for Breaker {
    fn default() -> Self {
        Self::new()
    }
}

/// The breaker's service is always ready, so that it can reject a request without waiting for the wrapped service.
impl<S: HttpService> Layer<S> for Breaker {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let (total, succeeded) = (SlidingWindow::new(), SlidingWindow::new());
        let (Self { clock, random }, inner) = (self.clone(), Inner::new(inner));
        let state = Arc::new(BreakerState {
            clock,
            random,
            total_requests: total,
            successful_requests: succeeded,
            last_admitted_at: 0.into(),
        });
        Inner::new(service_fn(move |request| state.clone().call(inner.clone(), request)))
    }
}

/// The counts of the last 10 s for one wrapped service.
struct BreakerState {
    clock: Clock,
    random: Arc<dyn Fn() -> f64 + Send + Sync>,
    /// The number of requests that succeeded, failed or were rejected by the breaker. Failures that the client caused
    /// are left out.
    total_requests: SlidingWindow<40, { SECOND / 4 }>,
    successful_requests: SlidingWindow<40, { SECOND / 4 }>,
    last_admitted_at: AtomicU64,
}

impl BreakerState {
    /// Rejects the request, or passes it to `inner` and counts the result.
    async fn call(
        self: Arc<Self>,
        inner: Inner,
        mut request: Request,
    ) -> Result<Response, Infallible> {
        let now = self.clock.now_micros();
        if !self.admits_request(now) {
            self.total_requests.add(now, 1);
            return Ok(overloaded_rejection().into_response());
        }
        let client_set_deadline = request.headers().contains_key(GRPC_TIMEOUT);
        let is_servers_fault = move |error| match error {
            GrpcServerError::UNIMPLEMENTED => false,
            GrpcServerError::DEADLINE_EXCEEDED => !client_set_deadline,
            GrpcServerError(_) => true,
        };
        let mut admitted = AdmittedRequest {
            state: &self,
            started: now,
            deadline: request.extensions().get().map(|Deadline(at)| self.clock.micros_at(*at)),
            deadline_timer: request.extensions().get().cloned(),
            body_timer: BodyTimer::attach(&mut request, None),
            counts_failure_despite_slow_body: request.data::<Streaming>().is_ok(),
            result: RequestResult::NoResponse,
        };
        let mut response = inner.oneshot(request).await?;
        let record = response.extensions().get::<RejectionExtension>();
        let is_client_triggered =
            record.is_some_and(|record| record.rejection.is_client_triggered());
        let grpc_error = GrpcServerError::from_headers(response.headers());
        admitted.result = match (response.status().as_u16(), grpc_error) {
            (..=499, None) => RequestResult::SucceededAt(self.clock.now_micros()),
            (..=499, Some(error)) if is_servers_fault(error) => RequestResult::Failed,
            (..=499 | 501 | 505, _) => RequestResult::CausedByClient,
            _ if is_client_triggered => RequestResult::CausedByClient,
            _ => RequestResult::Failed,
        };
        // A failure is normally ignored if the client was slow to send its body. There are two exceptions. A gRPC error
        // still counts. A failure on a `Streaming` route still counts too, unless it is a 504, because the client can
        // cause that timeout by pausing its stream.
        admitted.counts_failure_despite_slow_body = grpc_error.is_some()
            || admitted.counts_failure_despite_slow_body && response.status() != 504;

        // A gRPC stream reports its result in its trailers, but might stay open for days. So count the request as a
        // success now, and correct the counts later if the trailers report an error.
        if let RequestResult::SucceededAt(counted_at) = admitted.result {
            on_error_in_trailers(&mut response, || {
                let (state, body_timer) = (self.clone(), admitted.body_timer.clone());
                move |error| {
                    state.successful_requests.subtract_one(counted_at);
                    state.total_requests.subtract_one(counted_at);
                    if is_servers_fault(error)
                        && !body_timer.is_some_and(|timer| timer.upload_state().has_failed)
                    {
                        state.total_requests.add(state.clock.now_micros(), 1);
                    }
                }
            });
        }
        Ok(response)
    }

    /// Decides at random whether to let a request through. One request a second always passes, so that the breaker
    /// notices when the service has recovered.
    fn admits_request(&self, now: u64) -> bool {
        let [total, succeeded] = [&self.total_requests, &self.successful_requests]
            .map(|window| window.counts(now).map(f64::from).sum::<f64>());
        let reject_probability =
            (total - TOLERATED_FAILURES - REQUESTS_PER_SUCCESS * succeeded) / (total + 1.0);
        if reject_probability <= 0.0 || (self.random)() >= reject_probability {
            self.last_admitted_at.fetch_max(now, Relaxed);
            return true;
        }
        let claim_trial = |last: u64| (now >= last + SECOND).then_some(now);
        self.last_admitted_at.fetch_update(Relaxed, Relaxed, claim_trial).is_ok()
    }
}

/// A request that the breaker has let through, and its result so far.
///
/// The request is counted only when this value is dropped. The breaker treats every counted request that has not
/// succeeded as a failure. So if a request were counted at its start, it would look like a failure while it ran.
struct AdmittedRequest<'a> {
    state: &'a BreakerState,
    started: u64,
    /// The request's `Deadline`, on the breaker's clock.
    deadline: Option<u64>,
    /// The timer of the timeout that set `deadline`. Time spent on an upload does not count towards that timeout, so
    /// the real deadline is later than `deadline`. This timer reports how much later.
    deadline_timer: Option<BodyTimer>,
    /// Measures how long the wrapped service waits for the request's body.
    body_timer: Option<BodyTimer>,
    /// Whether a failure counts even if the service spent most of its time waiting for the request's body.
    counts_failure_despite_slow_body: bool,
    result: RequestResult,
}

enum RequestResult {
    /// The service responded without an error. The value is the time of the response on the breaker's clock.
    SucceededAt(u64),
    Failed,
    /// The service responded with an error that a client can cause on a healthy server. The breaker does not count the
    /// request.
    CausedByClient,
    /// The service has not responded. If the request ends like this, it was cancelled or it panicked.
    NoResponse,
}

impl AdmittedRequest<'_> {
    fn is_past_deadline(&self, now: u64) -> bool {
        let extension =
            self.deadline_timer.as_ref().map(|timer| timer.upload_state().timeout_extension);
        let extension = extension.unwrap_or_default().as_micros() as u64;
        self.deadline.is_some_and(|deadline| now >= deadline.saturating_add(extension))
    }

    /// Returns `true` if the client's upload is to blame for a failure. That is so if reading the request's body
    /// failed, or if the upload was slow. An upload is slow if the service was still waiting for the body at the end,
    /// or spent more than half of the request's time waiting for it.
    fn is_clients_fault(&self, now: u64) -> bool {
        self.body_timer.as_ref().map(BodyTimer::upload_state).is_some_and(|body| {
            let elapsed = Duration::from_micros(now.saturating_sub(self.started));
            let was_slow = body.was_dropped_while_waiting
                || body.is_waiting_for_client
                || body.waited_for_client > elapsed / 2;
            body.has_failed || was_slow && !self.counts_failure_despite_slow_body
        })
    }
}

impl Drop for AdmittedRequest<'_> {
    fn drop(&mut self) {
        let now = self.state.clock.now_micros();
        let has_failed = match self.result {
            RequestResult::SucceededAt(at) => {
                self.state.successful_requests.add(at, 1);
                return self.state.total_requests.add(at, 1);
            }
            RequestResult::Failed => true,
            RequestResult::CausedByClient => false,
            RequestResult::NoResponse => std::thread::panicking() || self.is_past_deadline(now),
        };
        if has_failed && !self.is_clients_fault(now) {
            self.state.total_requests.add(now, 1);
        }
    }
}

impl fmt::Debug for Breaker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Breaker").finish_non_exhaustive()
    }
}
