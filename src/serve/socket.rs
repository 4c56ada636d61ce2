//! A wrapper for a connection's socket, which records each read and write for the connection's timeouts.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::detach;
use super::send_queue::SendQueue;
use super::shared::SharedConnection;
use super::slots::ConnectionSlot;
use super::state::BodyRemainder;

/// The most input to buffer while a write is blocked. It is enough for an HTTP/2 client to finish the
/// frames that it has begun.
const MAX_READ_AHEAD: usize = 64 << 10;
/// An HTTP/1 write of up to this many bytes fits in one packet, so even a slow client receives it at once. The server
/// ignores such writes when it estimates how long a client still needs to read a response.
const SMALL_WRITE_LEN: usize = 1 << 10;

pub(super) struct TrackedSocket<Io> {
    io: Io,
    /// Input that was read while a write was blocked, and that hyper has not taken yet.
    read_ahead: BytesMut,
    pub(super) connection: Arc<SharedConnection>,
    send_queue: SendQueue,
    has_written: bool,
    /// `true` if the latest write returned `Pending`. `ConnectionState::write_blocked_since` holds the same fact, but
    /// is behind a mutex. This copy lets a successful write check it without locking.
    is_write_blocked: bool,
    pub(super) is_half_closed: bool,
    pub(super) discarded_len: u64,
    /// The permit that counts this connection against `max_connections`. The socket owns the permit, so that the
    /// connection still counts after an upgrade has handed the socket to a handler.
    _slot: ConnectionSlot,
}

impl<Io: AsyncRead + AsyncWrite + Unpin + 'static> TrackedSocket<Io> {
    pub(super) fn new(io: Io, connection: Arc<SharedConnection>, slot: ConnectionSlot) -> Self {
        Self {
            io,
            read_ahead: BytesMut::new(),
            connection,
            send_queue: SendQueue::new(),
            has_written: false,
            is_write_blocked: false,
            is_half_closed: false,
            discarded_len: 0,
            _slot: slot,
        }
    }

    /// Wraps the socket for hyper. The receiver gets the socket back when hyper drops the wrapper.
    pub(super) fn lend_to_hyper(self) -> (LentSocket<Io>, oneshot::Receiver<Self>) {
        let (owner, returned) = oneshot::channel();
        (LentSocket(Some((self, owner))), returned)
    }

    #[inline]
    fn poll_read(&mut self, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        ready!(Pin::new(&mut self.io).poll_read(cx, buf))?;
        self.connection.state().record_read(&buf.filled()[before..]);
        Poll::Ready(Ok(()))
    }

    /// Reads and discards input. Completes when the input ends or fails, or at the drain limit.
    pub(super) fn poll_discard(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut scratch = [MaybeUninit::uninit(); 16 << 10];
        // An HTTP/2 client keeps sending window updates while it reads a response. Allow enough
        // input for those, even if the configured `drain_limit` is zero.
        let floor = if self.connection.state().sniffer.is_http_2() { MAX_READ_AHEAD } else { 0 };
        while self.discarded_len < self.connection.limits().drain_limit.max(floor as u64) {
            let mut buffer = ReadBuf::uninit(&mut scratch);
            if ready!(self.poll_read(cx, &mut buffer)).is_err() || buffer.filled().is_empty() {
                break;
            }
            self.discarded_len += buffer.filled().len() as u64;
        }
        Poll::Ready(())
    }

    pub(super) fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let polled = Pin::new(&mut self.io).poll_shutdown(cx);
        ready!(self.track_write_blocking(cx, polled))?;
        self.is_half_closed = true;
        Poll::Ready(Ok(()))
    }

    /// Records whether the socket is blocked, from the result of a write, a flush or a shutdown.
    #[inline]
    fn track_write_blocking<T>(&mut self, cx: &mut Context<'_>, polled: Poll<T>) -> Poll<T> {
        if polled.is_pending() {
            self.on_write_blocked(cx);
        } else if std::mem::take(&mut self.is_write_blocked) {
            let mut state = self.connection.state();
            (state.write_blocked_since, state.last_progress) = (None, Instant::now());
        }
        polled
    }

    /// Runs `write`, which writes `slices`, and records how much it wrote.
    #[inline]
    fn track_write(
        &mut self,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
        write: impl FnOnce(Pin<&mut Io>, &mut Context<'_>) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if !std::mem::replace(&mut self.has_written, true) {
            // The server's first write on an HTTP/2 connection is its SETTINGS frame. Read the
            // limit on concurrent streams from it.
            if let Some(slots) =
                slices.first().and_then(|slice| detach::stream_slots_from_settings_frame(slice))
            {
                self.connection.stream_slots.get_or_init(|| slots);
            }
        }
        let mut polled = write(Pin::new(&mut self.io), cx);
        if polled.is_pending() {
            polled = self.send_queue.retry_write(&self.io, cx, slices);
        }
        let len = ready!(self.track_write_blocking(cx, polled))?;
        if len > SMALL_WRITE_LEN {
            let (mut state, limits) = (self.connection.state(), self.connection.limits());
            if state.is_upgraded {
                self.send_queue.restore_short_limit(&self.io);
            } else if !state.sniffer.is_http_2() {
                // Only HTTP/1 writes are recorded here. Over HTTP/2, each response's body records its own progress, and
                // the kernel's limit on unsent data is never raised.
                self.send_queue.record_written(&self.io, len, limits.stall_timeout);
                state.has_long_send_queue = matches!(self.send_queue, SendQueue::Long(_));
                state.record_written(len, limits);
            }
        }
        Poll::Ready(Ok(len))
    }

    /// Handles a write that returned `Pending`. Starts the stall timer, and reads the client's input, because hyper
    /// stops reading while its write is blocked. The client might be blocked in a write too, and if nobody read its
    /// data, both sides would wait for ever.
    #[cold]
    fn on_write_blocked(&mut self, cx: &mut Context<'_>) {
        self.is_write_blocked = true;
        let mut state = self.connection.state();
        state.write_blocked_since.get_or_insert_with(Instant::now);
        let (is_http_2, remainder) = (state.sniffer.is_http_2(), state.body_remainder);
        drop(state);
        if is_http_2 {
            self.fill_read_ahead(cx);
        } else if let BodyRemainder::Abandoned { .. } = remainder {
            // Ignore the result, because the write is still blocked even if the client's input has ended.
            let _ = self.poll_discard(cx);
        }
    }

    /// Reads input into `read_ahead`, from where h2 takes it later. h2 itself stops reading while it waits to write a
    /// frame such as a GOAWAY.
    fn fill_read_ahead(&mut self, cx: &mut Context<'_>) {
        let mut scratch = [0; 4 << 10];
        while self.read_ahead.len() < MAX_READ_AHEAD {
            let mut buffer = ReadBuf::new(&mut scratch);
            // A read error can be ignored here, because a broken connection fails the write too.
            let Poll::Ready(Ok(())) = self.poll_read(cx, &mut buffer) else { break };
            if buffer.filled().is_empty() {
                break;
            }
            self.read_ahead.extend_from_slice(buffer.filled());
            cx.waker().wake_by_ref();
        }
    }
}

