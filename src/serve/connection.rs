//! The task of one connection. It runs the handshake, drives hyper under the connection's timeouts, and
//! then closes the socket without losing the last response.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;
use tokio::time::{Instant, Sleep, sleep};
use tower::BoxError;

use super::detach::ConnectionTaskGuard;
use super::executor::StreamExecutor;
use super::shared::SharedConnection;
use super::slots::ConnectionSlot;
use super::socket::{LentSocket, TrackedSocket};
use super::state::{CloseReason, Phase};
use super::{Connected, exchange};
use crate::HttpService;

/// The HTTP/2 flow-control window of each request's body.
const STREAM_WINDOW: u32 = 256 << 10;
/// The HTTP/2 flow-control window of a whole connection, which all its uploads share. An upload whose handler is not
/// reading yet can occupy up to `STREAM_WINDOW` bytes of it. The window is 128 times that size, so that one upload can
/// still proceed while 127 others are unread.
const CONNECTION_WINDOW: u32 = 128 * STREAM_WINDOW;
/// The maximum number of bytes that hyper buffers for each HTTP/2 response while it waits to write to the socket.
const SEND_BUFFER_LEN: usize = 128 << 10;

pub(super) type HyperBuilder = auto::Builder<StreamExecutor>;

/// Returns hyper's builder with this server's defaults.
pub(super) fn hyper_builder() -> HyperBuilder {
    let mut builder = auto::Builder::new(StreamExecutor(()));
    // Turn off hyper's header timeout, because `state.rs` implements a replacement. hyper's timeout is unsuitable: it
    // also counts the idle time between requests, and it does not apply to handshakes or to HTTP/2.
    builder.http1().timer(TokioTimer::new()).header_read_timeout(None);
    // HTTP/2 keep-alive pings are deliberately left off. A ping is queued behind the data of a download, so a slow
    // client replies late. A timeout for that reply would disconnect clients that are slow but healthy.
    builder
        .http2()
        .timer(TokioTimer::new())
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_send_buf_size(SEND_BUFFER_LEN);
    builder
}

/// Serves one connection, from its handshake to its end.
pub(super) async fn serve<Io: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    hyper: Arc<HyperBuilder>,
    shared: Arc<SharedConnection>,
    handshake: impl Future<Output = io::Result<Connected<Io>>>,
    peer: Option<SocketAddr>,
    slot: ConnectionSlot,
    service: impl HttpService,
) -> Result<(), BoxError> {
    let mut timer = pin!(sleep(shared.limits().header_timeout));
    let mut is_stopping = shared.server.is_stopping.subscribe();
    let Connected { io, facts } = tokio::select! {
        biased;
        connected = handshake => connected?,
        _ = timed_out(&shared, timer.as_mut()) => return Err("the handshake took too long".into()),
        _ = is_stopping.wait_for(|&is_stopping| is_stopping) => return Ok(()),
    };
    drop(is_stopping);
    shared.facts.get_or_init(|| facts.with_peer_extensions(peer));

    let (lent, mut returned) = TrackedSocket::new(io, shared.clone(), slot).lend_to_hyper();
    let (holds, hold) = watch::channel(());
    let outcome = drive_hyper(&hyper, &shared, lent, service, hold, timer.as_mut()).await;
    // A handler can keep running after its client has disconnected. Wait for such handlers, so that this connection
    // counts against `max_connections` until they have finished.
    holds.closed().await;
    // After an upgrade, the socket belongs to the handler and is not returned.
    let Ok(mut socket) = returned.try_recv() else {
        shared.state().is_upgraded = true;
        return outcome.unwrap_or(Ok(()));
    };
    let result = match outcome {
        Ok(result) if socket.is_half_closed => result,
        // If hyper is told to close before any byte has arrived, it drops the socket without shutting down the writing
        // side. So shut down the writing side here.
        Ok(_) if shared.state().is_closing_before_first_request() => half_close_now(&mut socket),
        Ok(result) => return result,
        Err(Phase::Sending) => return Err("the client stopped reading".into()),
        Err(Phase::AwaitingHead) => {
            return half_close_now(&mut socket).and(Err("a request's head took too long".into()));
        }
        Err(Phase::Closing | Phase::Busy | Phase::Idle | Phase::Draining | Phase::Lingering) => {
            half_close_now(&mut socket)
        }
    };
    linger(socket, result.is_ok(), timer).await;
    result
}

