//! Defines [`Shedder`], a layer that rejects requests when the CPU is overloaded and more requests are in flight than
//! the service can work on at once.
//!
//! The shedder estimates how many requests the service can work on at once with Little's law: the number of requests in
//! flight equals the request rate times the latency.

use std::convert::Infallible;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Once};
use std::time::Instant;

use tower::{Layer, ServiceExt, service_fn};

use super::cpu::CpuMeter;
use super::priority::{Priority, PriorityRouteDetector, shed_unless_priority};
use super::window::SlidingWindow;
use super::{Clock, SECOND, overloaded_rejection};
use crate::message::DeferredChecks;
use crate::{HttpService, Inner, IntoResponse, Request, RequestExt, Response};

/// The length of one bucket of the sliding windows, and the time between two readings of the CPU.
const BUCKET_MICROS: u64 = SECOND / 10;
/// The fractions of CPU use at which the shedder starts to reject requests. The first value is for ordinary routes, and
/// the second is for routes marked [`Priority`].
const CPU_THRESHOLDS: [f64; 2] = [0.90, 0.95];
/// The time in which a CPU reading loses half its weight in the average. A CPU that goes from idle to full therefore
/// reaches an average of 90% after 0.85 s.
const CPU_HALF_LIFE: f64 = (SECOND / 4) as f64;
/// The weight of the old value in the moving average of requests in flight. The average is updated whenever a request
/// starts or ends.
const IN_FLIGHT_OLD_WEIGHT: f64 = 0.9;
/// The number of requests that the service is assumed to handle at once. This value is used only while no request has
/// been served recently, so that the real capacity cannot be estimated.
const INITIAL_CAPACITY: f64 = 10.0;

/// A load shedder. When the CPU is overloaded, this layer responds with a 503 to requests that would only wait in a
/// queue.
///
/// The shedder estimates the service's capacity, which is the number of requests that it can work on at once. The
/// estimate is the highest request rate of the last 5 s, multiplied by the lowest mean latency of that period. A
/// request is rejected if CPU use reached 90% within the last second, and both the current and the average number of
/// requests in flight exceed the capacity.
///
/// On Linux, CPU use is measured relative to the cgroup's quota and to the cores that the process is allowed to use. If
/// CPU use cannot be read, as on other systems, the shedder logs one warning and rejects nothing. In that case, supply
/// your own measurement with [`cpu`](Self::cpu).
///
/// ```
/// use tower_trie::middleware::{Priority, Shedder};
/// use tower_trie::{Group, Route};
///
/// let shop = Group::new().layer(Shedder::new()).route(Route::post("/pay", async || {}).data(Priority));
/// ```
#[derive(Clone, Default)]
#[must_use = "a layer does nothing until it is added to a group"]
pub struct Shedder {
    clock: Clock,
    read_cpu: Option<Arc<ReadCpu>>,
}

type ReadCpu = dyn Fn() -> Option<f64> + Send + Sync;

impl Shedder {
    /// Creates a shedder that uses tokio's clock and reads the system's CPU use.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces the shedder's clock, so that a test can control the time.
    pub fn clock(self, now: impl Fn() -> Instant + Send + Sync + 'static) -> Self {
        Self { clock: Clock::new(now), ..self }
    }

    /// Replaces the function that reads CPU use, for a test or for a system other than Linux.
    ///
    /// `read` returns the share of the CPU that was used since its last call, from 0 to 1, or `None` if that is
    /// unknown. The shedder calls it at most every 100 ms, during a request, and averages the results.
    ///
    /// ```
    /// let always_full = tower_trie::middleware::Shedder::new().cpu(|| Some(1.0));
    /// ```
    pub fn cpu(self, read: impl Fn() -> Option<f64> + Send + Sync + 'static) -> Self {
        Self { read_cpu: Some(Arc::new(read)), ..self }
    }
}

/// The shedder's service is always ready. A request that waits for an inner layer, such as a concurrency limit,
/// therefore waits inside the shedder and counts as in flight.
impl<S: HttpService> Layer<S> for Shedder {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let state = Arc::new(ShedderState {
            clock: self.clock.clone(),
            priority_detector: PriorityRouteDetector::default(),
            read_cpu: self.read_cpu.clone().unwrap_or_else(|| {
                let meter = CpuMeter::new("/".into());
                Arc::new(move || meter.read(Instant::now()))
            }),
            average_cpu: MovingAverage::default(),
            cpu_read_at: AtomicU64::new(self.clock.now_micros()),
            unreadable_cpu_warning: Once::new(),
            in_flight: AtomicU64::new(0),
            average_in_flight: MovingAverage::default(),
            cpu_full_until: Default::default(),
            served_requests: SlidingWindow::new(),
            total_latency: SlidingWindow::new(),
        });
        let inner = Inner::new(inner);
        Inner::new(service_fn(move |request| state.clone().call(inner.clone(), request)))
    }
}

/// The recent CPU use, rate and latency of one wrapped service.
struct ShedderState {
    clock: Clock,
    priority_detector: PriorityRouteDetector,
    read_cpu: Arc<ReadCpu>,
    average_cpu: MovingAverage,
    cpu_read_at: AtomicU64,
    unreadable_cpu_warning: Once,
    in_flight: AtomicU64,
    average_in_flight: MovingAverage,
    /// For each of `CPU_THRESHOLDS`, the time until which the CPU counts as full. That is one second after CPU use was
    /// last above the threshold. Without this delay, shedding would lower CPU use and switch itself off while the
    /// overload continued.
    cpu_full_until: [AtomicU64; 2],
    /// The number of requests that got a status below 500.
    served_requests: SlidingWindow<50, BUCKET_MICROS>,
    /// The sum of the latencies, in microseconds, of the requests in `served_requests`.
    total_latency: SlidingWindow<50, BUCKET_MICROS>,
}

