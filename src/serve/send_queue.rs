//! Limits the data that waits unsent in the kernel for a TCP client, on Linux.
//!
//! Linux would queue megabytes, and report the socket as writable only when a third of them had left. A
//! client that reads 10 kB a second would then seem to have stalled. So each connection starts with a short
//! queue, which shows every few kilobytes that its client reads.
//!
//! A short queue must be refilled often, which nearly halves the speed of a client on a fast local network.
//! So the queue is lengthened for a client that has shown such speed. That client may yet slow down, and the
//! kernel would not report its progress. [`SendQueue::retry_write`] finds it by writing now and then anyway.

use std::any::Any;
use std::io::{self, IoSlice};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval};

/// The values of `TCP_NOTSENT_LOWAT`. The short one is about 32 KiB. It is not a round number, so that a
/// socket which has it cannot have got it from the user.
const SHORT_QUEUE_LEN: u32 = 32_771;
const LONG_QUEUE_LEN: u32 = 1 << 20;
/// A client is fast if it accepts this many bytes within `FAST_TIME`, which is about a gigabit a second.
const FAST_LEN: usize = 8 << 20;
const FAST_TIME: Duration = Duration::from_millis(64);
/// How many times a blocked write is retried within the stall timeout, if the queue is long.
const RETRIES_PER_STALL_TIMEOUT: u32 = 16;

#[cfg(any(target_os = "linux", target_os = "android"))]
mod limit {
    pub(super) fn get(socket: &socket2::Socket) -> Option<u32> {
        socket.tcp_notsent_lowat().ok()
    }

    pub(super) fn set(socket: &socket2::Socket, len: u32) {
        if let Err(error) = socket.set_tcp_notsent_lowat(len) {
            tracing::debug!(%error, "could not set TCP_NOTSENT_LOWAT");
        }
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod limit {
    pub(super) fn get(_: &socket2::Socket) -> Option<u32> {
        None
    }

    pub(super) fn set(_: &socket2::Socket, _: u32) {}
}

pub(super) fn shorten(socket: &SockRef<'_>) {
    limit::set(socket, SHORT_QUEUE_LEN);
}

/// Returns `true` if [`shorten`] was called on this socket, or on its listener before the client connected.
pub(super) fn is_short(socket: &SockRef<'_>) -> bool {
    limit::get(socket) == Some(SHORT_QUEUE_LEN)
}

/// Returns the socket of a plain TCP connection. After a handshake such as TLS's, the socket is out of
/// reach, and its queue stays short.
fn tcp_socket(io: &dyn Any) -> Option<SockRef<'_>> {
    io.downcast_ref::<TcpStream>().map(SockRef::from)
}

pub(super) enum SendQueue {
    /// The client's speed is being measured: it has accepted `written_len` bytes since `since`.
    Short { since: Instant, written_len: usize },
    /// The timer ticks when a blocked write is due to be retried.
    Long(Interval),
}

impl SendQueue {
    pub(super) fn new() -> Self {
        Self::Short { since: Instant::now(), written_len: 0 }
    }

    /// Records that `len` bytes were written to `io`, and lengthens its queue if the client is fast.
    pub(super) fn record_written(&mut self, io: &dyn Any, len: usize, stall_timeout: Duration) {
        let Self::Short { since, written_len } = self else { return };
        *written_len += len;
        if *written_len < FAST_LEN {
            return;
        }
        let is_fast = since.elapsed() <= FAST_TIME;
        *self = Self::new();
        if let Some(socket) = tcp_socket(io).filter(|socket| is_fast && is_short(socket)) {
            limit::set(&socket, LONG_QUEUE_LEN);
            let period = (stall_timeout / RETRIES_PER_STALL_TIMEOUT).max(Duration::from_millis(1));
            let mut retries = interval(period);
            retries.set_missed_tick_behavior(MissedTickBehavior::Delay);
            *self = Self::Long(retries);
        }
    }

    /// Retries a write that tokio has found blocked, at each tick of a long queue's timer. The kernel
    /// accepts the write if the client has made any room in the queue.
    #[cold]
    pub(super) fn retry_write(
        &mut self,
        io: &dyn Any,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let (Self::Long(retries), Some(socket)) = (self, tcp_socket(io)) else {
            return Poll::Pending;
        };
        loop {
            ready!(retries.poll_tick(cx));
            match socket.send_vectored(slices) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                written => return Poll::Ready(written),
            }
        }
    }
}
