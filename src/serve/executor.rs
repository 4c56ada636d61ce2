//! Spawns the task of each HTTP/2 stream, and ends that task if the client stops reading the stream.
//!
//! hyper does not poll a response's body while the client grants the stream no window, so the body cannot
//! time itself out. Only the executor can end the stream, by dropping its future. That future is opaque,
//! so each task has a task-local value in which the response leaves its progress for the executor.

use std::cell::{Cell, OnceCell};
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use futures_util::{FutureExt, StreamExt};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, sleep_until};

use super::send_progress::SendProgress;
use super::shared::InFlight;

#[derive(Default)]
struct StreamLocals {
    response: OnceCell<Arc<SendProgress>>,
    /// Keeps the connection busy for as long as a CONNECT tunnel is open.
    tunnel: Cell<Option<InFlight>>,
}

tokio::task_local! {
    static STREAM: StreamLocals;
}

/// Makes the current stream's task end if this response stalls. Does nothing outside a stream's task,
/// which is where a request runs after its client has left.
pub(super) fn watch_for_stall(progress: Arc<SendProgress>) {
    let _ = STREAM.try_with(|stream| drop(stream.response.set(progress)));
}

/// Stores the guard of a successful CONNECT. hyper next spawns a task for the tunnel from the current
/// task, and `execute` moves the guard there.
pub(super) fn pass_to_tunnel(in_flight: InFlight) {
    let _ = STREAM.try_with(|stream| stream.tunnel.set(Some(in_flight)));
}

/// Spawns the tasks of HTTP/2 streams on tokio.
#[derive(Clone, Debug)]
pub struct StreamExecutor(pub(super) ());

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        let tunnel = Cell::new(STREAM.try_with(|parent| parent.tunnel.take()).ok().flatten());
        // The task ends when the stream completes or stalls. Dropping a stalled stream's future resets
        // only that stream. An async block with `select!` would store that large future twice.
        let task = response_stalled().into_stream().take_until(stream).collect::<()>();
        tokio::spawn(STREAM.scope(StreamLocals { tunnel, response: OnceCell::new() }, task));
    }
}

/// Completes when the client has read nothing of the current stream's response for the stall timeout.
async fn response_stalled() {
    loop {
        // Returning `Pending` without a waker is correct here, because data is queued only while this
        // same task is being polled.
        let stall_deadline = || STREAM.with(|stream| stream.response.get()?.stall_deadline());
        let deadline = poll_fn(|_| stall_deadline().map_or(Poll::Pending, Poll::Ready)).await;
        if deadline <= Instant::now() {
            tracing::debug!("a client stopped reading a stream");
            STREAM.with(|stream| stream.response.get().map(|response| response.signal_reset()));
            return;
        }
        // The timer must fire even if the stream's future has used up tokio's cooperative budget.
        unconstrained(sleep_until(deadline)).await;
    }
}
