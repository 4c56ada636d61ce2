//! [`serve`], and the builder that holds a server's settings. `accept.rs` runs the server.

use std::net::SocketAddr;
use std::time::Duration;
use std::{fmt, io};

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use tokio::sync::Semaphore;

use super::connection::{HyperBuilder, hyper_builder};
use super::limits::{DEFAULT_LIMITS, Limits};
use super::{Connected, Listener};
use crate::HttpService;

/// Serves HTTP/1.1 and HTTP/2, with upgrades, until it is shut down or dropped.
///
/// `service` is a [`Router`](crate::Router), or any other HTTP service. Each request carries the
/// peer's address. If accepting a connection fails, the server logs the error, pauses, and goes on.
///
/// If a client disconnects, the handler of a GET is cancelled. The handler of a POST or another unsafe method keeps
/// running until it returns a response. The [manual](crate::manual::reference::serving) has the details.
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
///
/// # Errors
///
/// Awaiting the server gives an error of the kind `TimedOut` if a graceful shutdown takes longer than
/// [`shutdown_timeout`](Serve::shutdown_timeout).
pub fn serve<L: Listener, S: HttpService>(listener: L, service: S) -> Serve<L, S> {
    Serve {
        listener,
        service,
        handshake: Box::new(|io, _| std::future::ready(Ok(Connected::new(io))).boxed()),
        shutdown_signal: std::future::pending().boxed(),
        hyper: hyper_builder(),
        limits: DEFAULT_LIMITS,
    }
}

type Handshake<Raw, Io> =
    Box<dyn FnMut(Raw, Option<SocketAddr>) -> BoxFuture<'static, io::Result<Connected<Io>>> + Send>;

/// A server that has not started yet, with methods for its settings. [`serve`] returns it.
///
/// Await it to serve. To spawn it, call `into_future`:
///
/// ```
/// use std::time::Duration;
///
/// # async fn run(listener: tokio::net::TcpListener, router: tower_trie::Router) {
/// let server = tower_trie::serve(listener, router)
///     .idle_timeout(Duration::from_secs(620))
///     .max_connections(10_000);
/// tokio::spawn(server.into_future());
/// # }
/// ```
#[must_use = "it serves only when awaited"]
pub struct Serve<L: Listener, S, Io = <L as Listener>::Io> {
    pub(super) listener: L,
    pub(super) service: S,
    pub(super) handshake: Handshake<L::Io, Io>,
    pub(super) shutdown_signal: BoxFuture<'static, ()>,
    pub(super) hyper: HyperBuilder,
    pub(super) limits: Limits,
}

/// Caps a timeout at about 136 years, because adding `Duration::MAX` to an instant would panic.
fn cap_timeout(timeout: Duration) -> Duration {
    timeout.min(Duration::from_secs(u32::MAX.into()))
}

impl<L: Listener, S> Serve<L, S> {
    /// Runs a handshake, such as tokio-rustls's `acceptor.accept(io)`, on each new connection.
    ///
    /// The handshake runs in the connection's own task and under the header timeout, so a slow one
    /// delays no other client. The connection then counts as TLS. For a handshake that is not TLS, use
    /// [`handshake_with`](Self::handshake_with).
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

    /// Runs a handshake on each new connection, and adds the information from that handshake to each request on the
    /// connection.
    ///
    /// Use this method instead of [`handshake`](Self::handshake) when handlers need such information, for example the
    /// client's certificate or the address from the PROXY protocol. The closure's second argument is the peer's address
    /// as the listener reported it.
    ///
    /// ```
    /// use tokio::io::AsyncReadExt;
    /// use tower_trie::Connected;
    ///
    /// /// A handler reads this with `req.extensions().get::<Tenant>()`.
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
        let Self { listener, service, shutdown_signal, hyper, limits, .. } = self;
        let handshake = Box::new(move |io, peer| handshake(io, peer).boxed());
        Serve { listener, service, handshake, shutdown_signal, hyper, limits }
    }
}

