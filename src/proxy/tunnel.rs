//! A WebSocket between a client and an upstream.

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

use super::Lease;
use crate::message::ServedConnection;
use crate::{Request, Shutdown};

/// A WebSocket has no use for half a connection, so the other half gets only this long to finish.
const LAST_WORDS: Duration = Duration::from_secs(5);
/// For another server than `serve`, which has its own.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);
const PIECE: usize = 8 << 10;

/// The client's side of a tunnel that it has asked for.
pub(super) struct Tunnel {
    client: OnUpgrade,
    stall_timeout: Duration,
}

impl Tunnel {
    pub(super) fn take_from(request: &mut Request) -> Option<Self> {
        let served = request.extensions().get();
        let stall_timeout = served.map_or(STALL_TIMEOUT, |ServedConnection(it)| it.stall_timeout());
        Some(Self { client: request.extensions_mut().remove()?, stall_timeout })
    }

    pub(super) async fn splice(self, upstream: OnUpgrade, lease: Lease, stop: Shutdown) {
        let copied: Result<(), BoxError> = tokio::select! {
            copied = self.copy_both_ways(upstream) => copied,
            () = stop.clone() => Ok(()),
        };
        if let Err(error) = copied {
            tracing::debug!(%error, "a WebSocket to {lease} failed");
        }
    }

    async fn copy_both_ways(self, upstream: OnUpgrade) -> Result<(), BoxError> {
        let (client, upstream) = tokio::try_join!(self.client, upstream)?;
        let (from_client, to_client) = tokio::io::split(TokioIo::new(client));
        let (from_upstream, to_upstream) = tokio::io::split(TokioIo::new(upstream));
        let [to_upstreams, to_clients] = [(); 2].map(|()| Pace::new(self.stall_timeout));
        // An upstream that answers what it reads can read no faster than its client does.
        let mut up = pin!(to_upstreams.copy(from_client, to_upstream, Some(&to_clients)));
        let mut down = pin!(to_clients.copy(from_upstream, to_client, None));
        let rest = tokio::select! {
            ended = &mut up => ended.map(|()| down),
            ended = &mut down => ended.map(|()| up),
        };
        Ok(timeout(LAST_WORDS, rest?).await??)
    }
}

/// One direction. Only its writes are timed, so a quiet one lives.
struct Pace {
    stall_timeout: Duration,
    /// Whether a write has had to wait since this was last cleared.
    has_waited: AtomicBool,
}

impl Pace {
    fn new(stall_timeout: Duration) -> Self {
        Self { stall_timeout, has_waited: AtomicBool::new(false) }
    }

    async fn copy(
        &self,
        mut from: impl AsyncRead + Unpin,
        mut to: impl AsyncWrite + Unpin,
        excuse: Option<&Self>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; PIECE];
        loop {
            let len = from.read(&mut buffer).await?;
            if len == 0 {
                return self.timed(to.shutdown(), excuse).await;
            }
            let mut rest = &buffer[..len];
            while !rest.is_empty() {
                match self.timed(to.write(rest), excuse).await? {
                    0 => return Err(io::ErrorKind::WriteZero.into()),
                    written => rest = &rest[written..],
                }
            }
            self.timed(to.flush(), excuse).await?;
        }
    }

    /// Fails if `write` waits for a whole stall timeout in which `excuse` has not had to wait.
    async fn timed<T>(
        &self,
        write: impl Future<Output = io::Result<T>>,
        excuse: Option<&Self>,
    ) -> io::Result<T> {
        let mut write = pin!(write);
        let mut noted = poll_fn(|cx| {
            let polled = write.as_mut().poll(cx);
            self.has_waited.fetch_or(polled.is_pending(), Relaxed);
            polled
        });
        let is_excused = || excuse.is_some_and(|it| it.has_waited.swap(false, Relaxed));
        // What came before this write excuses nothing.
        is_excused();
        loop {
            match timeout(self.stall_timeout, &mut noted).await {
                Ok(written) => return written,
                Err(_) if is_excused() => {}
                Err(_) => return Err(io::Error::other("one side stopped reading")),
            }
        }
    }
}
