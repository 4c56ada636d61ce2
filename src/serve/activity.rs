//! One connection's state, as its socket, its requests and the server share it.

use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::{Context, Poll, Waker};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep};

use super::Limits;
use super::handshake::Facts;
use super::state::{Phase, Reason, State, Unread};
use crate::message::{Connection, ShutdownSignal};

/// What all the connections of a server share.
pub(super) struct Server {
    pub(super) limits: Limits,
    pub(super) is_stopping: watch::Sender<bool>,
    /// A client waits for a place, and no connection is idle.
    pub(super) wants_room: AtomicBool,
}

pub(super) struct Activity {
    state: Mutex<State>,
    /// The connection's own task, which is the same for all its life.
    task: OnceLock<Waker>,
    pub(super) place: Mutex<Option<OwnedSemaphorePermit>>,
    pub(super) facts: OnceLock<Facts>,
    /// Over HTTP/2, a permit for each handler of an unsafe method that may run at once.
    pub(super) stream_slots: OnceLock<Arc<Semaphore>>,
    pub(super) server: Arc<Server>,
}

impl Connection for Activity {
    fn shutdown_signal(&self) -> Arc<dyn ShutdownSignal> {
        Arc::new(self.server.is_stopping.subscribe())
    }

    fn is_tls(&self) -> bool {
        self.facts.get().is_some_and(|it| it.is_tls)
    }

    fn stall_timeout(&self) -> std::time::Duration {
        self.limits().stall
    }
}

/// The value turns `true` when the shutdown begins. The server then waits until the channel has no receiver.
impl ShutdownSignal for watch::Receiver<bool> {
    fn has_begun(&self) -> bool {
        *self.borrow()
    }

    fn wait(&self) -> futures_util::future::BoxFuture<'static, ()> {
        let mut receiver = self.clone();
        Box::pin(async move { drop(receiver.wait_for(|&is_stopping| is_stopping).await) })
    }
}

/// A panic in one request must not end the others.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Activity {
    pub(super) fn new(server: Arc<Server>) -> Arc<Self> {
        let state = Mutex::new(State::new(Instant::now()));
        let (task, place, facts, stream_slots) = Default::default();
        Arc::new(Self { state, task, place, facts, stream_slots, server })
    }

    /// h2 reaches this under its own lock, so the holder must not call h2.
    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub(super) fn limits(&self) -> &Limits {
        &self.server.limits
    }

    /// Makes the connection's task look at its state again.
    pub(super) fn wake(&self) {
        if let Some(task) = self.task.get() {
            task.wake_by_ref();
        }
    }

    pub(super) fn close(&self, reason: Reason) {
        self.state().close(reason);
        self.wake();
    }

    /// Whether the HTTP/1 response that is about to begin should be the connection's last.
    pub(super) fn takes_leave(&self) -> bool {
        self.state().reason().is_some() || self.takes_call_for_room()
    }

    /// Sends an HTTP/2 client away if another waits, and its only request is about to end.
    #[inline]
    pub(super) fn offer_room(&self) {
        let is_free = || {
            let state = self.state();
            state.in_flight == 1 && state.reason().is_none()
        };
        if self.server.wants_room.load(Ordering::Relaxed) && is_free() && self.takes_call_for_room()
        {
            self.close(Reason::Room);
        }
    }

    fn takes_call_for_room(&self) -> bool {
        let wants_room = &self.server.wants_room;
        wants_room.load(Ordering::Relaxed) && wants_room.swap(false, Ordering::Relaxed)
    }

    /// Also gives the request's number.
    pub(super) fn begin(self: &Arc<Self>, is_http_2: bool, has_body: bool) -> (InFlight, u64) {
        let mut state = self.state();
        state.in_flight += 1;
        state.requests += 1;
        if !is_http_2 {
            state.opening.note_request(has_body);
            state.unread = if has_body { Unread::Some } else { Unread::Nothing };
        }
        (InFlight { activity: self.clone(), has_own_task: is_http_2 }, state.requests)
    }

    /// Keeps the connection busy from another task.
    pub(super) fn hold(self: &Arc<Self>) -> InFlight {
        self.state().in_flight += 1;
        InFlight { activity: self.clone(), has_own_task: true }
    }

    /// Says what became of a request's body, unless a later request has begun.
    pub(super) fn settle_body(&self, request: u64, unread: Unread) {
        let mut state = self.state();
        if state.requests == request && state.unread == Unread::Some {
            state.unread = unread;
            state.sends_until =
                (unread != Unread::Nothing).then(|| Instant::now() + self.limits().drain_time);
        }
    }

    /// Gives the state whose deadline has passed. Only the connection's task may ask.
    pub(super) fn poll_overdue(
        &self,
        state: MutexGuard<'_, State>,
        mut timer: Pin<&mut Sleep>,
        cx: &mut Context<'_>,
    ) -> Poll<Phase> {
        self.task.get_or_init(|| cx.waker().clone());
        let phase = state.phase();
        let Some(due) = state.deadline(phase, self.limits()) else { return Poll::Pending };
        drop(state);
        if timer.deadline() != due {
            timer.as_mut().reset(due);
        }
        // A client that uses up tokio's budget on every poll must still be timed.
        pin!(unconstrained(timer)).poll(cx).map(|()| phase)
    }
}

/// A request, from its head to the end of both bodies.
pub(super) struct InFlight {
    pub(super) activity: Arc<Activity>,
    has_own_task: bool,
}

impl Drop for InFlight {
    fn drop(&mut self) {
        let mut state = self.activity.state();
        state.in_flight -= 1;
        if state.in_flight == 0 {
            state.moved = Instant::now();
            drop(state);
            if self.has_own_task {
                self.activity.wake();
            }
        }
    }
}