impl<L: Listener, S, Io> Serve<L, S, Io> {
    /// Shuts the server down gracefully when `signal` completes.
    ///
    /// The server stops accepting connections and asks the idle ones to close. Every [`Shutdown`](crate::Shutdown)
    /// future completes, which tells long-running handlers to stop. The server then waits until the requests in flight
    /// have ended and every `Shutdown` has been dropped. It waits for an upgraded connection, such as a WebSocket, only
    /// if that connection's task holds a `Shutdown`.
    pub fn with_graceful_shutdown(mut self, signal: impl Future + Send + 'static) -> Self {
        self.shutdown_signal = signal.map(drop).boxed();
        self
    }

    /// Sets how long a graceful shutdown may take. The default is 30 s.
    ///
    /// After that, the server drops the remaining connections and returns an error of the kind
    /// `TimedOut`.
    pub fn shutdown_timeout(mut self, timeout: Duration) -> Self {
        self.limits.shutdown_timeout = cap_timeout(timeout);
        self
    }

    /// Sets how long a request's head may take to arrive. The default is 30 s.
    ///
    /// For a connection's first request, the time counts from when the connection was accepted. For a
    /// later HTTP/1.1 request, it counts from the request's first byte.
    pub fn header_timeout(mut self, timeout: Duration) -> Self {
        self.limits.header_timeout = cap_timeout(timeout);
        self
    }

    /// Sets how long a connection stays open with no request. The default is 75 s.
    ///
    /// Keep this above the idle timeout of any load balancer in front of the server, or the balancer
    /// will send requests on connections that are closing.
    #[doc(alias = "keep_alive")]
    pub fn idle_timeout(mut self, timeout: Duration) -> Self {
        self.limits.idle_timeout = cap_timeout(timeout);
        self
    }

    /// Sets how long the server waits for a client that has stopped sending a request's body or has stopped reading a
    /// response. The default is 60 s.
    ///
    /// If a handler is reading a body and the client sends nothing for this long, the body fails with a 408. If
    /// response data is ready and the client reads nothing for this long, the server closes the connection or resets
    /// the HTTP/2 stream.
    ///
    /// This timeout does not limit the total time of a transfer. It does not run while the server waits for a
    /// response's body to produce more data. It also does not apply to the body of a request to a
    /// [`Streaming`](crate::Streaming) route.
    #[doc(alias = "read_timeout", alias = "write_timeout", alias = "body_timeout")]
    pub fn stall_timeout(mut self, timeout: Duration) -> Self {
        self.limits.stall_timeout = cap_timeout(timeout);
        self
    }

    /// Sets how long a closing connection keeps accepting input after its last response. The default is 30 s.
    ///
    /// During that time the server reads and discards the input. Some clients send their whole request before they read
    /// anything, and they would lose the response if the socket closed while they were still sending.
    #[doc(alias = "linger")]
    pub fn drain_timeout(mut self, timeout: Duration) -> Self {
        self.limits.drain_timeout = cap_timeout(timeout);
        self
    }

    /// Sets how many bytes of input a closing connection reads and discards, at most, during the
    /// [`drain_timeout`](Self::drain_timeout). The default is 64 MiB.
    pub fn drain_limit(mut self, bytes: u64) -> Self {
        self.limits.drain_limit = bytes;
        self
    }

    /// Limits the number of open connections, upgraded ones included. By default there is no limit.
    ///
    /// At the limit, new clients wait. For each waiting client, the server closes the connection that has been idle
    /// longest. If the client of that connection might still be reading a response, its socket stays open for a while.
    /// Up to 16 such sockets are allowed in addition to `count`. A `count` of zero is treated as one.
    pub fn max_connections(mut self, count: usize) -> Self {
        self.limits.max_connections = count.clamp(1, Semaphore::MAX_PERMITS);
        self
    }

    /// Sets hyper's own options. The closure receives hyper-util's connection builder, which has the options for both
    /// HTTP/1 and HTTP/2.
    ///
    /// ```
    /// # async fn run(listener: tokio::net::TcpListener, router: tower_trie::Router) {
    /// let server = tower_trie::serve(listener, router).configure(|hyper| {
    ///     hyper.http1().max_headers(50);
    ///     hyper.http2().max_concurrent_streams(32);
    /// });
    /// # }
    /// ```
    pub fn configure(mut self, configure: impl FnOnce(&mut HyperBuilder)) -> Self {
        configure(&mut self.hyper);
        self
    }
}

impl<L: Listener, S, Io> fmt::Debug for Serve<L, S, Io> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Serve").field("limits", &self.limits).finish_non_exhaustive()
    }
}
