//! The timeout of `defaults()` and of a [`TimeLimit`].
//!
//! One time limit is applied separately to the server and to the client. If the server works for longer than the limit
//! after it read the latest chunk of the request's body, the response is a 504. If the client's upload falls behind the
//! minimum rate by more than the limit, the response is a 408.
//!
//! Timeouts can be nested, for example when `defaults()` wraps a mounted router whose route has a `TimeLimit`. The
//! inner timeout must apply even if it is the longer one. So it suspends the outer timeouts, which it finds in the
//! request's [`OuterTimeouts`].

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use http_body_util::BodyExt;
use smallvec::SmallVec;
use tokio::time::{Instant, Sleep};
use tower::timeout::error::Elapsed;
use tower::{BoxError, service_fn};

use crate::message::Matched;
use crate::middleware::Deadline;
use crate::middleware::body_timer::BodyTimer;
use crate::router::compile::BuiltInDataMarker;
use crate::stack::BoxedService;
use crate::{Body, Inner, Rejection, Request};

/// The inverse of the default minimum rate of a request's body, which is 1,000 bytes a second.
pub(super) const DEFAULT_TIME_PER_BYTE: Duration = Duration::from_millis(1);

/// The shortest time to sleep before checking a paused clock again.
///
/// A timeout has two clocks: the client's runs while the server waits for the request's body, and the server's runs at
/// all other times. A paused clock can resume without waking this task, so the task must check it periodically. This
/// minimum prevents a busy loop when the paused clock has almost no time left.
const MIN_RECHECK_INTERVAL: Duration = Duration::from_millis(50);

/// Limits how long the server can take to produce a response's status and headers. Pass it to `data` on a group or a
/// route.
///
/// A request that takes longer gets a 504. If several are set, the innermost `TimeLimit` applies. It works without any
/// layer. It overrides the timeout of [`defaults`](super::defaults), even when it is set inside a mounted router. The
/// response's body is not timed, so event streams and upgraded connections stay open.
///
/// The timeout restarts whenever the handler reads a chunk of the request's body, and time spent waiting for a chunk
/// does not count. Slow uploads are limited separately: if an upload falls behind the [minimum
/// rate](super::Defaults::min_body_rate) by this duration, the request gets a 408. That rule does not apply to a
/// [`Streaming`](crate::Streaming) route.
///
/// ```
/// use std::time::Duration;
/// use tower_trie::Group;
/// use tower_trie::middleware::TimeLimit;
///
/// let reports = Group::new().data(TimeLimit(Duration::from_secs(120)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeLimit(pub Duration);

/// Tells `Router::new` to wrap the routes that have a [`TimeLimit`] in a timeout layer. If those routes also have
/// `defaults()`, then the timeout of `defaults()` takes over, so that the 504 appears in the access log.
pub(crate) const TIME_LIMIT_MARKER: BuiltInDataMarker = BuiltInDataMarker {
    outer_layer: Some(with_time_limit),
    ..BuiltInDataMarker::of::<TimeLimit>()
};

fn with_time_limit(inner: Inner) -> BoxedService {
    BoxedService::new(service_fn(move |mut request: Request| {
        let outer = request.extensions().get::<OuterTimeouts>();
        let time_per_byte = outer.map_or(DEFAULT_TIME_PER_BYTE, |outer| outer.time_per_byte);
        let mut timeout = Timeout::start(&mut request, TimeLimit(Duration::MAX), time_per_byte);
        let mut future = inner.clone().forward(request);
        poll_fn(move |cx| match future.poll_unpin(cx) {
            Poll::Ready(Ok(response)) => Poll::Ready(Ok(response)),
            Poll::Pending => timeout.poll_expired(cx).map(Err),
        })
    }))
}

/// A request extension with the timeouts that outer layers have started, so that a route's own [`TimeLimit`] can
/// suspend them.
#[derive(Clone, Default)]
struct OuterTimeouts {
    timers: SmallVec<[BodyTimer; 2]>,
    /// The time that an upload is allowed for each byte, as set by the innermost of these timeouts. It is the inverse
    /// of the minimum upload rate.
    time_per_byte: Duration,
    /// The request's `Deadline`, if one of the outer timeouts set it. An inner `TimeLimit` removes this deadline when
    /// it suspends those timeouts. A deadline that a user's layer set must stay in force, so it is not recorded here.
    deadline: Option<Deadline>,
}

/// The running timeout of one request.
pub(super) struct Timeout {
    limit: Duration,
    started: Instant,
    /// Measures the time that does not count towards the limit, such as waiting for an upload. `None` if the whole body
    /// has arrived and no inner `TimeLimit` can suspend this timeout.
    body_timer: Option<BodyTimer>,
    /// The timers of the outer timeouts that this timeout has suspended. They resume when this `Timeout` is dropped.
    suspended_outer_timers: SmallVec<[BodyTimer; 2]>,
    /// The tokio timer. It is created only if the response is not ready at the first poll.
    sleep: Option<Pin<Box<Sleep>>>,
}

