//! Spawns the task of each HTTP/2 stream, and ends that task if the client stops reading the stream.
//!
//! hyper does not poll a response's body while the client grants the stream no flow-control window, so the body cannot
//! time itself out. Only the executor can end the stream, by dropping the future that hyper gave it. The executor
//! cannot see the response inside that future. So the response publishes its progress in a task-local value, which the
//! executor reads.

use std::cell::{Cell, OnceCell};
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use futures_util::{FutureExt, StreamExt};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, sleep_until};

use super::send_progress::SendProgress;
use super::shared::InFlightGuard;

#[derive(Default)]
struct StreamLocals {
    response_progress: OnceCell<Arc<SendProgress>>,
    /// The guard that counts a CONNECT tunnel as a request in flight, so that the connection does not time out as idle
    /// while the tunnel is open.
    tunnel_guard: Cell<Option<InFlightGuard>>,
}

tokio::task_local! {
    static STREAM: StreamLocals;
}

/// Makes the current HTTP/2 stream's task watch `progress`, so that the task ends if the client stops reading the
/// response. Does nothing if the current task does not belong to a stream. That happens when a handler finishes in a
/// separate task after its client has disconnected.
pub(super) fn watch_for_stall(progress: Arc<SendProgress>) {
    let _ = STREAM.try_with(|stream| drop(stream.response_progress.set(progress)));
}

/// Stores the guard that counts a successful CONNECT request as in flight in a task-local value. hyper later calls
/// `execute` from the current task to spawn a task for the tunnel, and `execute` moves the guard into that new task.
pub(super) fn store_guard_for_tunnel(in_flight: InFlightGuard) {
    let _ = STREAM.try_with(|stream| stream.tunnel_guard.set(Some(in_flight)));
}

/// Spawns the tasks of HTTP/2 streams on tokio.
#[derive(Clone, Debug)]
pub struct StreamExecutor(pub(super) ());

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        let tunnel = Cell::new(STREAM.try_with(|parent| parent.tunnel_guard.take()).ok().flatten());
        // Run the stream's future until it completes or the response stalls. On a stall the future is dropped, which
        // resets this stream and leaves the connection open. An async block with `select!` would do the same as
        // `take_until`, but would store the large future twice and so double the task's size.
        let task = response_stalled().into_stream().take_until(stream).collect::<()>();
        tokio::spawn(STREAM.scope(
            StreamLocals { tunnel_guard: tunnel, response_progress: OnceCell::new() },
            task,
        ));
    }
}

/// Completes when the client has read nothing of the current stream's response for the stall timeout.
async fn response_stalled() {
    loop {
        // It is safe to return `Pending` without storing a waker. A deadline appears only when response data is queued,
        // and that happens while this same task is being polled.
        let stall_deadline =
            || STREAM.with(|stream| stream.response_progress.get()?.stall_deadline());
        let deadline = poll_fn(|_| stall_deadline().map_or(Poll::Pending, Poll::Ready)).await;
        if deadline <= Instant::now() {
            tracing::debug!("a client stopped reading a stream");
            STREAM.with(|stream| {
                stream.response_progress.get().map(|response| response.signal_reset())
            });
            return;
        }
        // The timer must fire even if the stream's future has used up tokio's cooperative budget.
        unconstrained(sleep_until(deadline)).await;
    }
}
