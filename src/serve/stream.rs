//! The task of an HTTP/2 stream, which ends if the client stops reading.
//!
//! hyper does not poll a body while the client grants its stream no window, so the body cannot end
//! itself. Only the executor can, by dropping the stream's future. That future is opaque, so the
//! executor gives each task a slot, in which the response leaves what there is to watch.

use std::cell::{Cell, OnceCell};
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use futures_util::{FutureExt, StreamExt};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, sleep_until};

use super::activity::InFlight;
use super::download::Flow;

#[derive(Default)]
struct Slot {
    flow: OnceCell<Arc<Flow>>,
    tunnel: Cell<Option<InFlight>>,
}

tokio::task_local! {
    static SLOT: Slot;
}

/// Has this stream's task watch its response. A request whose client has left has no such task.
pub(super) fn watch(flow: Arc<Flow>) {
    let _ = SLOT.try_with(|slot| drop(slot.flow.set(flow)));
}

/// Leaves a CONNECT that succeeded for the task that hyper is about to spawn for it.
pub(super) fn hand_to_tunnel(in_flight: InFlight) {
    let _ = SLOT.try_with(|slot| slot.tunnel.set(Some(in_flight)));
}

/// Spawns the tasks of HTTP/2 streams on tokio.
#[derive(Clone, Debug)]
pub struct StreamExecutor(pub(super) ());

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        let tunnel = Cell::new(SLOT.try_with(|slot| slot.tunnel.take()).ok().flatten());
        // Whichever ends first ends the task, and dropping the stream's future resets that stream
        // alone. An async block with `select!` would hold that large future twice.
        let task = stalled().into_stream().take_until(stream).collect::<()>();
        tokio::spawn(SLOT.scope(Slot { tunnel, ..Slot::default() }, task));
    }
}

async fn stalled() {
    loop {
        // It needs no waker, since data begins to wait only while this task is polled.
        let look = || SLOT.with(|slot| slot.flow.get()?.stalls_at());
        let due = poll_fn(|_| look().map_or(Poll::Pending, Poll::Ready)).await;
        if due <= Instant::now() {
            tracing::debug!("a client stopped reading a stream");
            return SLOT.with(|slot| slot.flow.get().into_iter().for_each(|it| it.note_reset()));
        }
        // The stream may have used up tokio's budget.
        unconstrained(sleep_until(due)).await;
    }
}
