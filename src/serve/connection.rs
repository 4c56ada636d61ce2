//! One connection, from its handshake to its end.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{OwnedSemaphorePermit, watch};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep};
use tower::BoxError;

use super::activity::{Activity, Unread, Wait};
use super::download::StreamExecutor;
use super::exchange::Exchanges;
use super::socket::Socket;
use super::{Configure, Limits};
use crate::HttpService;
use crate::message::{Served, Server};

/// How often an HTTP/2 peer must prove that it is still there.
const PING_INTERVAL: Duration = Duration::from_secs(60);
/// The least time between two looks at a busy connection.
const LEAST_NAP: Duration = Duration::from_millis(100);

/// What all the connections of a server share.
pub(super) struct Connections {
    builder: auto::Builder<StreamExecutor>,
    limits: Limits,
    has_handshake: bool,
    is_stopping: watch::Sender<bool>,
}

impl Connections {
    pub(super) fn new(
        limits: Limits,
        options: Vec<Configure>,
        has_handshake: bool,
        is_stopping: watch::Sender<bool>,
    ) -> Self {
        let mut builder = auto::Builder::new(StreamExecutor { stall_timeout: limits.stall });
        // hyper's header timeout counts idle time too, and covers neither handshakes nor HTTP/2.
        builder.http1().timer(TokioTimer::new()).header_read_timeout(None);
        builder.http2().timer(TokioTimer::new()).keep_alive_interval(PING_INTERVAL);
        options.into_iter().for_each(|configure| configure(&mut builder));
        Self { builder, limits, has_handshake, is_stopping }
    }

    pub(super) async fn serve<Io: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
        &self,
        handshake: impl Future<Output = std::io::Result<Io>>,
        peer: Option<SocketAddr>,
        place: OwnedSemaphorePermit,
        service: impl HttpService,
    ) -> Result<(), BoxError> {
        let (accepted, mut is_stopping) = (Instant::now(), self.is_stopping.subscribe());
        let mut stop = pin!(async { drop(is_stopping.wait_for(|&it| it).await) });
        let mut timer = pin!(tokio::time::sleep_until(accepted + self.limits.header));
        let io = tokio::select! {
            io = handshake => io?,
            () = &mut timer => return Err("the handshake took too long".into()),
            () = &mut stop => return Ok(()),
        };

        let activity = Activity::new(accepted);
        let server =
            Server { is_stopping: self.is_stopping.clone(), has_handshake: self.has_handshake };
        let exchanges =
            Exchanges::new(activity.clone(), Served(Arc::new(server)), peer, self.limits.stall);
        let io = TokioIo::new(Socket::new(io, activity.clone(), &self.limits, place));
        let mut connection =
            pin!(self.builder.serve_connection_with_upgrades(io, exchanges.into_service(service)));
        let (mut limits, mut is_closing) = (self.limits, false);
        let mut alarm = Alarm { timer, is_armed: false };
        loop {
            tokio::select! {
                biased;
                ended = &mut connection => return ended,
                wait = poll_fn(|cx| alarm.poll_overdue(&activity, &limits, cx)) => match wait {
                    Wait::Head => return Err("a request's head took too long".into()),
                    Wait::Write => return Err("the client stopped reading".into()),
                    Wait::Idle if is_closing => return Err("the client would not close".into()),
                    // An HTTP/2 client gets time to take what is still queued, and to agree.
                    Wait::Idle => limits.idle += limits.stall,
                },
                () = &mut stop, if !is_closing => {}
            }
            is_closing = true;
            let mut state = activity.state();
            if state.is_between_requests() && state.unread == Unread::Some {
                // The connection is still open, so hyper has skipped that body.
                state.unread = Unread::Nothing;
            }
            drop(state);
            connection.as_mut().graceful_shutdown();
        }
    }
}

/// One connection's timer. It is not moved for each request, but left to ring early and set again.
struct Alarm<'a> {
    timer: Pin<&'a mut Sleep>,
    /// The timer has this task's waker, so it need not be polled before it rings.
    is_armed: bool,
}

impl Alarm<'_> {
    fn poll_overdue(
        &mut self,
        activity: &Activity,
        limits: &Limits,
        cx: &mut Context<'_>,
    ) -> Poll<Wait> {
        let (deadline, timer) = (activity.state().deadline(limits), &mut self.timer);
        match deadline {
            Some((due, _)) if due < timer.deadline() => timer.as_mut().reset(due),
            _ if self.is_armed && !timer.is_elapsed() => return Poll::Pending,
            _ => {}
        }
        self.is_armed = false;
        // Out of tokio's budget, a timer is pending without having taken the waker.
        while pin!(unconstrained(timer.as_mut())).poll(cx).is_ready() {
            match deadline {
                Some((due, wait)) if due <= timer.deadline() => return Poll::Ready(wait),
                Some((due, _)) => timer.as_mut().reset(due),
                // An HTTP/2 stream ends in a task of its own, and this one may not hear of it.
                None => timer.as_mut().reset(Instant::now() + limits.idle.max(LEAST_NAP)),
            }
        }
        self.is_armed = true;
        Poll::Pending
    }
}
