//! A reverse proxy, as a service to mount.

mod connect;
mod download;
mod endless;
mod exchange;
mod forward;
mod forwarded;
mod health;
mod hop;
mod public;
mod relay;
mod tunnel;
mod upload;
mod upstream;

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::Uri;
use http::request::Parts;
use hyper::rt::{Read, Write};
use hyper_util::client::legacy::connect::{Connect, Connection};
use hyper_util::client::legacy::{self as client, Client};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tower::{BoxError, Service};

use crate::{Body, Rejection, Request, Response};
use connect::Patient;
pub use upstream::InvalidUpstream;
use upstream::{Lease, Upstreams};

/// Enough for steady load to reuse its connections, and well under the usual limits on open files.
const MAX_IDLE_CONNECTIONS: usize = 100;

/// Sends a request with a hyper-util client, whatever its connector.
type Sender = Arc<dyn Fn(Request) -> client::ResponseFuture + Send + Sync>;

/// A reverse proxy to one or more upstreams. The [manual](crate::manual::proxy) gives its rules in full.
///
/// It streams both ways and passes WebSockets. The path that it is given, which a mount has
/// stripped, is joined to the upstream's own; nothing in a request chooses the host. A failed
/// upstream is a 502 and a slow one a 504, as errors that a group's `on_error` can answer.
///
/// ```
/// use tower_trie::{Group, Proxy};
///
/// let api = Proxy::new(["http://127.0.0.1:8081/v2", "http://127.0.0.1:8082/v2"])?
///     .rewrite(|request| drop(request.headers.remove("cookie")));
/// let app = Group::new().mount("/api", api);
/// # Ok::<(), tower_trie::InvalidUpstream>(())
/// ```
#[derive(Clone)]
#[must_use = "a proxy does nothing until it is mounted"]
pub struct Proxy {
    upstreams: Arc<Upstreams>,
    send: Sender,
    /// Makes `send` anew, for another bound on idle connections.
    make_sender: Arc<dyn Fn(usize) -> Sender + Send + Sync>,
    timeout: Duration,
    is_https: bool,
    is_http_1_only: bool,
    forwards_prefix: bool,
    allows_any_name: bool,
    rewrite: Arc<dyn Fn(&mut Parts) + Send + Sync>,
}

impl Proxy {
    /// A proxy to `http://` URLs over HTTP/1.1, with a pool of connections.
    pub fn new(upstreams: impl IntoIterator<Item: AsRef<str>>) -> Result<Self, InvalidUpstream> {
        let proxy = Self::over(pooled(connect::tcp()), Upstreams::parse(upstreams, false)?);
        Ok(Self { is_http_1_only: true, ..proxy })
    }

    /// A proxy over your own connector, such as hyper-rustls's for `https://` URLs.
    pub fn with_connector<C>(
        connector: C,
        upstreams: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Self, InvalidUpstream>
    where
        C: Service<Uri, Error: Into<BoxError>, Future: Send> + Clone + Send + Sync + 'static,
        C::Response: Read + Write + Connection + Unpin + Send + 'static,
    {
        Ok(Self::over(pooled(connector), Upstreams::parse(upstreams, true)?))
    }

    /// A proxy over your own hyper-util client, such as one that speaks HTTP/2 only, for gRPC.
    ///
    /// For HTTP/1.1 prefer [`with_connector`](Self::with_connector). A plain client may miss the
    /// answer of an upstream that closes during an upload, which then shows as a 502.
    pub fn with_client<C: Connect + Clone + Send + Sync + 'static>(
        client: Client<C, Body>,
        upstreams: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Self, InvalidUpstream> {
        Ok(Self::over(move |_| client.clone(), Upstreams::parse(upstreams, true)?))
    }

    fn over<C: Connect + Clone + Send + Sync + 'static>(
        make_client: impl Fn(usize) -> Client<C, Body> + Send + Sync + 'static,
        upstreams: Upstreams,
    ) -> Self {
        let make_sender = move |max_idle| -> Sender {
            let client = make_client(max_idle);
            Arc::new(move |request| client.request(request))
        };
        Self {
            upstreams: Arc::new(upstreams),
            send: make_sender(MAX_IDLE_CONNECTIONS),
            make_sender: Arc::new(make_sender),
            timeout: Duration::from_secs(30),
            is_https: false,
            is_http_1_only: false,
            forwards_prefix: false,
            allows_any_name: false,
            rewrite: Arc::new(|_| ()),
        }
    }