impl Timeout {
    /// Starts a timeout for the request. If the route has a [`TimeLimit`], the timeout uses that limit and suspends the
    /// timeouts of outer layers. Otherwise it uses `default_limit`, and the outer timeouts keep running too.
    pub(super) fn start(
        request: &mut Request,
        default_limit: TimeLimit,
        time_per_byte: Duration,
    ) -> Self {
        let (started, mut timer) =
            (Instant::now(), BodyTimer::attach(request, Some(time_per_byte)));
        let extensions = request.extensions_mut();
        let matched = Matched::of(extensions);
        let stated_limit = matched.and_then(Matched::data).copied();
        let is_final_match = matched.is_some_and(Matched::is_final_match);
        let replaced: OuterTimeouts =
            stated_limit.and_then(|_| extensions.remove()).unwrap_or_default();
        replaced
            .timers
            .iter()
            .for_each(|timer| timer.update(|upload| upload.inner_timeout_count += 1));
        if replaced.deadline.is_some() && replaced.deadline == extensions.get().copied() {
            extensions.remove::<Deadline>();
        }

        // Set the request's `Deadline` only if this timeout expires before the deadline that the request already has.
        let TimeLimit(limit) = stated_limit.unwrap_or(default_limit);
        let deadline = started.checked_add(limit).map(|at| Deadline(at.into_std()));
        let deadline =
            deadline.filter(|own| extensions.get().is_none_or(|Deadline(at)| own.0 < *at));
        // Adding this timeout to `OuterTimeouts` allocates, so do it only if an inner timeout may need to suspend this
        // one.
        if stated_limit.is_some() || !is_final_match {
            let outer = extensions.get_or_insert_default::<OuterTimeouts>();
            outer.timers.push(timer.get_or_insert_with(|| BodyTimer::new(started)).clone());
            (outer.time_per_byte, outer.deadline) = (time_per_byte, deadline.or(outer.deadline));
        }
        if let Some(deadline) = deadline {
            extensions.insert(deadline);
            // Code that reads the `Deadline` extends it by the upload time, which it gets from the `BodyTimer`
            // extension. Both extensions must come from the same timeout, so replace the timer too.
            match &timer {
                Some(timer) => extensions.insert(timer.clone()),
                None => extensions.remove(),
            };
        }
        Self {
            limit,
            started,
            body_timer: timer,
            suspended_outer_timers: replaced.timers,
            sleep: None,
        }
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Returns an error when the time is up: tower's `Elapsed` if the server was too slow, or a 408 if the client was.
    pub(super) fn poll_expired(&mut self, cx: &mut Context<'_>) -> Poll<BoxError> {
        loop {
            // Poll the `Sleep` only if its deadline is still in the future. Once a busy handler has used up the task's
            // cooperative scheduling budget, tokio reports a `Sleep` as pending even after its deadline. Polling it
            // then would hide the timeout.
            if let Some(sleep) =
                self.sleep.as_mut().filter(|sleep| Instant::now() < sleep.deadline())
            {
                ready!(sleep.as_mut().poll(cx));
            }
            let upload = self.body_timer.as_ref().map(BodyTimer::upload_state).unwrap_or_default();
            let server_time = self.elapsed().saturating_sub(upload.timeout_extension);
            let server_left = self.limit.saturating_sub(server_time);
            let client_left = self.limit.saturating_sub(upload.lag_behind_min_rate);
            let next_check = match upload.is_waiting_for_client {
                true if client_left.is_zero() => {
                    return Poll::Ready(Rejection::body_stalled().into());
                }
                _ if server_left.is_zero() => return Poll::Ready(Elapsed::new().into()),
                true => client_left.min(server_left.max(MIN_RECHECK_INTERVAL)),
                false => server_left.min(client_left.max(MIN_RECHECK_INTERVAL)),
            };
            self.sleep = Some(Box::pin(tokio::time::sleep(next_check)));
        }
    }
}

impl Drop for Timeout {
    fn drop(&mut self) {
        self.suspended_outer_timers
            .iter()
            .for_each(|timer| timer.update(|upload| upload.inner_timeout_count -= 1));
    }
}

/// Restarts `timeout`, and the timeouts of outer layers, whenever the handler reads a chunk of the decompressed body.
///
/// Without this, the timeouts would restart only at each compressed chunk. One compressed chunk can expand to thousands
/// of chunks, so a handler could time out while it was still making steady progress.
pub(super) fn restart_timeouts_at_each_chunk(request: &mut Request, timeout: Option<&mut Timeout>) {
    let OuterTimeouts { mut timers, .. } = request.extensions().get().cloned().unwrap_or_default();
    if let Some(Timeout { body_timer: timer, started, .. }) = timeout {
        timers.push(timer.get_or_insert_with(|| BodyTimer::new(*started)).clone());
    }
    let restart = move |_: &_| timers.iter().for_each(BodyTimer::restart_timeout);
    *request.body_mut() = Body::new(std::mem::take(request.body_mut()).inspect_frame(restart));
}
