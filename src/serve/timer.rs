//! Timers that cost next to nothing until they ring. A connection is polled several times for each
//! request, and tokio's own would take the waker anew each time.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use pin_project_lite::pin_project;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep};

use super::Limits;
use super::activity::{Activity, Wait};

/// The least time between two looks at a busy connection.
const LEAST_NAP: Duration = Duration::from_millis(100);

pin_project! {
    pub(super) struct Nap {
        #[pin]
        sleep: Sleep,
        // Whom the timer will wake.
        waker: Option<Waker>,
    }
}

impl Nap {
    pub(super) fn until(deadline: Instant) -> Self {
        Self { sleep: tokio::time::sleep_until(deadline), waker: None }
    }

    fn reset(self: Pin<&mut Self>, deadline: Instant) {
        let this = self.project();
        this.sleep.reset(deadline);
        *this.waker = None;
    }

    #[inline]
    fn will_wake(&self, cx: &Context<'_>) -> bool {
        self.waker.as_ref().is_some_and(|it| it.will_wake(cx.waker())) && !self.sleep.is_elapsed()
    }
}

impl Future for Nap {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if self.will_wake(cx) {
            return Poll::Pending;
        }
        let this = self.project();
        *this.waker = Some(cx.waker().clone());
        // Out of tokio's budget, a timer is pending without having taken the waker.
        pin!(unconstrained(this.sleep)).poll(cx)
    }
}

impl hyper::rt::Sleep for Nap {}

/// For hyper's pings.
pub(super) struct NapTimer;

impl hyper::rt::Timer for NapTimer {
    fn sleep(&self, duration: Duration) -> Pin<Box<dyn hyper::rt::Sleep>> {
        Box::pin(Nap { sleep: tokio::time::sleep(duration), waker: None })
    }

    fn sleep_until(&self, deadline: std::time::Instant) -> Pin<Box<dyn hyper::rt::Sleep>> {
        Box::pin(Nap::until(deadline.into()))
    }

    fn now(&self) -> std::time::Instant {
        Instant::now().into()
    }
}

/// One connection's timer. It is not moved for each request, but left to ring early and set again.
pub(super) struct Alarm<'a> {
    timer: Pin<&'a mut Nap>,
    /// It rings within the shortest timeout, and so before any wait that is yet to begin runs out.
    is_near: bool,
}

impl<'a> Alarm<'a> {
    pub(super) fn new(timer: Pin<&'a mut Nap>) -> Self {
        Self { timer, is_near: false }
    }

    #[inline]
    pub(super) fn poll_overdue(
        &mut self,
        activity: &Activity,
        limits: &Limits,
        cx: &mut Context<'_>,
    ) -> Poll<Wait> {
        if self.is_near && self.timer.will_wake(cx) {
            return Poll::Pending;
        }
        let deadline = activity.state().deadline(limits);
        self.look(deadline, limits, cx)
    }

    #[cold]
    fn look(
        &mut self,
        deadline: Option<(Instant, Wait)>,
        limits: &Limits,
        cx: &mut Context<'_>,
    ) -> Poll<Wait> {
        let timer = &mut self.timer;
        let shortest = limits.header.min(limits.idle).min(limits.stall);
        let near = Instant::now() + shortest;
        // After ringing it may sleep for long, since whatever happens next leads here again.
        let latest = Some(near).filter(|_| shortest >= LEAST_NAP && !timer.sleep.is_elapsed());
        if let Some(sooner) = deadline.map(|it| it.0).into_iter().chain(latest).min()
            && sooner < timer.sleep.deadline()
        {
            timer.as_mut().reset(sooner);
        }
        while timer.as_mut().poll(cx).is_ready() {
            match deadline {
                Some((due, wait)) if due <= timer.sleep.deadline() => return Poll::Ready(wait),
                Some((due, _)) => timer.as_mut().reset(due),
                // An HTTP/2 stream ends in a task of its own, and this one may not hear of it.
                None => timer.as_mut().reset(Instant::now() + limits.idle.max(LEAST_NAP)),
            }
        }
        self.is_near = timer.sleep.deadline() <= near;
        Poll::Pending
    }
}
