//! The state that a connection's task shares with its socket, its requests and the server's task.

use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::{Context, Poll, Waker};

use tokio::sync::{Semaphore, watch};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep};

use super::handshake::ConnectionFacts;
use super::limits::Limits;
use super::state::{BodyRemainder, CloseReason, ConnectionState, Phase};
use crate::message::{Connection, ShutdownSignal};

/// The settings and flags that all the connections of one server share.
pub(super) struct SharedServerState {
    pub(super) limits: Limits,
    pub(super) is_stopping: watch::Sender<bool>,
    /// `true` while the server is at `max_connections`, a new client is waiting, and no connection is idle. The first
    /// connection that finishes a request clears the flag and closes, to make room.
    pub(super) is_client_waiting_for_slot: AtomicBool,
}

pub(super) struct SharedConnection {
    state: Mutex<ConnectionState>,
    /// Wakes the connection's task. The task never changes, so its waker is stored only once.
    task_waker: OnceLock<Waker>,
    pub(super) facts: OnceLock<ConnectionFacts>,
    /// On an HTTP/2 connection, this semaphore limits how many handlers of unsafe methods such as POST run at once.
    /// h2's limit on concurrent streams is not enough, because those handlers keep running after the client resets
    /// their streams.
    pub(super) stream_slots: OnceLock<Arc<Semaphore>>,
    pub(super) server: Arc<SharedServerState>,
}

impl Connection for SharedConnection {
    fn shutdown_signal(&self) -> Arc<dyn ShutdownSignal> {
        Arc::new(self.server.is_stopping.subscribe())
    }

    fn is_tls(&self) -> bool {
        self.facts.get().is_some_and(|facts| facts.is_tls)
    }

    fn stall_timeout(&self) -> std::time::Duration {
        self.limits().stall_timeout
    }
}

/// The channel's value becomes `true` when the shutdown begins. The server then waits until every receiver has been
/// dropped, so holding a receiver delays the end of the shutdown.
impl ShutdownSignal for watch::Receiver<bool> {
    fn has_begun(&self) -> bool {
        *self.borrow()
    }

    fn wait(&self) -> futures_util::future::BoxFuture<'static, ()> {
        let mut receiver = self.clone();
        Box::pin(async move { drop(receiver.wait_for(|&is_stopping| is_stopping).await) })
    }
}

/// Locks a mutex even if it is poisoned, so that a panic in one request does not end the others.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Sets `timer` to `deadline` and polls it. The poll bypasses tokio's cooperative budget, which makes timers return
/// `Pending` once a task has done a lot of work in one poll. Otherwise a client could avoid the timeout by keeping the
/// task busy.
pub(super) fn poll_timer(
    mut timer: Pin<&mut Sleep>,
    deadline: Instant,
    cx: &mut Context<'_>,
) -> Poll<()> {
    if timer.deadline() != deadline {
        timer.as_mut().reset(deadline);
    }
    pin!(unconstrained(timer)).poll(cx)
}

impl SharedConnection {
    pub(super) fn new(server: Arc<SharedServerState>) -> Arc<Self> {
        let state = Mutex::new(ConnectionState::new(Instant::now()));
        let (task_waker, facts, stream_slots) = Default::default();
        Arc::new(Self { state, task_waker, facts, stream_slots, server })
    }

