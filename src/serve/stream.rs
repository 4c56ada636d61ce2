//! The task of an HTTP/2 stream, which ends if the client stops reading.
//!
//! hyper does not poll a body while the client grants its stream no window, and the socket shows no
//! sign of that. So the body tells the task around it when it has handed data over.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use pin_project_lite::pin_project;
use tokio::time::{Instant, Sleep};

use super::activity::InFlight;

#[derive(Clone, Copy)]
pub(super) enum Turn {
    Server,
    Client,
}

// What a stream leaves here is read within the same poll.
thread_local! {
    static TURN: Cell<Option<Turn>> = const { Cell::new(None) };
    static TUNNEL: Cell<Option<InFlight>> = const { Cell::new(None) };
}

/// Says whose move it is now, in the stream that is being polled.
#[inline]
pub(super) fn note_turn(turn: Turn) {
    TURN.set(Some(turn));
}

/// Leaves a CONNECT that succeeded for the task that hyper is about to spawn for it.
pub(super) fn note_tunnel(in_flight: InFlight) {
    TUNNEL.set(Some(in_flight));
}

/// Spawns the tasks of HTTP/2 streams on tokio.
#[derive(Clone, Debug)]
pub struct StreamExecutor {
    pub(super) stall_timeout: Duration,
}

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        let (timeout, tunnel) = (self.stall_timeout, TUNNEL.take());
        tokio::spawn(UntilStalled { stream, timeout, timer: None, tunnel });
    }
}

pin_project! {
    /// Dropping the stream's future resets that stream alone.
    struct UntilStalled<F> {
        #[pin]
        stream: F,
        timeout: Duration,
        // Boxed, since few streams wait for their client.
        timer: Option<Pin<Box<Sleep>>>,
        tunnel: Option<InFlight>,
    }
}

impl<F: Future<Output = ()>> Future for UntilStalled<F> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        // A stream that panicked may have left its own.
        TURN.set(None);
        let this = self.project();
        if this.stream.poll(cx).is_ready() {
            // hyper may have refused the tunnel.
            TUNNEL.set(None);
            return Poll::Ready(());
        }
        match (TURN.take(), &mut *this.timer) {
            (Some(Turn::Client), Some(timer)) => {
                timer.as_mut().reset(Instant::now() + *this.timeout)
            }
            (Some(Turn::Client), timer) => {
                *timer = Some(Box::pin(tokio::time::sleep(*this.timeout)))
            }
            (Some(Turn::Server), timer) => *timer = None,
            (None, _) => {}
        }
        let stalled = this.timer.as_mut().map_or(Poll::Pending, |timer| timer.as_mut().poll(cx));
        stalled.map(|()| tracing::debug!("a client stopped reading a stream"))
    }
}
