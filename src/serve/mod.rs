//! A small server on tokio and hyper.

mod accept;
mod activity;
mod connection;
mod detach;
mod download;
mod exchange;
mod handshake;
mod inbox;
mod leftover;
mod listener;
mod opening;
mod places;
mod socket;
mod state;
mod stream;
mod target;
mod turns;
mod upload;

use std::net::SocketAddr;
use std::pin::Pin;
use std::time::Duration;
use std::{fmt, io};

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Semaphore;

use crate::HttpService;
pub use handshake::Connected;
pub use listener::Listener;
use stream::StreamExecutor;

/// Serves HTTP/1.1 and HTTP/2, with upgrades, until it is shut down or dropped.
///
/// `service` is a [`Router`](crate::Router), or any other HTTP service. Each request has the
/// peer's address. An error in accepting is logged, and accepting goes on after a pause.
///
/// If a client leaves, the handler of a GET is cancelled, and that of a POST or another unsafe method
/// [runs to its response](crate::manual::serving#when-a-client-leaves).
///
/// ```
/// use std::time::Duration;
/// use tower_trie::{Group, Router};
///
/// # #[tokio::main] async fn main() -> Result<(), tower::BoxError> {
/// # let ctrl_c = async {};
/// let router = Router::new(Group::new().get("/", async || "hello"))?;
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
        handshake: Box::new(|io, _| std::future::ready(Ok(Connected::new(io))).boxed()),
        settings: Settings {
            signal: std::future::pending().boxed(),
            options: Vec::new(),
            limits: Limits {
                header: Duration::from_secs(30),
                idle: Duration::from_secs(75),
                stall: Duration::from_secs(60),
                drain_time: Duration::from_secs(30),
                drain_bytes: 64 << 20,
                shutdown: Duration::from_secs(30),
                connections: Semaphore::MAX_PERMITS,
            },
        },
    }
}

type Handshake<Raw, Io> =
    Box<dyn FnMut(Raw, Option<SocketAddr>) -> BoxFuture<'static, io::Result<Connected<Io>>> + Send>;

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
    options: Vec<Configure>,
    limits: Limits,
}

type Configure = Box<dyn FnOnce(&mut auto::Builder<StreamExecutor>) + Send>;

#[derive(Clone, Copy, Debug)]
struct Limits {
    header: Duration,
    idle: Duration,
    stall: Duration,
    drain_time: Duration,
    drain_bytes: u64,
    shutdown: Duration,
    connections: usize,
}

/// `Duration::MAX` cannot be added to an instant. This is over a century.
fn finite(timeout: Duration) -> Duration {
    timeout.min(Duration::from_secs(u32::MAX.into()))
}

impl<L: Listener, S> Serve<L, S> {
    /// Runs a handshake, such as tokio-rustls's `acceptor.accept(io)`, on each new connection.
    ///
    /// It runs in that connection's own task and under the header timeout, so a slow one holds up
    /// nobody else. The connection then counts as TLS; [`handshake_with`](Self::handshake_with)
    /// can say otherwise.
    #[doc(alias = "tls")]
    pub fn handshake<Io, Fut>(
        self,
        mut handshake: impl FnMut(L::Io) -> Fut + Send + 'static,
    ) -> Serve<L, S, Io>
    where
        Fut: Future<Output = io::Result<Io>> + Send + 'static,
    {
        self.handshake_with(move |io, _| handshake(io).map_ok(|io| Connected::new(io).tls(true)))
    }

    /// Like [`handshake`](Self::handshake), for one that has something to tell the connection's
    /// requests, such as a client's certificate or the address from the PROXY protocol. It is also
    /// given the address that the listener saw.
    ///
    /// ```
    /// use tokio::io::AsyncReadExt;
    /// use tower_trie::Connected;
    ///
    /// /// A handler finds it with `req.extensions().get::<Tenant>()`.
    /// #[derive(Clone)]
    /// struct Tenant(u32);
    ///
    /// # async fn run(listener: tokio::net::TcpListener, router: tower_trie::Router) {
    /// let server = tower_trie::serve(listener, router).handshake_with(|mut io, _peer| async move {
    ///     let tenant = Tenant(io.read_u32().await?);
    ///     Ok(Connected::new(io).extension(tenant))
    /// });
    /// # }
    /// ```
    #[doc(alias = "mtls", alias = "proxy_protocol", alias = "connect_info")]
    pub fn handshake_with<Io, Fut>(
        self,
        mut handshake: impl FnMut(L::Io, Option<SocketAddr>) -> Fut + Send + 'static,
    ) -> Serve<L, S, Io>
    where
        Fut: Future<Output = io::Result<Connected<Io>>> + Send + 'static,
    {
        let Self { listener, service, settings, .. } = self;
        let handshake = Box::new(move |io, peer| handshake(io, peer).boxed());
        Serve { listener, service, settings, handshake }
    }
}