/// Shuts down the socket's writing side, but gives up if that would block. TLS writes a
/// `close_notify` at this point, which would block for ever if the client has stopped reading.
fn half_close_now<Io: AsyncRead + AsyncWrite + Unpin + 'static>(
    socket: &mut TrackedSocket<Io>,
) -> Result<(), BoxError> {
    Ok(poll_fn(|cx| socket.poll_shutdown(cx)).now_or_never().unwrap_or(Ok(()))?)
}

/// Runs hyper on the connection until it ends or times out. Returns `Ok` with hyper's own result,
/// or `Err` with the phase that the connection was in when it timed out.
async fn drive_hyper<Io: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    hyper: &HyperBuilder,
    shared: &Arc<SharedConnection>,
    socket: LentSocket<Io>,
    service: impl HttpService,
    hold: ConnectionTaskGuard,
    mut timer: Pin<&mut Sleep>,
) -> Result<Result<(), BoxError>, Phase> {
    let service = exchange::hyper_service(shared.clone(), service, hold);
    let mut connection = pin!(hyper.serve_connection_with_upgrades(TokioIo::new(socket), service));
    let mut is_hyper_closing = false;
    let outcome = poll_fn(|cx| {
        loop {
            if let Poll::Ready(result) = connection.as_mut().poll(cx) {
                return Poll::Ready(Ok(result));
            }
            let state = shared.state();
            if !is_hyper_closing && state.may_ask_hyper_to_close() {
                drop(state);
                is_hyper_closing = true;
                connection.as_mut().graceful_shutdown();
                continue;
            }
            match ready!(shared.poll_timeout(state, timer.as_mut(), cx)) {
                Phase::Idle => shared.close(CloseReason::Idle),
                phase => return Poll::Ready(Err(phase)),
            }
        }
    })
    .await;
    if outcome.is_err() && !is_hyper_closing && shared.state().sniffer.is_http_2() {
        // Send a GOAWAY before dropping the connection. One poll is enough to write it.
        connection.as_mut().graceful_shutdown();
        connection.now_or_never();
    }
    outcome
}

/// Completes when the deadline of the connection's current phase has passed.
async fn timed_out(shared: &SharedConnection, mut timer: Pin<&mut Sleep>) -> Phase {
    poll_fn(|cx| shared.poll_timeout(shared.state(), timer.as_mut(), cx)).await
}

/// Keeps a socket open for reading after its writing side has been shut down, until the client closes it or a timeout
/// expires. Returns at once if no more input is expected from the client.
///
/// Input that reaches a closed socket causes a TCP reset, which destroys the part of the response that
/// the client has not yet read (RFC 9112, section 9.6).
async fn linger<Io: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    mut socket: TrackedSocket<Io>,
    is_clean: bool,
    timer: Pin<&mut Sleep>,
) {
    let shared = socket.connection.clone();
    if poll_fn(|cx| Poll::Ready(socket.poll_discard(cx).is_ready())).await {
        return;
    }
    let had_input = socket.discarded_len > 0;
    let Some(phase) = shared.state().phase_after_half_close(had_input, is_clean) else { return };
    shared.state().half_close_phase_and_start = Some((phase, Instant::now()));
    let has_ended = discard_input(&mut socket, timer).await;
    let mut state = shared.state();
    if !has_ended && state.close_reason() == Some(CloseReason::Shutdown) {
        // The whole response has been written, so the server's shutdown need not wait for this
        // connection. Move the socket to a detached task, so that the client can go on reading
        // until the process exits.
        state.mark_close_as_not_urgent();
        state.timer_deadline = None;
        tokio::spawn(async move { discard_input(&mut socket, pin!(sleep(Duration::ZERO))).await });
    }
}

/// Reads and discards the client's input. Returns `false` if the connection times out before the input ends.
async fn discard_input<Io: AsyncRead + AsyncWrite + Unpin + 'static>(
    socket: &mut TrackedSocket<Io>,
    timer: Pin<&mut Sleep>,
) -> bool {
    let shared = socket.connection.clone();
    tokio::select! {
        biased;
        () = poll_fn(|cx| socket.poll_discard(cx)) => true,
        _ = timed_out(&shared, timer) => false,
    }
}
