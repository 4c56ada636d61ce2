//! Limits the data that waits unsent in the kernel for a TCP client, on Linux.
//!
//! This file calls that data the send queue. By default Linux queues megabytes, and reports the socket as writable only
//! when a third of them have been sent. A client that reads 10 kB a second would then seem to have stalled. So each
//! connection starts with a short send queue, and its socket becomes writable whenever the client has read a few
//! kilobytes.
//!
//! A short send queue must be refilled often, which nearly halves the speed of a client on a fast network. So the
//! limit is raised for a client that has shown such speed. If that client later slows down, the kernel no longer
//! reports its progress in time. [`SendQueue::retry_write`] detects the progress by attempting the blocked write at
//! intervals.
//!
//! Only HTTP/1 responses get the raised limit. Over HTTP/2, a stream's whole flow-control window could fit in a long
//! send queue. No write would then be blocked, and the server would see no progress until the client's next window
//! update. An upgraded connection, such as a WebSocket, also keeps the short limit. Its handler closes it without
//! waiting for the send queue to empty, so the data in a long queue could be lost.

use std::any::Any;
use std::io::{self, IoSlice};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval};

/// The usual value for the socket option `TCP_NOTSENT_LOWAT`, which limits the unsent data in the kernel. It is about
/// 32 KiB, but not a round number, so that `has_short_send_queue` can tell it from a value that the user has set.
const SHORT_SEND_QUEUE_LEN: u32 = 32_771;
/// The value of `TCP_NOTSENT_LOWAT` for a fast client.
pub(super) const LONG_SEND_QUEUE_LEN: u32 = 1 << 20;
/// A client counts as fast if it accepts this many bytes within `FAST_CLIENT_TIME`. That is a rate of about 40 MB a
/// second.
const FAST_CLIENT_BYTES: usize = 4 << 20;
const FAST_CLIENT_TIME: Duration = Duration::from_millis(100);
/// How many times `retry_write` retries a blocked write within one stall timeout. Writes are retried only on a socket
/// whose limit on unsent data has been raised to `LONG_SEND_QUEUE_LEN`.
const RETRIES_PER_STALL_TIMEOUT: u32 = 16;

#[cfg(any(target_os = "linux", target_os = "android"))]
mod unsent_limit {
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
mod unsent_limit {
    pub(super) fn get(_: &socket2::Socket) -> Option<u32> {
        None
    }

    pub(super) fn set(_: &socket2::Socket, _: u32) {}
}

pub(super) fn shorten(socket: &SockRef<'_>) {
    unsent_limit::set(socket, SHORT_SEND_QUEUE_LEN);
}

/// Returns `true` if [`shorten`] was called on this socket, or on its listener before the client connected.
pub(super) fn has_short_send_queue(socket: &SockRef<'_>) -> bool {
    unsent_limit::get(socket) == Some(SHORT_SEND_QUEUE_LEN)
}

/// Returns the socket if `io` is a plain `TcpStream`. A wrapper such as a TLS stream hides its socket, so the server
/// can never raise the limit on unsent data for such a connection.
fn tcp_socket(io: &dyn Any) -> Option<SockRef<'_>> {
    io.downcast_ref::<TcpStream>().map(SockRef::from)
}

pub(super) enum SendQueue {
    /// The kernel holds at most about `SHORT_SEND_QUEUE_LEN` unsent bytes. The fields measure the client's speed: the
    /// client has accepted `written_len` bytes from the time `since` until now.
    Short { since: Instant, written_len: usize },
    /// The kernel holds up to `LONG_SEND_QUEUE_LEN` unsent bytes, because the client has proved to be fast. The timer
    /// ticks whenever a blocked write should be retried.
    Long(Interval),
}

impl SendQueue {
    pub(super) fn new() -> Self {
        Self::Short { since: Instant::now(), written_len: 0 }
    }

    /// Records that `len` bytes were written to `io`. If the client has proved to be fast, raises the limit of the
    /// socket's send queue.
    pub(super) fn record_written(&mut self, io: &dyn Any, len: usize, stall_timeout: Duration) {
        let Self::Short { since, written_len } = self else { return };
        *written_len += len;
        if *written_len < FAST_CLIENT_BYTES {
            return;
        }
        let is_fast = since.elapsed() <= FAST_CLIENT_TIME;
        *self = Self::new();
        if let Some(socket) =
            tcp_socket(io).filter(|socket| is_fast && has_short_send_queue(socket))
        {
            unsent_limit::set(&socket, LONG_SEND_QUEUE_LEN);
            let period = (stall_timeout / RETRIES_PER_STALL_TIMEOUT).max(Duration::from_millis(1));
            let mut retries = interval(period);
            retries.set_missed_tick_behavior(MissedTickBehavior::Delay);
            *self = Self::Long(retries);
        }
    }

    /// Lowers the limit of the socket's send queue again, if `record_written` has raised it.
    pub(super) fn restore_short_limit(&mut self, io: &dyn Any) {
        if let (Self::Long(_), Some(socket)) = (&*self, tcp_socket(io)) {
            shorten(&socket);
            *self = Self::new();
        }
    }

    /// Retries a blocked write at intervals. When the limit on unsent data has been raised, the kernel reports the
    /// socket as writable only after much of that data is gone, so a slow client would seem to have stalled. A retry
    /// succeeds as soon as the client has read anything. If the limit has not been raised, this just returns `Pending`.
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
                written => {
                    // The kernel might have room for more than this write, so retry the next blocked write at once. If
                    // that write waited for the next tick, it would succeed by using room that is already free now. The
                    // server would mistake that for new progress by the client, and restart the stall timer.
                    retries.reset_immediately();
                    return Poll::Ready(written);
                }
            }
        }
    }
}
