//! Copying a WebSocket's bytes between a client and an upstream.

use std::io;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::poll_fn;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;
use tower::BoxError;

use super::hop::is_websocket;
use super::upstream::UpstreamInUse;
use crate::message::ServedConnection;
use crate::{Request, Shutdown};

/// After one direction of a tunnel has closed, the other direction is closed at most this much later. A WebSocket that
/// is open in only one direction is useless.
const HALF_CLOSED_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a write to a WebSocket is allowed to stay blocked. This value is used only if the proxy runs in a server
/// other than this crate's `serve`. With `serve`, that server's `stall_timeout` is used instead.
const DEFAULT_STALL_TIMEOUT: Duration = Duration::from_secs(60);
const COPY_BUFFER_SIZE: usize = 8 << 10;

/// The client's side of a WebSocket handshake, which is kept until the upstream accepts or rejects the handshake.
pub(super) struct Tunnel {
    client_upgrade: OnUpgrade,
    stall_timeout: Duration,
}

impl Tunnel {
    /// Takes the pending upgrade out of the request, if the request is a WebSocket handshake.
    pub(super) fn take_from(request: &mut Request) -> Option<Self> {
        if !is_websocket(request.headers()) {
            return None;
        }
        let served = request.extensions().get();
        let stall_timeout =
            served.map_or(DEFAULT_STALL_TIMEOUT, |ServedConnection(server)| server.stall_timeout());
        Some(Self { client_upgrade: request.extensions_mut().remove()?, stall_timeout })
    }

    /// Copies bytes both ways until the tunnel closes or fails, or the server shuts down.
    pub(super) async fn run(self, upstream: OnUpgrade, lease: UpstreamInUse, shutdown: Shutdown) {
        let copied: Result<(), BoxError> = tokio::select! {
            copied = self.copy_both_ways(upstream) => copied,
            () = shutdown => Ok(()),
        };
        if let Err(error) = copied {
            tracing::debug!(%error, "a WebSocket to {lease} failed");
        }
    }

    async fn copy_both_ways(self, upstream: OnUpgrade) -> Result<(), BoxError> {
        let (client, upstream) = tokio::try_join!(self.client_upgrade, upstream)?;
        let (from_client, to_client) = tokio::io::split(TokioIo::new(client));
        let (from_upstream, to_upstream) = tokio::io::split(TokioIo::new(upstream));
        let new_direction =
            || TunnelDirection { stall_timeout: self.stall_timeout, has_blocked: false.into() };
        let (upward, downward) = (new_direction(), new_direction());
        // If the client reads slowly, an upstream that replies to each message gets blocked and stops reading too. That
        // upstream has not stalled. So `upward` is given `downward`, and extends its write timeout while writes to the
        // client are also blocked.
        let mut up = pin!(upward.copy(from_client, to_upstream, Some(&downward)));
        let mut down = pin!(downward.copy(from_upstream, to_client, None));
        let still_open = tokio::select! {
            ended = &mut up => ended.map(|()| down),
            ended = &mut down => ended.map(|()| up),
        };
        Ok(timeout(HALF_CLOSED_TIMEOUT, still_open?).await??)
    }
}

/// Copies one direction of a tunnel. Only writes have a timeout, so a quiet tunnel stays open.
struct TunnelDirection {
    stall_timeout: Duration,
    /// Set when a write in this direction has to wait. The opposite direction reads and clears the flag.
    has_blocked: AtomicBool,
}

impl TunnelDirection {
    async fn copy(
        &self,
        mut from: impl AsyncRead + Unpin,
        mut to: impl AsyncWrite + Unpin,
        opposite: Option<&Self>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; COPY_BUFFER_SIZE];
        loop {
            let len = from.read(&mut buffer).await?;
            if len == 0 {
                return self.with_stall_timeout(to.shutdown(), opposite).await;
            }
            let mut rest = &buffer[..len];
            while !rest.is_empty() {
                match self.with_stall_timeout(to.write(rest), opposite).await? {
                    0 => return Err(io::ErrorKind::WriteZero.into()),
                    written => rest = &rest[written..],
                }
            }
            self.with_stall_timeout(to.flush(), opposite).await?;
        }
    }

    /// Runs `write`, and fails if it waits for a whole `stall_timeout`. The timeout starts again if a write
    /// in the `opposite` direction had to wait during that time.
    async fn with_stall_timeout<T>(
        &self,
        write: impl Future<Output = io::Result<T>>,
        opposite: Option<&Self>,
    ) -> io::Result<T> {
        let mut write = pin!(write);
        let mut watched_write = poll_fn(|cx| {
            let polled = write.as_mut().poll(cx);
            self.has_blocked.fetch_or(polled.is_pending(), Relaxed);
            polled
        });
        let take_opposite_blocked =
            || opposite.is_some_and(|other| other.has_blocked.swap(false, Relaxed));
        // Clear the opposite direction's `has_blocked` flag, which might be left over from earlier. The timeout is
        // extended only if the opposite direction blocks while this write is waiting.
        take_opposite_blocked();
        loop {
            match timeout(self.stall_timeout, &mut watched_write).await {
                Ok(written) => return written,
                Err(_) if take_opposite_blocked() => {}
                Err(_) => return Err(io::Error::other("one side stopped reading")),
            }
        }
    }
}