/// Wraps the socket while hyper uses it. hyper has no way to return a socket, but the connection's task needs it back
/// to close it gracefully. So when hyper drops this wrapper, the wrapper sends the socket to that task. The `Option` is
/// `None` only during that drop.
pub(super) struct LentSocket<Io>(Option<(TrackedSocket<Io>, oneshot::Sender<TrackedSocket<Io>>)>);

impl<Io: Unpin> LentSocket<Io> {
    #[inline]
    fn socket(self: Pin<&mut Self>) -> io::Result<&mut TrackedSocket<Io>> {
        let lent = self.get_mut().0.as_mut();
        lent.map(|(socket, _)| socket).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }
}

impl<Io> Drop for LentSocket<Io> {
    fn drop(&mut self) {
        if let Some((socket, owner)) = self.0.take() {
            // After an upgrade, the connection's task has already ended. The send then fails and
            // drops the socket, which closes it.
            drop(owner.send(socket));
        }
    }
}

impl<Io: AsyncRead + AsyncWrite + Unpin + 'static> AsyncRead for LentSocket<Io> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let socket = self.socket()?;
        if socket.read_ahead.is_empty() {
            return socket.poll_read(cx, buffer);
        }
        let len = socket.read_ahead.len().min(buffer.remaining());
        buffer.put_slice(&socket.read_ahead[..len]);
        socket.read_ahead.advance(len);
        Poll::Ready(Ok(()))
    }
}

impl<Io: AsyncRead + AsyncWrite + Unpin + 'static> AsyncWrite for LentSocket<Io> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.socket()?.track_write(cx, &[IoSlice::new(bytes)], |io, cx| io.poll_write(cx, bytes))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.socket()?.track_write(cx, slices, |io, cx| io.poll_write_vectored(cx, slices))
    }

    fn is_write_vectored(&self) -> bool {
        self.0.as_ref().is_some_and(|(socket, _)| socket.io.is_write_vectored())
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let socket = self.socket()?;
        let polled = Pin::new(&mut socket.io).poll_flush(cx);
        socket.track_write_blocking(cx, polled)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket()?.poll_shutdown(cx)
    }
}
