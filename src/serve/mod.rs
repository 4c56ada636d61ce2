//! A small server on tokio and hyper.

mod connection;
mod listener;

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::HttpService;
use connection::Protocol;
pub use listener::Listener;

/// Long enough not to spin when file descriptors run out, short enough to go unnoticed otherwise.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Serves HTTP/1.1 and HTTP/2, with upgrades, until it is shut down or dropped.
///
/// `service` is a [`Router`](crate::Router), or any other HTTP service. Each request has the
/// peer's address. An error in accepting is logged, and accepting goes on after a pause.
///
/// ```
/// use std::time::Duration;
/// use tower_trie::{Group, Router};
///
/// # #[tokio::main] async fn main() -> Result<(), tower::BoxError> {
/// # let ctrl_c = async {};
/// let router = Router::new(Group::new().get("/", |_| async { "hello" }))?;
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// tower_trie::serve(listener, router)
///     .with_graceful_shutdown(ctrl_c)
///     .shutdown_timeout(Duration::from_secs(10))
///     .await?;
/// # Ok(()) }
/// ```
pub fn serve<L: Listener, S: HttpService>(listener: L, service: S) -> Serve<L, S> {
    Serve {
        listener,
        service,
        handshake: Box::new(|io| std::future::ready(Ok(io)).boxed()),
        settings: Settings {
            signal: std::future::pending().boxed(),
            header_timeout: Duration::from_secs(30),
            shutdown_timeout: Duration::from_secs(30),
        },
    }
}

type Handshake<Raw, Io> = Box<dyn FnMut(Raw) -> BoxFuture<'static, io::Result<Io>> + Send>;

/// The options of [`serve`]. Await it to serve; to spawn it, call `into_future`.
#[must_use = "it serves only when awaited"]
pub struct Serve<L: Listener, S, Io = <L as Listener>::Io> {
    listener: L,
    service: S,
    handshake: Handshake<L::Io, Io>,
    settings: Settings,
}

struct Settings {
    signal: BoxFuture<'static, ()>,
    header_timeout: Duration,
    shutdown_timeout: Duration,
}

impl<L: Listener, S> Serve<L, S> {
    /// Runs a handshake, such as tokio-rustls's `acceptor.accept(io)`, on each new connection.
    ///
    /// It runs in that connection's own task and under the header timeout, so a slow one holds up
    /// nobody else.
    #[doc(alias = "tls")]
    pub fn handshake<Io, Fut>(
        self,
        mut handshake: impl FnMut(L::Io) -> Fut + Send + 'static,
    ) -> Serve<L, S, Io>
    where
        Fut: Future<Output = io::Result<Io>> + Send + 'static,
    {
        let Self { listener, service, settings, .. } = self;
        Serve { listener, service, settings, handshake: Box::new(move |io| handshake(io).boxed()) }
    }
}

impl<L: Listener, S, Io> Serve<L, S, Io> {
    /// When `signal` completes, stops accepting, asks idle connections to close, and lets the requests in
    /// flight finish. Upgraded connections belong to their own tasks, and are not waited for.
    pub fn with_graceful_shutdown(mut self, signal: impl Future + Send + 'static) -> Self {
        self.settings.signal = signal.map(drop).boxed();
        self
    }

    /// How long a graceful shutdown may take: 30 s by default. Past it the remaining connections
    /// are cut, and the result is an error of the kind `TimedOut`.
    pub fn shutdown_timeout(mut self, timeout: Duration) -> Self {
        self.settings.shutdown_timeout = timeout;
        self
    }

    /// How long a connection may take to send its first request's headers, and on HTTP/1.1 each
    /// later one's, idle time included: 30 s by default.
    pub fn header_timeout(mut self, timeout: Duration) -> Self {
        self.settings.header_timeout = timeout;
        self
    }
}

impl<L, S, Io> IntoFuture for Serve<L, S, Io>
where
    L: Listener,
    S: HttpService,
    Io: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    type Output = io::Result<()>;
    type IntoFuture = Pin<Box<dyn Future<Output = io::Result<()>> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { mut listener, service, mut handshake, settings } = self;
        Box::pin(async move {
            let protocol = Arc::new(Protocol::new(settings.header_timeout));
            let (stop, stopped) = watch::channel(());
            let mut signal = pin!(settings.signal);
            let mut connections = JoinSet::new();
            loop {
                tokio::select! {
                    biased;
                    () = &mut signal => break,
                    Some(_) = connections.join_next() => {}
                    accepted = listener.accept() => match accepted {
                        Ok((io, peer)) => {
                            let (protocol, io) = (protocol.clone(), handshake(io));
                            let (service, stopped) = (service.clone(), stopped.clone());
                            connections.spawn(async move {
                                if let Err(error) = protocol.serve(io, peer, service, stopped).await {
                                    tracing::debug!(%error, "a connection failed");
                                }
                            });
                        }
                        Err(error) => pause_after(error).await,
                    },
                }
            }
            drop((listener, stop));
            drain(connections, settings.shutdown_timeout).await
        })
    }
}

async fn pause_after(error: io::Error) {
    use io::ErrorKind::{ConnectionAborted, ConnectionRefused, ConnectionReset};

    // These concern one client, who has left.
    if matches!(error.kind(), ConnectionAborted | ConnectionRefused | ConnectionReset) {
        return tokio::task::yield_now().await;
    }
    tracing::error!(%error, "could not accept a connection");
    tokio::time::sleep(ACCEPT_PAUSE).await;
}

async fn drain(mut connections: JoinSet<()>, timeout: Duration) -> io::Result<()> {
    let all_ended = async { while connections.join_next().await.is_some() {} };
    if tokio::time::timeout(timeout, all_ended).await.is_ok() {
        return Ok(());
    }
    let message = format!("connections cut at the shutdown deadline: {}", connections.len());
    connections.shutdown().await;
    Err(io::Error::new(io::ErrorKind::TimedOut, message))
}

impl<L: Listener, S, Io> fmt::Debug for Serve<L, S, Io> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Serve")
            .field("header_timeout", &self.settings.header_timeout)
            .field("shutdown_timeout", &self.settings.shutdown_timeout)
            .finish_non_exhaustive()
    }
}
