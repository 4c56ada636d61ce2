//! A reverse proxy, as a service to mount.

mod exchange;
mod forwarded;
mod hop;
mod relay;
mod tunnel;
mod upload;
mod upstream;

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};
use http_body::Body as _;
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use hyper_util::client::legacy::connect::{Connect, HttpConnector};
use hyper_util::client::legacy::{self as client, Client};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tower::{BoxError, Service};

use crate::{Body, Rejection, Request, RequestExt, Response, Shutdown};
use hop::HopFields;
use relay::relay;
use upload::Upload;
pub use upstream::InvalidUpstream;
use upstream::{Lease, Upstreams};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// A reverse proxy to one or more upstreams. `docs/production.md` gives its rules in full.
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
    trusts: Arc<dyn Fn(IpAddr) -> bool + Send + Sync>,
    rewrite: Arc<dyn Fn(&mut Parts) + Send + Sync>,
}

impl Proxy {
    /// A proxy to `http://` URLs over HTTP/1.1, with a pool of connections.
    pub fn new(upstreams: impl IntoIterator<Item: AsRef<str>>) -> Result<Self, InvalidUpstream> {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let client =
            Client::builder(TokioExecutor::new()).pool_timer(TokioTimer::new()).build(connector);
        Ok(Self { is_http_1_only: true, ..Self::over(client, Upstreams::parse(upstreams, false)?) })
    }

    /// A proxy over your own hyper-util client: one with a TLS connector for `https://` URLs, say,
    /// or one that speaks HTTP/2 only, for gRPC.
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
            trusts: Arc::new(|_| false),
            rewrite: Arc::new(|_| ()),
        }
    }

    /// How long an upstream may take to begin its answer, counted from the last piece of the
    /// request that it took: 30 s by default. The answer's body has no limit.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Tells upstreams that clients come over HTTPS. A request cannot be trusted to say so.
    pub fn https(self, is_https: bool) -> Self {
        Self { is_https, ..self }
    }

    /// Chooses the peers whose `Forwarded` and `X-Forwarded-*` are kept and added to. Those of any
    /// other peer are replaced.
    pub fn trust(self, trusts: impl Fn(IpAddr) -> bool + Send + Sync + 'static) -> Self {
        Self { trusts: Arc::new(trusts), ..self }
    }

    /// Changes each request before it is sent, after the hop-by-hop headers have gone and the
    /// forwarding ones are set. Of its URI only the path and query count. `Host` is the upstream's
    /// unless this sets one, which only an HTTP/1.1 upstream heeds.
    pub fn rewrite(self, rewrite: impl Fn(&mut Parts) + Send + Sync + 'static) -> Self {
        Self { rewrite: Arc::new(rewrite), ..self }
    }

    async fn forward(self, mut request: Request) -> Result<Response, Rejection> {
        if let Some(answer) = hop::answer_here(&mut request)? {
            return Ok(answer);
        }
        let peer = request.peer_addr().map(|peer| peer.ip().to_canonical());
        let is_trusted = peer.is_some_and(&*self.trusts);
        let websocket = hop::is_websocket(request.headers())
            .then(|| Some((request.extensions_mut().remove::<OnUpgrade>()?, request.shutdown())))
            .flatten();
        let (mut head, body) = request.into_parts();

        let host = forwarded::take_host(&mut head);
        let fields = hop::prepare_request(&mut head, websocket.is_some(), self.is_http_1_only);
        forwarded::add(&mut head.headers, peer, is_trusted, host.as_deref(), self.is_https);
        (self.rewrite)(&mut head);

        let body = relay(body, &mut head.headers, (), move |trailers| {
            fields.strip(trailers);
            hop::remove_where(trailers, |name| !is_trusted && forwarded::is_forwarding(name));
        });
        state_framing(&mut head, &body);
        let (response, lease) = self.exchange(&head, Upload::new(body)).await?;
        respond(response, lease, websocket)
    }
}

/// Says how the body is framed, where hyper would not.
fn state_framing(head: &mut Parts, body: &Body) {
    if head.headers.contains_key(CONTENT_LENGTH) {
        return;
    }
    match (&head.method, body.is_end_stream()) {
        // Some servers answer 411 otherwise.
        (&Method::POST | &Method::PUT | &Method::PATCH, true) => {
            head.headers.insert(CONTENT_LENGTH, 0.into());
        }
        // hyper would take these to have no body.
        (&Method::GET | &Method::HEAD, false) if body.size_hint().exact().is_none() => {
            head.headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        _ => {}
    }
}

fn respond(
    mut response: Response<Incoming>,
    lease: Lease,
    websocket: Option<(OnUpgrade, Shutdown)>,
) -> Result<Response, Rejection> {
    let refuse = |cause| {
        Rejection::new(StatusCode::BAD_GATEWAY, format_args!("the upstream {lease} {cause}"))
    };
    if !hop::has_known_coding(response.headers()) {
        return Err(refuse("used a transfer coding other than chunked"));
    }
    let is_switching = response.status() == StatusCode::SWITCHING_PROTOCOLS;
    let tunnel = match websocket.filter(|_| is_switching && hop::is_websocket(response.headers())) {
        Some(client) => Some((client, hyper::upgrade::on(&mut response))),
        None if is_switching => {
            return Err(refuse("switched to a protocol that was not asked for"));
        }
        None => None,
    };
    let (head, body) = response.into_parts();
    let mut response = Response::new(Body::empty());
    (*response.status_mut(), *response.headers_mut()) = (head.status, head.headers);
    let fields = HopFields::remove_from(response.headers_mut());
    match tunnel {
        Some(((client, shutdown), upstream)) => {
            hop::ask_for_websocket(response.headers_mut());
            tokio::spawn(tunnel::splice(client, upstream, lease, shutdown));
        }
        // The lease goes with the body, so that a long answer counts as load.
        None => {
            *response.body_mut() =
                relay(body.into(), response.headers_mut(), lease, move |it| fields.strip(it))
        }
    }
    Ok(response)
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
        Box::pin(self.clone().forward(request.map(Body::new)))
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proxy").field("upstreams", &self.upstreams.len()).finish_non_exhaustive()
    }
}
