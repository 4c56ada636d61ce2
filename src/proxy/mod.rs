//! A reverse proxy, as a service to mount.

mod connect;
mod endless;
mod exchange;
mod forward;
mod forwarded;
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
    send: Arc<dyn Fn(Request) -> client::ResponseFuture + Send + Sync>,
    timeout: Duration,
    is_https: bool,
    is_http_1_only: bool,
    forwards_prefix: bool,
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
        Self::with_client(pooled(connector), upstreams)
    }

    /// A proxy over your own hyper-util client, such as one that speaks HTTP/2 only, for gRPC.
    ///
    /// For HTTP/1.1 prefer [`with_connector`](Self::with_connector). A plain client may miss the
    /// answer of an upstream that closes during an upload, which then shows as a 502.
    pub fn with_client<C: Connect + Clone + Send + Sync + 'static>(
        client: Client<C, Body>,
        upstreams: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Self, InvalidUpstream> {
        Ok(Self::over(client, Upstreams::parse(upstreams, true)?))
    }

    fn over<C: Connect + Clone + Send + Sync + 'static>(
        client: Client<C, Body>,
        upstreams: Upstreams,
    ) -> Self {
        Self {
            upstreams: Arc::new(upstreams),
            send: Arc::new(move |request| client.request(request)),
            timeout: Duration::from_secs(30),
            is_https: false,
            is_http_1_only: false,
            forwards_prefix: false,
            rewrite: Arc::new(|_| ()),
        }
    }

    /// How long an upstream may take to begin its answer, counted from the last piece of the
    /// request that it took: 30 s by default. The answer's body has no limit, and nor has the
    /// wait for the client on a [`Streaming`](crate::Streaming) route.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Tells upstreams that all clients come over HTTPS. Otherwise they are told each request's
    /// [`scheme`](crate::RequestExt::scheme).
    pub fn https(self, is_https: bool) -> Self {
        Self { is_https, ..self }
    }

    /// For an upstream that knows nothing of its mount. Sends `X-Forwarded-Prefix`, and puts its
    /// root-relative `Location`s and its cookies' paths under the mount. Off by default.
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

fn pooled<C>(connector: C) -> Client<Patient<C>, Body>
where
    Patient<C>: Connect + Clone,
{
    Client::builder(TokioExecutor::new()).pool_timer(TokioTimer::new()).build(Patient(connector))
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
