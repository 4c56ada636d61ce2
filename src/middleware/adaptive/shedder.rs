//! A load shedder by Little's law.

use std::convert::Infallible;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Once};
use std::time::Instant;

use tower::{Layer, ServiceExt, service_fn};

use super::cpu::Meter;
use super::priority::{HiddenRouters, Priority, shed_unless_priority};
use super::window::Window;
use super::{Clock, SECOND, overloaded};
use crate::message::DeferredChecks;
use crate::{HttpService, Inner, IntoResponse, Request, RequestExt, Response};

const BUCKET: u64 = SECOND / 10;
/// For ordinary routes, and for those with [`Priority`].
const CPU_THRESHOLDS: [f64; 2] = [0.90, 0.95];
/// A reading's weight halves in this time, so a full CPU shows as 90% after 0.85 s.
const CPU_HALF_LIFE: f64 = (SECOND / 4) as f64;
/// The weight of the past in the smoothed number in flight, at each arrival and departure.
const IN_FLIGHT_MEMORY: f64 = 0.9;
/// The capacity until a request has been served.
const FIRST_CAPACITY: f64 = 10.0;

/// A load shedder for a group: when the CPU is full, it answers 503 to what would only queue.
///
/// Its capacity is the best rate of the last 5 s times their best mean latency. It sheds when CPU
/// use was 90% or more within the last second, and both the present and the smoothed number in
/// flight exceed that capacity.
///
/// CPU use is read on Linux, against the cgroup's quota and the cores that the process may use.
/// Where it cannot be read, the shedder logs one warning and sheds nothing; give it [`cpu`](Self::cpu).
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
    cpu: Option<Arc<ReadCpu>>,
}

type ReadCpu = dyn Fn() -> Option<f64> + Send + Sync;

impl Shedder {
    /// A shedder on tokio's clock and the system's CPU use.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces the clock.
    pub fn clock(self, now: impl Fn() -> Instant + Send + Sync + 'static) -> Self {
        Self { clock: Clock::new(now), ..self }
    }

    /// Replaces the reading of CPU use since the last reading, from 0 to 1, or `None` if unknown.
    /// A request takes one at most every 100 ms, and the shedder smooths them.
    pub fn cpu(self, read: impl Fn() -> Option<f64> + Send + Sync + 'static) -> Self {
        Self { cpu: Some(Arc::new(read)), ..self }
    }
}

/// It is always ready, so that requests which wait further in count as in flight.
impl<S: HttpService> Layer<S> for Shedder {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let state = Arc::new(State {
            clock: self.clock.clone(),
            hidden_routers: HiddenRouters::default(),
            read_cpu: self.cpu.clone().unwrap_or_else(|| {
                let meter = Meter::new("/".into());
                Arc::new(move || meter.read(Instant::now()))
            }),
            cpu: Smoothed::default(),
            cpu_read_at: AtomicU64::new(self.clock.micros()),
            warned: Once::new(),
            in_flight: AtomicU64::new(0),
            usually_in_flight: Smoothed::default(),
            hot_until: Default::default(),
            served: Window::new(),
            latency: Window::new(),
        });
        let inner = Inner::new(inner);
        Inner::new(service_fn(move |request| state.clone().guard(inner.clone(), request)))
    }
}

struct State {
    clock: Clock,
    hidden_routers: HiddenRouters,
    read_cpu: Arc<ReadCpu>,
    cpu: Smoothed,
    cpu_read_at: AtomicU64,
    warned: Once,
    in_flight: AtomicU64,
    usually_in_flight: Smoothed,
    /// A second after the CPU was last seen over each threshold. Shedding itself lowers the reading.
    hot_until: [AtomicU64; 2],
    served: Window<50, BUCKET>,
    /// The sum over those served.
    latency: Window<50, BUCKET>,
}

