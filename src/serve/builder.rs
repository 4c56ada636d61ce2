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
/// If a client leaves, the handler of a GET is cancelled, and the handler of a POST or another unsafe
/// method runs to its response. The [manual](crate::manual::reference::serving) has the details.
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

    /// Runs a handshake on each new connection, and passes what it finds to the connection's requests.
    ///
    /// Use this instead of [`handshake`](Self::handshake) for a client's certificate, or for the address
    /// from the PROXY protocol. The second argument of `handshake` is the address that the listener saw.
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
    /// The server stops accepting, asks idle connections to close, and completes each
    /// [`Shutdown`](crate::Shutdown). It then waits for the requests in flight, and until every
    /// `Shutdown` is dropped. It waits for an upgraded connection only if that connection's task holds
    /// a `Shutdown`.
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

    /// Sets how long a client may make no progress on a request's or a response's body. The default is
    /// 60 s.
    ///
    /// If the client sends none of a body that a handler is reading, the body fails with a 408. If it
    /// reads none of a response that is ready, the server closes the connection or resets the HTTP/2
    /// stream.
    ///
    /// This does not limit the total time, the pauses that a response's own body makes, or the pauses in
    /// a request to a [`Streaming`](crate::Streaming) route.
    #[doc(alias = "read_timeout", alias = "write_timeout", alias = "body_timeout")]
    pub fn stall_timeout(mut self, timeout: Duration) -> Self {
        self.limits.stall_timeout = cap_timeout(timeout);
        self
    }

    /// Sets how long a client may go on sending after its connection's last response. The default is
    /// 30 s.
    ///
    /// Until then the server discards the input, so that a client which writes its whole request before
    /// it reads still gets the response.
    #[doc(alias = "linger")]
    pub fn drain_timeout(mut self, timeout: Duration) -> Self {
        self.limits.drain_timeout = cap_timeout(timeout);
        self
    }

    /// Sets the most bytes to discard within the [`drain_timeout`](Self::drain_timeout). The default is
    /// 64 MiB.
    pub fn drain_limit(mut self, bytes: u64) -> Self {
        self.limits.drain_limit = bytes;
        self
    }

    /// Limits the number of open connections, upgraded ones included. By default there is no limit.
    ///
    /// Further clients wait, and for each of them the server closes the connection that has been idle
    /// longest. Up to 16 such connections may keep their sockets beyond the limit, while their clients
    /// finish reading. A `count` of zero is treated as one.
    pub fn max_connections(mut self, count: usize) -> Self {
        self.limits.max_connections = count.clamp(1, Semaphore::MAX_PERMITS);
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
