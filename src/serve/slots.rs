//! Tracks the server's open connections, enforces `max_connections`, and closes every connection at shutdown.
//!
//! There are `max_connections` slots, and each open connection holds one. When a new client is waiting and no slot is
//! free, the server closes the connection that has been idle longest.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use futures_util::{FutureExt, TryFutureExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::task::coop::unconstrained;
use tokio::task::{Id, JoinSet};
use tokio::time::{Instant, sleep};
use tower::BoxError;

use super::limits::Limits;
use super::shared::{SharedConnection, SharedServerState, lock};
use super::state::{CloseReason, GOAWAY_REPLY_TIME};

/// A connection must be idle this long before it is closed to make room for a new client. If it has been idle for less,
/// its client is probably about to send another request, which would be lost.
const MIN_IDLE_TIME: Duration = Duration::from_millis(500);
/// How often a full server looks for an idle connection.
const IDLE_SEARCH_INTERVAL: Duration = Duration::from_millis(100);
/// How long the server waits after it asks a connection to close for a waiting client. If no slot is free by then, it
/// closes another connection. The time is long enough for an HTTP/2 connection, which waits for the client's reply to
/// GOAWAY before it ends.
const TIME_TO_FREE_SLOT: Duration = GOAWAY_REPLY_TIME.saturating_add(IDLE_SEARCH_INTERVAL);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// How many closing connections are allowed to stay open in addition to `max_connections`, so that their clients can
/// finish reading.
const OVERFLOW_SLOTS: usize = 16;

/// The permit that counts one connection against `max_connections`. Dropping this value releases the permit.
///
/// The permit is in a mutex so that the server can replace it. A closing connection can be given one of the
/// `OVERFLOW_SLOTS` extra permits, which frees its regular permit for a new client at once.
pub(super) type ConnectionSlot = Arc<Mutex<OwnedSemaphorePermit>>;

pub(super) struct ConnectionSlots {
    regular_permits: Arc<Semaphore>,
    overflow_permits: Arc<Semaphore>,
    tasks: JoinSet<()>,
    open_connections: HashMap<Id, (Arc<SharedConnection>, Weak<Mutex<OwnedSemaphorePermit>>)>,
    last_warning: Option<Instant>,
    server: Arc<SharedServerState>,
}

impl ConnectionSlots {
    pub(super) fn new(limits: Limits) -> Self {
        let is_stopping = watch::Sender::new(false);
        Self {
            regular_permits: Arc::new(Semaphore::new(limits.max_connections)),
            overflow_permits: Arc::new(Semaphore::new(OVERFLOW_SLOTS)),
            tasks: JoinSet::new(),
            open_connections: HashMap::new(),
            last_warning: None,
            server: Arc::new(SharedServerState {
                limits,
                is_stopping,
                is_client_waiting_for_slot: false.into(),
            }),
        }
    }

