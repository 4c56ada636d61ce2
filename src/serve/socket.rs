//! A connection's bytes: their progress is reported, and unread ones are drained before closing.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, Sleep};

use super::Limits;
use super::activity::{Activity, Unread};

/// A client that is silent for this long is not in the middle of a write.
const DRAIN_SILENCE: Duration = Duration::from_secs(5);

pub(super) struct Socket<Io> {
    io: Io,
    activity: Arc<Activity>,
    is_blocked: bool,
    /// Until it speaks HTTP/2, where bytes that arrive begin no wait.
    reports_reads: bool,
    drain_time: Duration,
    drain_bytes_left: u64,
    /// Once the writing side is shut: the end of the drain, and the timer for it.
    draining: Option<(Instant, Pin<Box<Sleep>>)>,
    /// It is here so that an upgraded connection still counts.
    _place: OwnedSemaphorePermit,
}

impl<Io: AsyncRead + AsyncWrite + Unpin> Socket<Io> {
    pub(super) fn new(
        io: Io,
        activity: Arc<Activity>,
        limits: &Limits,
        place: OwnedSemaphorePermit,
    ) -> Self {
        Self {
            io,
            activity,
            is_blocked: false,
            reports_reads: true,
            drain_time: limits.drain_time,
            drain_bytes_left: limits.drain_bytes,
            draining: None,
            _place: place,
        }
    }

    /// Throws input away. It is ready at the input's end, or at the limit.
    fn poll_discard(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut scratch = [0; 16 << 10];
        while self.drain_bytes_left > 0 {
            let mut buffer = ReadBuf::new(&mut scratch);
            let read = ready!(Pin::new(&mut self.io).poll_read(cx, &mut buffer));
            if read.is_err() || buffer.filled().is_empty() {
                break;
            }
            let len = buffer.filled().len() as u64;
            self.drain_bytes_left = self.drain_bytes_left.saturating_sub(len);
        }
        Poll::Ready(())
    }

    #[inline]
    fn note_write<T>(&mut self, cx: &mut Context<'_>, written: Poll<T>) -> Poll<T> {
        if written.is_pending() {
            self.note_blocked(cx);
        } else if std::mem::take(&mut self.is_blocked) {
            self.activity.state().note_unblocked();
        }
        written
    }

    #[cold]
    fn note_blocked(&mut self, cx: &mut Context<'_>) {
        self.is_blocked = true;
        let mut state = self.activity.state();
        state.write_blocked_since.get_or_insert_with(Instant::now);
        let may_be_blocked_too = state.unread == Unread::Abandoned && !state.is_upgraded;
        drop(state);
        if may_be_blocked_too {
            // The write is pending either way.
            let _ = self.poll_discard(cx);
        }
    }
}

impl<Io: AsyncRead + Unpin> AsyncRead for Socket<Io> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.io).poll_read(cx, buffer))?;
        let this = self.get_mut();
        if this.reports_reads {
            let mut state = this.activity.state();
            state.note_read(&buffer.filled()[before..]);
            this.reports_reads = !state.is_http_2;
        }
        Poll::Ready(Ok(()))
    }
}

impl<Io: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Socket<Io> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.io).poll_write(cx, bytes);
        self.note_write(cx, written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.io).poll_write_vectored(cx, slices);
        self.note_write(cx, written)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = Pin::new(&mut self.io).poll_flush(cx);
        self.note_write(cx, flushed)
    }

    /// Closing with input unread sends a reset, which can destroy the answer (RFC 9112, 9.6).
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let is_first = this.draining.is_none();
        if is_first {
            let shut = Pin::new(&mut this.io).poll_shutdown(cx);
            ready!(this.note_write(cx, shut))?;
            if this.activity.state().is_upgraded {
                return Poll::Ready(Ok(()));
            }
        }
        let bytes_left = this.drain_bytes_left;
        if this.poll_discard(cx).is_ready() {
            return Poll::Ready(Ok(()));
        }
        let has_read = this.drain_bytes_left < bytes_left;
        if is_first && !has_read && !this.activity.state().expects_input() {
            return Poll::Ready(Ok(()));
        }
        let now = Instant::now();
        let (end, timer) = (this.draining).get_or_insert_with(|| {
            (now + this.drain_time, Box::pin(tokio::time::sleep_until(now)))
        });
        if is_first || has_read {
            timer.as_mut().reset((now + DRAIN_SILENCE).min(*end));
            this.activity.state().is_draining = true;
        }
        timer.as_mut().poll(cx).map(Ok)
    }
}
