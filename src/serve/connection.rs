//! One connection, from its handshake to its end.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures_util::FutureExt;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;
use tokio::time::{Sleep, sleep};
use tower::BoxError;

use super::activity::Activity;
use super::detach::ConnectionHold;
use super::places::Place;
use super::socket::{Socket, Wire};
use super::state::{Phase, Reason};
use super::stream::StreamExecutor;
use super::{Configure, Connected, exchange};
use crate::HttpService;

/// An upload that waits for its handler fills its stream's window, which counts against the
/// connection's. It takes 128 of them to leave no room for the one that is being read.
const STREAM_WINDOW: u32 = 256 << 10;
const CONNECTION_WINDOW: u32 = 128 * STREAM_WINDOW;
/// The most of each response to queue for the socket.
const SEND_BUFFER: usize = 128 << 10;

enum Event {
    Ended(Result<(), BoxError>),
    Overdue(Phase),
    Close,
}

pub(super) fn builder(options: Vec<Configure>) -> auto::Builder<StreamExecutor> {
    let mut builder = auto::Builder::new(StreamExecutor(()));
    // hyper's header timeout counts idle time too, and covers neither handshakes nor HTTP/2.
    builder.http1().timer(TokioTimer::new()).header_read_timeout(None);
    // No pings: one queues behind data, so no time for its answer suits every sound client.
    builder
        .http2()
        .timer(TokioTimer::new())
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_send_buf_size(SEND_BUFFER);
    options.into_iter().for_each(|configure| configure(&mut builder));
    builder
}

pub(super) async fn serve<Io: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    builder: &auto::Builder<StreamExecutor>,
    activity: Arc<Activity>,
    handshake: impl Future<Output = io::Result<Connected<Io>>>,
    peer: Option<SocketAddr>,
    place: Place,
    service: impl HttpService,
) -> Result<(), BoxError> {
    let mut timer = pin!(sleep(activity.limits().header));
    let mut is_stopping = activity.server.is_stopping.subscribe();
    let Connected { io, mut facts } = tokio::select! {
        biased;
        connected = handshake => connected?,
        _ = overdue(&activity, timer.as_mut()) => return Err("the handshake took too long".into()),
        _ = is_stopping.wait_for(|&it| it) => return Ok(()),
    };
    drop(is_stopping);
    facts.peer = facts.peer.or(peer);
    activity.facts.get_or_init(|| facts);

    let (socket, mut returned) = Socket::lend(Wire::new(io, activity.clone(), place));
    let (holds, hold) = watch::channel(());
    let ended = converse(builder, &activity, socket, service, hold, timer.as_mut()).await;
    // Handlers that outlast their client keep the socket, and with it the connection's place.
    holds.closed().await;
    // An upgraded connection does not come back.
    let Ok(mut wire) = returned.try_recv() else { return ended.unwrap_or(Ok(())) };
    let result = match ended {
        Ok(result) if wire.is_shut() => result,
        // hyper only gives up a connection that is asked to close before its first byte.
        Ok(_) if activity.state().is_closing_unused() => shut_at_once(&mut wire),
        Ok(result) => return result,
        Err(Phase::Sending) => return Err("the client stopped reading".into()),
        Err(Phase::Head) => {
            return shut_at_once(&mut wire).and(Err("a request's head took too long".into()));
        }
        Err(_) => shut_at_once(&mut wire),
    };
    linger(wire, result.is_ok(), timer).await;
    result
}

/// TLS has its goodbye to say, but not to a client that takes nothing.
fn shut_at_once<Io: AsyncRead + AsyncWrite + Unpin>(wire: &mut Wire<Io>) -> Result<(), BoxError> {
    Ok(poll_fn(|cx| wire.poll_shutdown(cx)).now_or_never().unwrap_or(Ok(()))?)
}

/// Gives hyper's result, or else the state in which time ran out.
async fn converse<Io: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    builder: &auto::Builder<StreamExecutor>,
    activity: &Arc<Activity>,
    socket: Socket<Io>,
    service: impl HttpService,
    hold: ConnectionHold,
    mut timer: Pin<&mut Sleep>,
) -> Result<Result<(), BoxError>, Phase> {
    let service = exchange::service(activity.clone(), service, hold);
    let mut connection =
        pin!(builder.serve_connection_with_upgrades(TokioIo::new(socket), service));
    let mut has_asked = false;
    loop {
        let event = poll_fn(|cx| {
            if let Poll::Ready(result) = connection.as_mut().poll(cx) {
                return Poll::Ready(Event::Ended(result));
            }
            let state = activity.state();
            if !has_asked && state.may_ask_hyper_to_close() {
                return Poll::Ready(Event::Close);
            }
            activity.poll_overdue(state, timer.as_mut(), cx).map(Event::Overdue)
        });
        match event.await {
            Event::Ended(result) => return Ok(result),
            Event::Close => {
                has_asked = true;
                connection.as_mut().graceful_shutdown();
            }
            Event::Overdue(Phase::Idle) => activity.close(Reason::Idle),
            Event::Overdue(phase) if !has_asked && activity.state().opening.is_http_2() => {
                // One poll sends the GOAWAY.
                connection.as_mut().graceful_shutdown();
                connection.now_or_never();
                return Err(phase);
            }
            Event::Overdue(phase) => return Err(phase),
        }
    }
}

async fn overdue(activity: &Activity, mut timer: Pin<&mut Sleep>) -> Phase {
    poll_fn(|cx| activity.poll_overdue(activity.state(), timer.as_mut(), cx)).await
}

/// Input that meets a closed socket causes a reset, which destroys what the client has not yet
/// received (RFC 9112, section 9.6). So the client closes first, if it may have more to send.
async fn linger<Io: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    mut wire: Wire<Io>,
    is_sound: bool,
    timer: Pin<&mut Sleep>,
) {
    let activity = wire.activity.clone();
    if poll_fn(|cx| Poll::Ready(wire.poll_discard(cx).is_ready())).await {
        return;
    }
    let Some(phase) = activity.state().after_shutting(wire.has_discarded(), is_sound) else {
        return;
    };
    activity.state().shut(phase);
    let has_ended = discard(&mut wire, timer).await;
    let mut state = activity.state();
    if !has_ended && state.reason() == Some(Reason::Shutdown) {
        // All is sent, so the shutdown need not wait. The client has until the process ends.
        state.stop_awaiting();
        tokio::spawn(async move { discard(&mut wire, pin!(sleep(Duration::ZERO))).await });
    }
}

/// Gives whether the input ended before its time did.
async fn discard<Io: AsyncRead + AsyncWrite + Unpin>(
    wire: &mut Wire<Io>,
    timer: Pin<&mut Sleep>,
) -> bool {
    let activity = wire.activity.clone();
    tokio::select! {
        biased;
        () = poll_fn(|cx| wire.poll_discard(cx)) => true,
        _ = overdue(&activity, timer) => false,
    }
}