    /// How long an upstream may be silent: 30 s by default.
    ///
    /// Before the response's head, it counts from the last piece of the request that the upstream
    /// took, and ends in a 504. After the head, it cuts a body that has a `Content-Length`. Any other
    /// body has no limit, and nor has the wait for the client on a [`Streaming`](crate::Streaming) route.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How many idle connections are kept open to each upstream: 100 by default.
    ///
    /// Raise it if more requests than that are usually in flight to one upstream. A client that was
    /// given to [`with_client`](Self::with_client) keeps its own `pool_max_idle_per_host` instead.
    ///
    /// ```
    /// let proxy = tower_trie::Proxy::new(["http://127.0.0.1:8081"])?.max_idle_connections(16);
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    #[doc(alias = "keepalive", alias = "pool_max_idle_per_host")]
    pub fn max_idle_connections(self, max_idle: usize) -> Self {
        Self { send: (self.make_sender)(max_idle), ..self }
    }

    /// Whether to pass on a client's headers whose names have `_` or other punctuation than `-`.
    ///
    /// By default they are dropped, because CGI, WSGI and PHP read `x_user` as `x-user`, which a
    /// login layer may have set.
    ///
    /// ```
    /// let proxy = tower_trie::Proxy::new(["http://127.0.0.1:8081"])?.allow_any_header_name(true);
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    #[doc(alias = "underscores_in_headers", alias = "ignore_invalid_headers")]
    pub fn allow_any_header_name(self, allows_any_name: bool) -> Self {
        Self { allows_any_name, ..self }
    }

    /// Tells upstreams that all clients come over HTTPS. Otherwise they are told each request's
    /// [`scheme`](crate::RequestExt::scheme).
    pub fn https(self, is_https: bool) -> Self {
        Self { is_https, ..self }
    }

    /// Whether to send the mount's path as `X-Forwarded-Prefix`, and to put the upstream's
    /// root-relative `Location`s and cookie paths under the mount. Off by default.
    ///
    /// A path that begins with the prefix already does not get it again.
    #[doc(alias = "proxy_redirect", alias = "proxy_cookie_path")]
    pub fn forward_prefix(self, forwards_prefix: bool) -> Self {
        Self { forwards_prefix, ..self }
    }

    /// Changes each request before it is sent, after the hop-by-hop headers have gone and the
    /// forwarding ones are set. Of its URI only the path and query count. `Host` is the upstream's
    /// unless this sets one, which only an HTTP/1.1 upstream heeds.
    pub fn rewrite(self, rewrite: impl Fn(&mut Parts) + Send + Sync + 'static) -> Self {
        Self { rewrite: Arc::new(rewrite), ..self }
    }
}

/// Returns a function that makes a client with a given bound on idle connections.
fn pooled<C>(connector: C) -> impl Fn(usize) -> Client<Patient<C>, Body>
where
    Patient<C>: Connect + Clone,
{
    let connector = Patient(connector);
    move |max_idle| {
        let mut builder = Client::builder(TokioExecutor::new());
        builder
            .pool_timer(TokioTimer::new())
            .pool_max_idle_per_host(max_idle)
            .build(connector.clone())
    }
}

impl<B> Service<Request<B>> for Proxy
where
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response;
    type Error = Rejection;
    type Future = BoxFuture<'static, Result<Response, Rejection>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Rejection>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        Box::pin(self.clone().forward(Body::adopt(request)))
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proxy")
            .field("upstreams", &self.upstreams.iter().len())
            .finish_non_exhaustive()
    }
}