    /// Locks the state. Do not call into h2 while holding the guard: h2 takes this lock while it holds
    /// its own, so the opposite order could deadlock.
    pub(super) fn state(&self) -> MutexGuard<'_, ConnectionState> {
        lock(&self.state)
    }

    pub(super) fn limits(&self) -> &Limits {
        &self.server.limits
    }

    /// Wakes the connection's task after a request has ended, so that the task can start the idle timer.
    ///
    /// Polling an HTTP/2 connection is expensive. So its task is woken only if the connection is closing, or if the
    /// timer is not already set to fire by the new deadline.
    pub(super) fn wake_after_request(&self, state: MutexGuard<'_, ConnectionState>) {
        let is_open_http_2 = state.sniffer.is_http_2() && state.close_reason().is_none();
        if !is_open_http_2 || state.deadline_if_timer_is_late(self.limits()).is_some() {
            drop(state);
            self.wake();
        }
    }

    /// Wakes the connection's task, so that it recalculates which timeout applies and when that expires.
    fn wake(&self) {
        if let Some(waker) = self.task_waker.get() {
            waker.wake_by_ref();
        }
    }

    /// Asks the connection's task to close the connection once its requests have ended.
    pub(super) fn close(&self, reason: CloseReason) {
        self.state().start_closing(reason);
        self.wake();
    }

    /// Returns `true` if the connection must close after the HTTP/1 response that is about to begin.
    ///
    /// The caller must not ignore a `true`. If a new client is waiting for a free slot, this call clears the flag that
    /// asks for a connection to close. The other connections then assume that this one will make room.
    pub(super) fn decide_to_close(&self) -> bool {
        self.state().close_reason().is_some() || self.take_waiting_client_flag()
    }

    /// Closes an HTTP/2 connection whose only request is about to end, if the server is at `max_connections` and a new
    /// client is waiting.
    #[inline]
    pub(super) fn close_if_slot_needed(&self) {
        let is_last_request = || {
            let state = self.state();
            state.in_flight_requests == 1 && state.close_reason().is_none()
        };
        if self.server.is_client_waiting_for_slot.load(Relaxed)
            && is_last_request()
            && self.take_waiting_client_flag()
        {
            self.close(CloseReason::SlotNeeded);
        }
    }

    /// Clears `is_client_waiting_for_slot` and returns its previous value, so that only one connection closes for each
    /// waiting client. The flag is usually `false`, so a cheap `load` comes first. That avoids a write to memory that
    /// all threads share.
    fn take_waiting_client_flag(&self) -> bool {
        self.server.is_client_waiting_for_slot.load(Relaxed)
            && self.server.is_client_waiting_for_slot.swap(false, Relaxed)
    }

    /// Records a new request. Returns its guard, and its sequence number on this connection.
    pub(super) fn begin_request(
        self: &Arc<Self>,
        is_http_2: bool,
        has_body: bool,
    ) -> (InFlightGuard, u64) {
        let mut state = self.state();
        state.in_flight_requests += 1;
        state.requests_begun += 1;
        if !is_http_2 {
            state.sniffer.record_request(has_body);
            state.body_remainder =
                if has_body { BodyRemainder::Unread } else { BodyRemainder::None };
        }
        (
            InFlightGuard { connection: self.clone(), is_outside_connection_task: is_http_2 },
            state.requests_begun,
        )
    }

    /// Returns a guard that counts as one more request in flight. A background task holds it to keep the connection
    /// from being treated as idle.
    pub(super) fn new_in_flight_guard(self: &Arc<Self>) -> InFlightGuard {
        self.state().in_flight_requests += 1;
        InFlightGuard { connection: self.clone(), is_outside_connection_task: true }
    }

    /// Records how the body of an HTTP/1 request ended. Does nothing if that is already recorded, or if
    /// a later request has begun.
    pub(super) fn record_body_end(&self, request_number: u64, remainder: BodyRemainder) {
        let mut state = self.state();
        if state.requests_begun == request_number && state.body_remainder == BodyRemainder::Unread {
            state.body_remainder = remainder;
            state.drain_deadline = (remainder != BodyRemainder::None)
                .then(|| Instant::now() + self.limits().drain_timeout);
        }
    }

    /// Polls the connection's timeout. When the timeout expires, returns the phase that the connection was in, such as
    /// `Idle`. Call this only from the connection's task, because the first call stores the caller's waker and `wake`
    /// uses that waker from then on.
    pub(super) fn poll_timeout(
        &self,
        mut state: MutexGuard<'_, ConnectionState>,
        timer: Pin<&mut Sleep>,
        cx: &mut Context<'_>,
    ) -> Poll<Phase> {
        self.task_waker.get_or_init(|| cx.waker().clone());
        if timer.is_elapsed() {
            state.timer_deadline = None;
        }
        let Some(deadline) = state.deadline_if_timer_is_late(self.limits()) else {
            return Poll::Pending;
        };
        state.timer_deadline = Some(deadline);
        let phase = state.phase();
        drop(state);
        poll_timer(timer, deadline, cx).map(|()| phase)
    }
}

/// A request counts as in flight while this guard exists. That is from the arrival of the request's head until both the
/// request's body and the response's body have ended.
pub(super) struct InFlightGuard {
    pub(super) connection: Arc<SharedConnection>,
    /// `true` if a task other than the connection's task holds this guard. Dropping the guard must then wake the
    /// connection's task, which would not otherwise notice that the request has ended.
    is_outside_connection_task: bool,
}

impl Drop for InFlightGuard {
    fn drop(&mut self) {
        let mut state = self.connection.state();
        state.in_flight_requests -= 1;
        if state.in_flight_requests == 0 {
            state.last_progress = Instant::now();
            if self.is_outside_connection_task {
                self.connection.wake_after_request(state);
            }
        }
    }
}
