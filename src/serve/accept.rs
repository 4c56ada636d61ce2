//! The server's main task. It accepts connections until the shutdown signal arrives, and then waits for the open
//! connections to end.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite};

use super::slots::ConnectionSlots;
use super::{Listener, Serve, connection};
use crate::HttpService;

/// The pause after `accept` fails. It keeps the loop from spinning when file descriptors run out.
const ACCEPT_ERROR_PAUSE: Duration = Duration::from_millis(100);

impl<L, S, Io> IntoFuture for Serve<L, S, Io>
where
    L: Listener,
    S: HttpService,
    Io: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    type Output = io::Result<()>;
    type IntoFuture = BoxFuture<'static, io::Result<()>>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { mut listener, service, mut handshake, mut shutdown_signal, hyper, limits } =
            self;
        let hyper = Arc::new(hyper);
        Box::pin(async move {
            let mut slots = ConnectionSlots::new(limits);
            loop {
                let (io, peer) = tokio::select! {
                    biased;
                    () = &mut shutdown_signal => break,
                    Some(()) = slots.join_next() => continue,
                    accepted = listener.accept() => match accepted {
                        Ok(accepted) => accepted,
                        Err(error) => {
                            pause_after_accept_error(error).await;
                            continue;
                        }
                    },
                };
                // Accept the client first, and only then wait for a free slot under `max_connections`. If the server is
                // full, `acquire` closes idle connections to free a slot. That should happen only when a client is
                // really waiting.
                let permit = tokio::select! {
                    biased;
                    permit = slots.acquire() => permit?,
                    () = &mut shutdown_signal => break,
                };
                let (handshake, service) = (handshake(io, peer), service.clone());
                slots.spawn(permit, |shared, slot| {
                    connection::serve(hyper.clone(), shared, handshake, peer, slot, service)
                });
            }
            drop(listener);
            // Let tokio poll the sockets once, so that a request which has already arrived is served.
            tokio::task::yield_now().await;
            slots.shut_down().await
        })
    }
}

async fn pause_after_accept_error(error: io::Error) {
    use io::ErrorKind::{ConnectionAborted, ConnectionRefused, ConnectionReset};

    // These errors only mean that one client left before it was accepted.
    if matches!(error.kind(), ConnectionAborted | ConnectionRefused | ConnectionReset) {
        return tokio::task::yield_now().await;
    }
    tracing::error!(%error, "could not accept a connection");
    tokio::time::sleep(ACCEPT_ERROR_PAUSE).await;
}
