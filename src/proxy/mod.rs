//! [`Proxy`], a reverse proxy that can be mounted like any other service.
//!
//! This module is optional, and the router works without it. This file holds the proxy's settings. Read `forward.rs`
//! first, which follows a request from the client to the upstream and back. Then read `retry.rs`, which sends the
//! request to an upstream.

mod checks;
pub(crate) mod client_fields;
mod connect;
mod download;
mod forward;
mod forwarded;
mod health;
mod hop;
mod locations;
mod relay;
mod retry;
mod shutdown;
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
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::{Connect, Connection};
use tower::{BoxError, Service};

use crate::{Body, Rejection, Request, Response};
use connect::{MakeClient, SendRequest, client_factory, tcp_connector};
pub use upstream::InvalidUpstream;
use upstream::{Upstream, parse_upstreams};

/// How many idle connections are kept to each upstream by default. This is enough for steady load to reuse
/// its connections, and well under the usual limits on open files.
const DEFAULT_MAX_IDLE_CONNECTIONS: usize = 100;

/// A reverse proxy to one or more upstreams. The [manual](crate::manual::reference::proxy) gives its rules in full.
///
/// The proxy streams bodies in both directions and forwards WebSockets. It removes the mount's prefix from the
/// request's path, and appends the rest to the upstream's URL. A request cannot influence which host it is sent to. If
/// the upstream fails, the result is a 502, and if it times out, the result is a 504. Both are errors that a group's
/// `on_error` can handle.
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
    upstreams: Arc<[Arc<Upstream>]>,
    send_request: SendRequest,
    /// Builds an HTTP client with a given pool size. It is kept so that `max_idle_connections` can
    /// replace `send_request`.
    make_client: MakeClient,
    timeout: Duration,
    reports_https: bool,
    is_http_1_only: bool,
    forwards_prefix: bool,
    allows_any_header_name: bool,
    rewrite: Arc<dyn Fn(&mut Parts) + Send + Sync>,
}

impl Proxy {
    /// Creates a proxy to `http://` URLs, which uses a pool of HTTP/1.1 connections.
    ///
    /// ```
    /// let proxy = tower_trie::Proxy::new(["http://127.0.0.1:8081/v2"])?;
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails if there is no upstream, or if a URL is malformed or has a user, a query or a fragment.
    /// For another scheme than `http`, use [`with_connector`](Self::with_connector).
    pub fn new(upstreams: impl IntoIterator<Item: AsRef<str>>) -> Result<Self, InvalidUpstream> {
        let make_client = client_factory(tcp_connector());
        let proxy = Self::with_default_settings(make_client, parse_upstreams(upstreams, false)?);
        Ok(Self { is_http_1_only: true, ..proxy })
    }

    /// Creates a proxy that connects with your own connector, such as hyper-rustls's for `https://` URLs.
    ///
    /// ```
    /// use hyper_util::client::legacy::connect::HttpConnector;
    ///
    /// let mut connector = HttpConnector::new();
    /// connector.set_connect_timeout(Some(std::time::Duration::from_secs(1)));
    /// let proxy = tower_trie::Proxy::with_connector(connector, ["http://127.0.0.1:8081"])?;
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails if there is no upstream, or if a URL is malformed or has a user, a query or a fragment.
    pub fn with_connector<C>(
        connector: C,
        upstreams: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Self, InvalidUpstream>
    where
        C: Service<Uri, Error: Into<BoxError>, Future: Send> + Clone + Send + Sync + 'static,
        C::Response: Read + Write + Connection + Unpin + Send + 'static,
    {
        Ok(Self::with_default_settings(
            client_factory(connector),
            parse_upstreams(upstreams, true)?,
        ))
    }

    /// Creates a proxy that uses your own hyper-util client, such as one that speaks only HTTP/2, for gRPC.
    ///
    /// For HTTP/1.1, prefer [`with_connector`](Self::with_connector). An upstream might respond and close the
    /// connection while the request's body is still being sent. `with_connector` still delivers that response, but your
    /// own client can lose it, and the result is then a 502.
    ///
    /// ```
    /// use hyper_util::client::legacy::Client;
    /// use hyper_util::rt::TokioExecutor;
    ///
    /// let client = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
    /// let proxy = tower_trie::Proxy::with_client(client, ["http://127.0.0.1:50051"])?;
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails if there is no upstream, or if a URL is malformed or has a user, a query or a fragment.
    pub fn with_client<C: Connect + Clone + Send + Sync + 'static>(
        client: Client<C, Body>,
        upstreams: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Self, InvalidUpstream> {
        let send: SendRequest = Arc::new(move |request| client.request(request));
        Ok(Self::with_default_settings(
            Arc::new(move |_| send.clone()),
            parse_upstreams(upstreams, true)?,
        ))
    }

    fn with_default_settings(make_client: MakeClient, upstreams: Arc<[Arc<Upstream>]>) -> Self {
        Self {
            upstreams,
            send_request: make_client(DEFAULT_MAX_IDLE_CONNECTIONS),
            make_client,
            timeout: Duration::from_secs(30),
            reports_https: false,
            is_http_1_only: false,
            forwards_prefix: false,
            allows_any_header_name: false,
            rewrite: Arc::new(|_| ()),
        }
    }

    /// Sets how long the proxy waits for an upstream that makes no progress. The default is 30 s.
    ///
    /// While the proxy waits for the response's head, the time counts from when the upstream last accepted part of the
    /// request. A timeout at that stage gives a 504. On a [`Streaming`](crate::Streaming) route, the timeout does not
    /// expire while the proxy is waiting for the client to send more.
    ///
    /// Once the head has arrived, the timeout applies only if the response has a `Content-Length`, and it then aborts
    /// the body. A response without that header is allowed to pause for any length of time.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let proxy = tower_trie::Proxy::new(["http://127.0.0.1:8081"])?.timeout(Duration::from_secs(10));
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Sets how many idle connections are kept open to each upstream. The default is 100.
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
        Self { send_request: (self.make_client)(max_idle), ..self }
    }