impl ShedderState {
    /// Sheds the request, or passes it to `inner` and measures its latency.
    async fn call(
        self: Arc<Self>,
        inner: Inner,
        mut request: Request,
    ) -> Result<Response, Infallible> {
        let (now, is_priority) = (self.clock.now_micros(), request.data::<Priority>().is_ok());
        self.update_cpu_use(now);
        let is_full_for =
            |is_priority| now < self.cpu_full_until[usize::from(is_priority)].load(Relaxed);
        let is_cpu_full = is_full_for(is_priority);
        let should_shed = is_cpu_full && self.is_over_capacity(now);
        if should_shed {
            if is_full_for(true) || !self.priority_detector.may_have_priority(&request) {
                return Ok(overloaded_rejection().into_response());
            }
            DeferredChecks::add(&mut request, shed_unless_priority);
        } else {
            self.priority_detector.detect_priority_routes(&mut request, now);
        }
        let _in_flight = InFlightGuard::new(&self);
        if is_cpu_full && !should_shed {
            // If a handler never awaits, each thread has only one request in flight. The other requests wait in tokio's
            // run queue, where the shedder cannot count them. Yield once, so that those requests enter the shedder and
            // are counted as in flight.
            tokio::task::yield_now().await;
        }
        // Start timing after the yield, so that the latency excludes time in tokio's run queue. A higher latency would
        // raise the estimated capacity. The shedder would then admit more requests, and the queue would grow further.
        let started = self.clock.now_micros();
        let response = inner.oneshot(request).await?;
        if response.status().as_u16() < 500 {
            let now = self.clock.now_micros();
            self.total_latency.add(now, now.saturating_sub(started).try_into().unwrap_or(u32::MAX));
            self.served_requests.add(now, 1);
        }
        Ok(response)
    }

    /// Measures CPU use and updates its average, if the last measurement is at least `BUCKET_MICROS` old. If several
    /// requests arrive at once, only one of them measures.
    fn update_cpu_use(&self, now: u64) {
        let claim = |last: u64| (now >= last + BUCKET_MICROS).then_some(now);
        if let Ok(last) = self.cpu_read_at.fetch_update(Relaxed, Relaxed, claim) {
            let reading =
                (self.read_cpu)().filter(|share| share.is_finite()).unwrap_or_else(|| {
                    self.unreadable_cpu_warning
                        .call_once(|| tracing::warn!("CPU use cannot be read, so no load is shed"));
                    0.0
                });
            let old_weight = (-((now - last) as f64) / CPU_HALF_LIFE).exp2();
            self.average_cpu.add_sample(reading.clamp(0.0, 1.0), old_weight);
            for (cpu_full_until, threshold) in self.cpu_full_until.iter().zip(CPU_THRESHOLDS) {
                if self.average_cpu.get() >= threshold {
                    cpu_full_until.store(now + SECOND, Relaxed);
                }
            }
        }
    }

    fn is_over_capacity(&self, now: u64) -> bool {
        // Skip the newest bucket: it is still filling, so its rate would be too low.
        let buckets = self.served_requests.counts(now).zip(self.total_latency.counts(now)).skip(1);
        let rates_and_latencies = buckets
            .filter(|&(served, _)| served > 0)
            .map(|(served, latency)| (f64::from(served), f64::from(latency) / f64::from(served)));
        let best = rates_and_latencies.reduce(|a, b| (a.0.max(b.0), a.1.min(b.1)));
        let capacity = best.map_or(INITIAL_CAPACITY, |(rate, latency)| {
            (rate * latency / BUCKET_MICROS as f64).max(1.0)
        });
        self.in_flight.load(Relaxed) as f64 > capacity && self.average_in_flight.get() > capacity
    }
}

/// Counts a request as in flight until it is dropped.
struct InFlightGuard<'a>(&'a ShedderState);

impl<'a> InFlightGuard<'a> {
    fn new(state: &'a ShedderState) -> Self {
        let in_flight = state.in_flight.fetch_add(1, Relaxed) + 1;
        state.average_in_flight.add_sample(in_flight as f64, IN_FLIGHT_OLD_WEIGHT);
        Self(state)
    }
}

impl Drop for InFlightGuard<'_> {
    fn drop(&mut self) {
        let in_flight = self.0.in_flight.fetch_sub(1, Relaxed) - 1;
        self.0.average_in_flight.add_sample(in_flight as f64, IN_FLIGHT_OLD_WEIGHT);
    }
}

/// An exponential moving average, stored as the bits of an `f64`. Concurrent updates may lose a sample, which changes
/// the average too little to be worth a lock.
#[derive(Default)]
struct MovingAverage(AtomicU64);

impl MovingAverage {
    fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    fn add_sample(&self, sample: f64, old_weight: f64) {
        self.0.store((old_weight * self.get() + (1.0 - old_weight) * sample).to_bits(), Relaxed);
    }
}

impl fmt::Debug for Shedder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shedder").finish_non_exhaustive()
    }
}
