//! A connection's bytes, whose progress is reported to its state.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::activity::Activity;
use super::detach;
use super::places::Place;
use super::state::Unread;

/// Enough for an HTTP/2 client to finish the frames that it has begun.
const MOST_AHEAD: usize = 64 << 10;
/// A response that is no longer than this does not wait in the buffers.
const ONE_PACKET: usize = 1 << 10;

pub(super) struct Wire<Io> {
    io: Io,
    /// What was read while a write was blocked.
    ahead: BytesMut,
    pub(super) activity: Arc<Activity>,
    has_written: bool,
    is_blocked: bool,
    is_shut: bool,
    discarded: u64,
    /// It is here so that an upgraded connection still counts.
    _place: Place,
}

impl<Io: AsyncRead + AsyncWrite + Unpin> Wire<Io> {
    pub(super) fn new(io: Io, activity: Arc<Activity>, place: Place) -> Self {
        let ahead = BytesMut::new();
        let (has_written, is_blocked, is_shut) = (false, false, false);
        Self { io, ahead, activity, has_written, is_blocked, is_shut, discarded: 0, _place: place }
    }

    pub(super) fn is_shut(&self) -> bool {
        self.is_shut
    }

    pub(super) fn has_discarded(&self) -> bool {
        self.discarded > 0
    }

    #[inline]
    fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.ahead.is_empty() {
            return self.poll_read_io(cx, buffer);
        }
        let len = self.ahead.len().min(buffer.remaining());
        buffer.put_slice(&self.ahead[..len]);
        self.ahead.advance(len);
        Poll::Ready(Ok(()))
    }

    #[inline]
    fn poll_read_io(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.io).poll_read(cx, buffer))?;
        self.activity.state().note_read(&buffer.filled()[before..]);
        Poll::Ready(Ok(()))
    }

    /// Throws input away. It is ready at the input's end, or at the limit.
    pub(super) fn poll_discard(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut scratch = [0; 16 << 10];
        // An HTTP/2 client must be able to say how far it has read.
        let least = if self.activity.state().opening.is_http_2() { MOST_AHEAD as u64 } else { 0 };
        while self.discarded < self.activity.limits().drain_bytes.max(least) {
            let mut buffer = ReadBuf::new(&mut scratch);
            if ready!(self.poll_read_io(cx, &mut buffer)).is_err() || buffer.filled().is_empty() {
                break;
            }
            self.discarded += buffer.filled().len() as u64;
        }
        Poll::Ready(())
    }

    pub(super) fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.write(cx, |io, cx| io.poll_shutdown(cx)))?;
        self.is_shut = true;
        Poll::Ready(Ok(()))
    }

    #[inline]
    fn write<T>(
        &mut self,
        cx: &mut Context<'_>,
        write: impl FnOnce(Pin<&mut Io>, &mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let written = write(Pin::new(&mut self.io), cx);
        if written.is_pending() {
            self.note_blocked(cx);
        } else if std::mem::take(&mut self.is_blocked) {
            let mut state = self.activity.state();
            (state.blocked_since, state.moved) = (None, Instant::now());
        }
        written
    }

    /// `start` is the first buffer of those that `write` writes.
    #[inline]
    fn write_data(
        &mut self,
        cx: &mut Context<'_>,
        start: &[u8],
        write: impl FnOnce(Pin<&mut Io>, &mut Context<'_>) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if !std::mem::replace(&mut self.has_written, true) {
            if let Some(slots) = detach::stream_slots(start) {
                self.activity.stream_slots.get_or_init(|| slots);
            }
        }
        let len = ready!(self.write(cx, write))?;
        if len > ONE_PACKET {
            let mut state = self.activity.state();
            // Over HTTP/2, each response reports its own.
            if !state.opening.is_http_2() {
                state.note_written(len, self.activity.limits());
            }
        }
        Poll::Ready(Ok(len))
    }

    /// The client may be blocked in a write too, and not read until that is done.
    #[cold]
    fn note_blocked(&mut self, cx: &mut Context<'_>) {
        self.is_blocked = true;
        let mut state = self.activity.state();
        state.blocked_since.get_or_insert_with(Instant::now);
        let (is_http_2, unread) = (state.opening.is_http_2(), state.unread);
        drop(state);
        if is_http_2 {
            self.read_ahead(cx);
        } else if let Unread::Abandoned { .. } = unread {
            // The write is pending either way.
            let _ = self.poll_discard(cx);
        }
    }

    /// h2 reads nothing while a frame of its own, such as a GOAWAY, waits for room.
    fn read_ahead(&mut self, cx: &mut Context<'_>) {
        let mut scratch = [0; 4 << 10];
        while self.ahead.len() < MOST_AHEAD {
            let mut buffer = ReadBuf::new(&mut scratch);
            match self.poll_read_io(cx, &mut buffer) {
                Poll::Ready(Ok(())) if !buffer.filled().is_empty() => {
                    self.ahead.extend_from_slice(buffer.filled());
                    cx.waker().wake_by_ref();
                }
                // A broken connection fails the write too.
                _ => break,
            }
        }
    }
}

/// A wire that is lent to hyper, and comes back when hyper drops it.
pub(super) struct Socket<Io>(Option<(Wire<Io>, oneshot::Sender<Wire<Io>>)>);

impl<Io> Socket<Io> {
    pub(super) fn lend(wire: Wire<Io>) -> (Self, oneshot::Receiver<Wire<Io>>) {
        let (back, returned) = oneshot::channel();
        (Self(Some((wire, back))), returned)
    }

    #[inline]
    fn wire(self: Pin<&mut Self>) -> io::Result<&mut Wire<Io>>
    where
        Io: Unpin,
    {
        let lent = self.get_mut().0.as_mut();
        lent.map(|(wire, _)| wire).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }
}

impl<Io> Drop for Socket<Io> {
    fn drop(&mut self) {
        if let Some((wire, back)) = self.0.take() {
            // After an upgrade nobody wants it.
            drop(back.send(wire));
        }
    }
}

impl<Io: AsyncRead + AsyncWrite + Unpin> AsyncRead for Socket<Io> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.wire()?.poll_read(cx, buffer)
    }
}

impl<Io: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Socket<Io> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.wire()?.write_data(cx, bytes, |io, cx| io.poll_write(cx, bytes))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let start = slices.first().map_or(&[][..], |slice| slice);
        self.wire()?.write_data(cx, start, |io, cx| io.poll_write_vectored(cx, slices))
    }

    fn is_write_vectored(&self) -> bool {
        self.0.as_ref().is_some_and(|(wire, _)| wire.io.is_write_vectored())
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.wire()?.write(cx, |io, cx| io.poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.wire()?.poll_shutdown(cx)
    }
}
