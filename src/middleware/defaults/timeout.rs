//! Two clocks for each request: the server's, and the client's while its body is waited for.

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
use crate::middleware::arrival::{Arrival, Progress};
use crate::router::compile::Marker;
use crate::stack::BoxedService;
use crate::{Body, Inner, Rejection, Request};

/// The default least rate of a request's body, which is 1,000 bytes a second.
pub(super) const TIME_PER_BYTE: Duration = Duration::from_millis(1);

/// How soon to look again at the clock that stands still, which may start at any time.
const LEAST_NAP: Duration = Duration::from_millis(50);

/// How long a request may wait for its response's head, as `data` of a group or a route. Past it the response is a 504.
///
/// The innermost `TimeLimit` holds. It needs no layer, and replaces the timeout of [`defaults`](super::defaults),
/// also from inside a mounted router. It does not cover the response's body, so event streams and upgraded
/// connections go on.
///
/// The time starts again whenever the handler takes a piece of the request's body, and waiting for a piece does not
/// count. Instead, an upload that falls this far behind the [least rate](super::Defaults::min_body_rate) gets a
/// 408, unless its route is [`Streaming`](crate::Streaming).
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

/// Times the routes that state a [`TimeLimit`]. A `defaults()` further in takes over from it.
pub(crate) const TIME_LIMIT_MARKER: Marker =
    Marker { outer_layer: Some(with_time_limit), ..Marker::of::<TimeLimit>() };

fn with_time_limit(inner: Inner) -> BoxedService {
    BoxedService::new(service_fn(move |mut request: Request| {
        let running = request.extensions().get::<Running>();
        let per_byte = running.map_or(TIME_PER_BYTE, |running| running.per_byte);
        let mut timeout = Timeout::start(&mut request, TimeLimit(Duration::MAX), per_byte);
        let mut inside = inner.clone().forward(request);
        poll_fn(move |cx| match inside.poll_unpin(cx) {
            Poll::Ready(Ok(response)) => Poll::Ready(Ok(response)),
            Poll::Pending => timeout.poll_expired(cx).map(Err),
        })
    }))
}

/// A request extension: the timeouts further out, which a route's own [`TimeLimit`] suspends.
#[derive(Clone, Default)]
struct Running {
    clocks: SmallVec<[(Arrival, Instant); 2]>,
    /// The least rate of the innermost of them.
    per_byte: Duration,
    /// The request's `Deadline`, if one of them set it.
    deadline: Option<Deadline>,
}

pub(super) struct Timeout {
    limit: Duration,
    started: Instant,
    /// Tells how much of the time does not count. A request with no body seldom needs it.
    clock: Option<Arrival>,
    /// The timeouts further out, which go on when this one is dropped.
    suspended: SmallVec<[(Arrival, Instant); 2]>,
    /// Most requests get their response without it.
    timer: Option<Pin<Box<Sleep>>>,
}

impl Timeout {
    /// Starts the route's own [`TimeLimit`] in place of the timeouts further out, or else `usual` beside them.
    pub(super) fn start(request: &mut Request, usual: TimeLimit, per_byte: Duration) -> Self {
        let (started, mut clock) = (Instant::now(), Arrival::watch(request, Some(per_byte)));
        let extensions = request.extensions_mut();
        let matched = Matched::of(extensions);
        let (stated, is_last) = (
            matched.and_then(Matched::data).copied(),
            matched.is_some_and(Matched::is_final_match),
        );
        let outer: Running = stated.and_then(|_| extensions.remove()).unwrap_or_default();
        outer.clocks.iter().for_each(|(clock, _)| clock.set_suspended(true));
        if outer.deadline.is_some() && outer.deadline == extensions.get().copied() {
            extensions.remove::<Deadline>();
        }

        let TimeLimit(limit) = stated.unwrap_or(usual);
        let deadline = started.checked_add(limit).map(|at| Deadline(at.into_std()));
        let deadline =
            deadline.filter(|own| extensions.get().is_none_or(|Deadline(at)| own.0 < *at));
        if stated.is_some() || !is_last {
            let running = extensions.get_or_insert_default::<Running>();
            running.clocks.push((clock.get_or_insert_default().clone(), started));
            (running.per_byte, running.deadline) = (per_byte, deadline.or(running.deadline));
        }
        if let Some(deadline) = deadline {
            extensions.insert(deadline);
            match &clock {
                Some(clock) => extensions.insert(clock.clone()),
                None => extensions.remove(),
            };
        }
        Self { limit, started, clock, suspended: outer.clocks, timer: None }
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    pub(super) fn poll_expired(&mut self, cx: &mut Context<'_>) -> Poll<BoxError> {
        loop {
            // A timer does not ring once a busy handler has used up the task's budget. The clock tells.
            if let Some(timer) = self.timer.as_mut().filter(|it| Instant::now() < it.deadline()) {
                ready!(timer.as_mut().poll(cx));
            }
            let progress = self.clock.as_ref().map(Arrival::progress);
            let Progress { waited, behind, waiting_since, .. } = progress.unwrap_or_default();
            let ours = self.limit.saturating_sub(self.elapsed().saturating_sub(waited));
            let theirs = self.limit.saturating_sub(behind);
            let nap = match waiting_since {
                Some(_) if theirs.is_zero() => return Poll::Ready(Rejection::stalled().into()),
                _ if ours.is_zero() => return Poll::Ready(Elapsed::new().into()),
                Some(_) => theirs.min(ours.max(LEAST_NAP)),
                None => ours.min(theirs.max(LEAST_NAP)),
            };
            self.timer = Some(Box::pin(tokio::time::sleep(nap)));
        }
    }
}

impl Drop for Timeout {
    fn drop(&mut self) {
        self.suspended.iter().for_each(|(clock, _)| clock.set_suspended(false));
    }
}

/// Restarts all the request's timeouts at each piece of a decompressed body, since one piece from the client may
/// make thousands.
pub(super) fn restart_at_each_piece(request: &mut Request, own: Option<&mut Timeout>) {
    let Running { mut clocks, .. } = request.extensions().get().cloned().unwrap_or_default();
    clocks.extend(own.map(|own| (own.clock.get_or_insert_default().clone(), own.started)));
    let restart = move |_: &_| clocks.iter().for_each(|(clock, started)| clock.restart(*started));
    *request.body_mut() = Body::new(std::mem::take(request.body_mut()).inspect_frame(restart));
}