    /// Spawns the task for a new connection. The closure `serve` creates that task's future.
    pub(super) fn spawn<F: Future<Output = Result<(), BoxError>> + Send + 'static>(
        &mut self,
        permit: OwnedSemaphorePermit,
        serve: impl FnOnce(Arc<SharedConnection>, ConnectionSlot) -> F,
    ) {
        let (connection, slot) =
            (SharedConnection::new(self.server.clone()), Arc::new(permit.into()));
        let entry = (connection.clone(), Arc::downgrade(&slot));
        let log = |error: BoxError| tracing::debug!(%error, "a connection failed");
        self.open_connections
            .insert(self.tasks.spawn(serve(connection, slot).unwrap_or_else(log)).id(), entry);
    }

    /// Waits for a connection's task to end, and forgets that connection. Returns `None` at once if no
    /// connection is open.
    pub(super) async fn join_next(&mut self) -> Option<()> {
        let ended = self.tasks.join_next_with_id().await?;
        self.open_connections.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
        Some(())
    }

    /// Returns a permit for a client that has just been accepted, closing idle connections if necessary.
    pub(super) async fn acquire(&mut self) -> io::Result<OwnedSemaphorePermit> {
        if let Ok(permit) = self.regular_permits.clone().try_acquire_owned() {
            return Ok(permit);
        }
        if self.last_warning.is_none_or(|at| at.elapsed() >= WARNING_INTERVAL) {
            self.last_warning = Some(Instant::now());
            let max_connections = self.server.limits.max_connections;
            tracing::warn!(max_connections, "the server is full, and a client is waiting");
        }
        let permit = tokio::select! {
            biased;
            permit = self.regular_permits.clone().acquire_owned() => permit,
            never = self.close_idle_connections() => match never {},
        };
        self.server.is_client_waiting_for_slot.store(false, Relaxed);
        permit.map_err(io::Error::other)
    }

    /// Keeps closing the connection that has been idle longest, until this future is dropped. While no connection is
    /// idle, it sets `is_client_waiting_for_slot`, which makes the next connection that finishes a request close
    /// itself.
    async fn close_idle_connections(&mut self) -> std::convert::Infallible {
        loop {
            // Forget the connections that have ended, so that none of them is chosen.
            while let Some(Some(())) = unconstrained(self.join_next()).now_or_never() {}
            let open = self.open_connections.values();
            let longest_idle = open
                .filter_map(|entry| Some((entry.0.state().idle_since()?, entry)))
                .min_by_key(|(since, _)| *since)
                .filter(|(since, _)| since.elapsed() >= MIN_IDLE_TIME);
            self.server.is_client_waiting_for_slot.store(longest_idle.is_none(), Relaxed);
            let pause = longest_idle.map_or(IDLE_SEARCH_INTERVAL, |(_, (connection, slot))| {
                self.close_for_slot(connection, slot.upgrade());
                TIME_TO_FREE_SLOT
            });
            sleep(pause).await;
        }
    }

    /// Closes an idle connection to make room for a waiting client. The old client might still be reading its last
    /// response, and then the socket must stay open for a while. In that case the connection's permit is exchanged for
    /// one of the `overflow_permits`, so that the new client can start at once.
    fn close_for_slot(&self, connection: &SharedConnection, slot: Option<ConnectionSlot>) {
        tracing::debug!("closing an idle connection to make room");
        let may_be_reading = connection.state().client_may_be_reading();
        match (slot, self.overflow_permits.clone().try_acquire_owned()) {
            (Some(slot), Ok(overflow)) if may_be_reading => {
                *lock(&slot) = overflow;
                connection.close(CloseReason::SlotReassigned);
            }
            _ => connection.close(CloseReason::SlotNeeded),
        }
    }

    /// Asks every connection to close. Then waits until the connections have ended and every `Shutdown` has been
    /// dropped. If the shutdown timeout expires first, drops the remaining connections and returns an error.
    pub(super) async fn shut_down(mut self) -> io::Result<()> {
        self.open_connections
            .values()
            .for_each(|(connection, _)| connection.close(CloseReason::Shutdown));
        let server = self.server.clone();
        server.is_stopping.send_replace(true);
        let all_ended = async {
            while self.join_next().await.is_some() {}
            server.is_stopping.closed().await;
        };
        if tokio::time::timeout(server.limits.shutdown_timeout, all_ended).await.is_ok() {
            return Ok(());
        }
        let mut message = format!("connections cut at the shutdown deadline: {}", self.tasks.len());
        self.tasks.shutdown().await;
        if !server.is_stopping.is_closed() {
            message += "; a `Shutdown` is still held";
        }
        Err(io::Error::new(io::ErrorKind::TimedOut, message))
    }
}

/// If the server's future is dropped without a graceful shutdown, this still signals the shutdown, so that the tasks
/// which await a `Shutdown` do not wait for ever.
impl Drop for ConnectionSlots {
    fn drop(&mut self) {
        self.server.is_stopping.send_replace(true);
    }
}