impl<L: Listener, S, Io> Serve<L, S, Io> {
    /// When `signal` completes, stops accepting, asks idle connections to close, completes each
    /// [`Shutdown`](crate::Shutdown), and waits for those handles and for the requests in flight.
    /// An upgraded connection with no handle belongs to its own task, and is not waited for.
    pub fn with_graceful_shutdown(mut self, signal: impl Future + Send + 'static) -> Self {
        self.settings.signal = signal.map(drop).boxed();
        self
    }

    /// How long a graceful shutdown may take: 30 s by default. Past it the remaining connections
    /// are cut, and the result is an error of the kind `TimedOut`.
    pub fn shutdown_timeout(mut self, timeout: Duration) -> Self {
        self.settings.limits.shutdown = finite(timeout);
        self
    }

    /// How long a request's head may take to arrive: 30 s by default. For the first, that counts
    /// from the connection's start, and for a later one over HTTP/1.1 from its first byte.
    pub fn header_timeout(mut self, timeout: Duration) -> Self {
        self.settings.limits.header = finite(timeout);
        self
    }

    /// How long a connection stays open with no request: 75 s by default. Keep it above the idle
    /// timeout of a load balancer in front, or that will send requests into closing connections.
    #[doc(alias = "keep_alive")]
    pub fn idle_timeout(mut self, timeout: Duration) -> Self {
        self.settings.limits.idle = finite(timeout);
        self
    }

    /// How long a client may send none of a body that is being read, or take none of a response
    /// that is ready: 60 s by default. The first makes the body fail with a 408. The second closes
    /// the connection, or resets the HTTP/2 stream.
    ///
    /// It is no limit on the total, nor on a response that has nothing to say, nor on the pauses in
    /// a request to a [`Streaming`](crate::Streaming) route.
    #[doc(alias = "read_timeout", alias = "write_timeout", alias = "body_timeout")]
    pub fn stall_timeout(mut self, timeout: Duration) -> Self {
        self.settings.limits.stall = finite(timeout);
        self
    }

    /// How long a client may go on sending after its connection's last answer: 30 s by default.
    /// Until then its bytes are thrown away, so that one which writes before it reads gets the answer.
    #[doc(alias = "linger")]
    pub fn drain_timeout(mut self, timeout: Duration) -> Self {
        self.settings.limits.drain_time = finite(timeout);
        self
    }

    /// The most bytes to throw away within the [`drain_timeout`](Self::drain_timeout): 64 MiB by
    /// default.
    pub fn drain_limit(mut self, bytes: u64) -> Self {
        self.settings.limits.drain_bytes = bytes;
        self
    }

    /// The most connections to have open, upgraded ones included, and at least one. Further
    /// clients wait, and for each the connection that has been idle longest is closed. Up to 16
    /// more sockets may be open, of connections that were closed so while their clients may still be
    /// reading. By default there is no limit.
    pub fn max_connections(mut self, count: usize) -> Self {
        self.settings.limits.connections = count.clamp(1, Semaphore::MAX_PERMITS);
        self
    }

    /// Sets hyper's own options, on hyper-util's builder for both versions of HTTP.
    ///
    /// ```
    /// # async fn run(listener: tokio::net::TcpListener, router: tower_trie::Router) {
    /// let server = tower_trie::serve(listener, router).configure(|hyper| {
    ///     hyper.http1().max_headers(50);
    ///     hyper.http2().max_concurrent_streams(32);
    /// });
    /// # }
    /// ```
    pub fn configure(
        mut self,
        configure: impl FnOnce(&mut auto::Builder<StreamExecutor>) + Send + 'static,
    ) -> Self {
        self.settings.options.push(Box::new(configure));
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
        Box::pin(accept::run(self))
    }
}

impl<L: Listener, S, Io> fmt::Debug for Serve<L, S, Io> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Serve").field("limits", &self.settings.limits).finish_non_exhaustive()
    }
}