    /// Sets whether to pass on a client's headers whose names contain punctuation other than `-`, such as `x_user`.
    ///
    /// By default such headers are dropped. CGI, WSGI and PHP read `x_user` as `x-user`, so a client could use it to
    /// forge an `x-user` header that only a login layer should set.
    ///
    /// ```
    /// let proxy = tower_trie::Proxy::new(["http://127.0.0.1:8081"])?.allow_any_header_name(true);
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    #[doc(alias = "underscores_in_headers", alias = "ignore_invalid_headers")]
    pub fn allow_any_header_name(self, allows_any_header_name: bool) -> Self {
        Self { allows_any_header_name, ..self }
    }

    /// Sets whether upstreams are told that every client uses HTTPS. By default they are told each
    /// request's [`scheme`](crate::RequestExt::scheme).
    ///
    /// ```
    /// let proxy = tower_trie::Proxy::new(["http://127.0.0.1:8081"])?.https(true);
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    pub fn https(self, reports_https: bool) -> Self {
        Self { reports_https, ..self }
    }

    /// Sets whether the proxy accounts for the path at which it is mounted. This is off by default.
    ///
    /// When it is on, the proxy sends that path to the upstream as `X-Forwarded-Prefix`. In responses, it also puts
    /// that path in front of cookie paths and of each `Location` that begins with `/`.
    ///
    /// If the upstream has already added the prefix to a path, the proxy does not add it a second time.
    ///
    /// ```
    /// // The upstream's `Location: /login` reaches the client as `/users/login`.
    /// let proxy = tower_trie::Proxy::new(["http://127.0.0.1:8081"])?.forward_prefix(true);
    /// let app = tower_trie::Group::new().mount("/users", proxy);
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    #[doc(alias = "proxy_redirect", alias = "proxy_cookie_path")]
    pub fn forward_prefix(self, forwards_prefix: bool) -> Self {
        Self { forwards_prefix, ..self }
    }

    /// Sets a function that changes each request's head just before it is sent to an upstream.
    ///
    /// The function runs after the proxy has removed the hop-by-hop headers and added the forwarding headers. If the
    /// function changes the URI, only the new path and query take effect. By default the `Host` header names the
    /// upstream. If the function sets `Host`, that value is sent to HTTP/1.1 upstreams and is ignored for HTTP/2
    /// upstreams.
    ///
    /// ```
    /// let proxy = tower_trie::Proxy::new(["http://127.0.0.1:8081"])?.rewrite(|head| {
    ///     head.headers.insert("x-api-key", http::HeaderValue::from_static("secret"));
    /// });
    /// # Ok::<(), tower_trie::InvalidUpstream>(())
    /// ```
    pub fn rewrite(self, rewrite: impl Fn(&mut Parts) + Send + Sync + 'static) -> Self {
        Self { rewrite: Arc::new(rewrite), ..self }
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
        Box::pin(self.clone().forward(Body::convert_client_request(request)))
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proxy").field("upstreams", &self.upstreams.len()).finish_non_exhaustive()
    }
}