impl State {
    async fn guard(
        self: Arc<Self>,
        inner: Inner,
        mut request: Request,
    ) -> Result<Response, Infallible> {
        let (now, class) = (self.clock.micros(), usize::from(request.data::<Priority>().is_ok()));
        self.read_cpu(now);
        let is_hot = now < self.hot_until[class].load(Relaxed);
        let is_excess = is_hot && self.is_over_capacity(now);
        if is_excess {
            let serves_priority = now >= self.hot_until[1].load(Relaxed);
            if !(serves_priority && self.hidden_routers.may_have_priority(&request)) {
                return Ok(overloaded().into_response());
            }
            DeferredChecks::add(&mut request, shed_unless_priority);
        } else {
            self.hidden_routers.send_probe(&mut request, now);
        }
        let _flight = Flight::begin(&self);
        if is_hot && !is_excess {
            // A handler that never awaits is alone in flight on its thread, while the queue grows
            // unseen in the runtime. Yielding once lets that queue reach the check above.
            tokio::task::yield_now().await;
        }
        // From here, so that the wait above does not raise the capacity that causes it.
        let started = self.clock.micros();
        let response = inner.oneshot(request).await?;
        if response.status().as_u16() < 500 {
            let now = self.clock.micros();
            self.latency.add(now, now.saturating_sub(started).try_into().unwrap_or(u32::MAX));
            self.served.add(now, 1);
        }
        Ok(response)
    }

    fn read_cpu(&self, now: u64) {
        let claim = |last: u64| (now >= last + BUCKET).then_some(now);
        if let Ok(last) = self.cpu_read_at.fetch_update(Relaxed, Relaxed, claim) {
            let reading = (self.read_cpu)().filter(|it| it.is_finite()).unwrap_or_else(|| {
                self.warned
                    .call_once(|| tracing::warn!("CPU use cannot be read, so no load is shed"));
                0.0
            });
            self.cpu
                .blend(reading.clamp(0.0, 1.0), (-((now - last) as f64) / CPU_HALF_LIFE).exp2());
            for (hot_until, threshold) in self.hot_until.iter().zip(CPU_THRESHOLDS) {
                if self.cpu.get() >= threshold {
                    hot_until.store(now + SECOND, Relaxed);
                }
            }
        }
    }

    fn is_over_capacity(&self, now: u64) -> bool {
        // The present bucket is not over, so its rate would read low.
        let buckets =
            self.served.counts(now).zip(self.latency.counts(now)).skip(1).filter(|it| it.0 > 0);
        let (most, least) = buckets.fold((0, f64::INFINITY), |(most, least), (served, latency)| {
            (most.max(served), least.min(f64::from(latency) / f64::from(served)))
        });
        let capacity = if most == 0 {
            FIRST_CAPACITY
        } else {
            (f64::from(most) * least / BUCKET as f64).max(1.0)
        };
        self.in_flight.load(Relaxed) as f64 > capacity && self.usually_in_flight.get() > capacity
    }
}

struct Flight<'a>(&'a State);

impl<'a> Flight<'a> {
    fn begin(state: &'a State) -> Self {
        let in_flight = state.in_flight.fetch_add(1, Relaxed) + 1;
        state.usually_in_flight.blend(in_flight as f64, IN_FLIGHT_MEMORY);
        Self(state)
    }
}

impl Drop for Flight<'_> {
    fn drop(&mut self) {
        let in_flight = self.0.in_flight.fetch_sub(1, Relaxed) - 1;
        self.0.usually_in_flight.blend(in_flight as f64, IN_FLIGHT_MEMORY);
    }
}

/// A moving average. Threads may overwrite each other's samples, which an average can spare.
#[derive(Default)]
struct Smoothed(AtomicU64);

impl Smoothed {
    fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    fn blend(&self, sample: f64, memory: f64) {
        self.0.store((memory * self.get() + (1.0 - memory) * sample).to_bits(), Relaxed);
    }
}

impl fmt::Debug for Shedder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shedder").finish_non_exhaustive()
    }
}
