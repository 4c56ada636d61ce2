//! One connection, from its handshake to its end.

use std::convert::Infallible;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::Duration;

use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;
use tower::{BoxError, ServiceExt};

use crate::stack::omit_body;
use crate::{Body, HttpService, IntoResponse, PeerAddr, Request};

/// How often an HTTP/2 peer must prove that it is still there.
const PING_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Protocol {
    builder: auto::Builder<TokioExecutor>,
    header_timeout: Duration,
}

impl Protocol {
    pub(super) fn new(header_timeout: Duration) -> Self {
        // A timer cannot be set for `Duration::MAX`.
        let header_timeout = header_timeout.min(Duration::from_secs(u32::MAX.into()));
        let mut builder = auto::Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new()).header_read_timeout(header_timeout);
        builder.http2().timer(TokioTimer::new()).keep_alive_interval(PING_INTERVAL);
        Self { builder, header_timeout }
    }

    pub(super) async fn serve<Io: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
        &self,
        handshake: impl Future<Output = std::io::Result<Io>>,
        peer: Option<SocketAddr>,
        service: impl HttpService,
        mut stop: watch::Receiver<()>,
    ) -> Result<(), BoxError> {
        // hyper's own timer covers neither the handshake, nor the wait for the bytes that tell
        // the versions apart, nor HTTP/2.
        let mut first_request_due = pin!(tokio::time::sleep(self.header_timeout));
        let io = tokio::select! {
            io = handshake => io?,
            () = &mut first_request_due => return Err("the handshake took too long".into()),
            _ = stop.changed() => return Ok(()),
        };

        let has_request = Arc::new(AtomicBool::new(false));
        let service = for_hyper(service, peer, has_request.clone());
        let mut connection =
            pin!(self.builder.serve_connection_with_upgrades(TokioIo::new(io), service));
        let mut stop = pin!(stop.changed());
        let mut is_too_slow = poll_fn(|cx| match has_request.load(Ordering::Relaxed) {
            true => Poll::Pending,
            false => first_request_due.as_mut().poll(cx),
        });
        let mut is_stopping = false;
        loop {
            tokio::select! {
                biased;
                ended = &mut connection => return ended,
                () = &mut is_too_slow => return Err("the first request's headers took too long".into()),
                _ = &mut stop, if !is_stopping => {
                    is_stopping = true;
                    connection.as_mut().graceful_shutdown();
                }
            }
        }
    }
}

fn for_hyper<S: HttpService>(
    service: S,
    peer: Option<SocketAddr>,
    has_request: Arc<AtomicBool>,
) -> impl hyper::service::Service<
    Request<Incoming>,
    Response = crate::Response,
    Error = Infallible,
    Future: Send + 'static,
> + Send {
    hyper::service::service_fn(move |mut request: Request<Incoming>| {
        has_request.store(true, Ordering::Relaxed);
        if let Some(peer) = peer {
            request.extensions_mut().insert(PeerAddr(peer));
            #[cfg(feature = "axum")]
            request.extensions_mut().insert(axum::extract::ConnectInfo(peer));
        }
        let is_head = request.method() == http::Method::HEAD;
        service.clone().oneshot(request.map(Body::from)).map(move |result| {
            let response = result.map_err(Into::<BoxError>::into).into_response();
            Ok(if is_head { omit_body(response) } else { response })
        })
    })
}
