//! Finds the client's address, and the scheme and host that the client used. These come from the request, from its
//! connection or from the headers of trusted proxies.

use std::net::{IpAddr, SocketAddr};

use http::Extensions;
use http::header::HOST;
use http::uri::Scheme;
use smallvec::SmallVec;

use super::ServedConnection;
use crate::message::Request;
use crate::table::Host;

/// The address of the other end of a request's connection, as a request extension.
///
/// [`RequestExt::peer_addr`](crate::RequestExt::peer_addr) reads it. `serve` adds it; add it yourself under another
/// server, or in a test.
///
/// ```
/// use tower_trie::{Body, PeerAddr, Request};
///
/// let request = Request::get("/").extension(PeerAddr("192.0.2.1:5000".parse()?)).body(Body::empty())?;
/// # Ok::<(), tower::BoxError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PeerAddr(pub SocketAddr);

/// A request extension with what `TrustProxies` has read from the forwarding headers of trusted proxies.
#[derive(Clone)]
pub(crate) struct TrustedOrigin {
    /// The addresses that the request came through. The first is the connection's peer, and the last is the client.
    pub(crate) addresses: SmallVec<[IpAddr; 3]>,
    pub(crate) scheme: Option<&'static str>,
    /// A valid host, which may have a port.
    pub(crate) host: Option<Box<str>>,
}

impl TrustedOrigin {
    pub(crate) fn of(extensions: &Extensions) -> Option<&Self> {
        extensions.get()
    }
}

/// Returns the scheme that the client used, if a trusted proxy or the server reports it. The scheme in the request's
/// URI is ignored, because a client can write any scheme there.
pub(crate) fn known_scheme(extensions: &Extensions) -> Option<&'static str> {
    TrustedOrigin::of(extensions).and_then(|origin| origin.scheme).or_else(|| {
        let is_tls = match extensions.get::<Scheme>() {
            Some(scheme) => *scheme == Scheme::HTTPS,
            None => extensions.get::<ServedConnection>()?.0.is_tls(),
        };
        Some(if is_tls { "https" } else { "http" })
    })
}

/// Returns the host and port from the request's URI, or from the `Host` header if the URI has no host. Returns `None`
/// if the host is missing or invalid, or if the `Host` header is needed and appears more than once.
pub(crate) fn authority<B>(request: &Request<B>) -> Option<Host<'_>> {
    unique_authority(request).unwrap_or_default()
}

/// Like [`authority`], but returns an error if the `Host` header is repeated. The error is the message to send in a 400
/// response.
pub(crate) fn unique_authority<B>(request: &Request<B>) -> Result<Option<Host<'_>>, &'static str> {
    if let Some(authority) = request.uri().authority() {
        return Ok(authority.as_str().rsplit('@').next().and_then(Host::parse));
    }
    let mut hosts = request.headers().get_all(HOST).iter();
    match (hosts.next(), hosts.next()) {
        (_, Some(_)) => Err("the request has more than one `Host`"),
        (Some(host), None) => Ok(std::str::from_utf8(host.as_bytes()).ok().and_then(Host::parse)),
        (None, None) => Ok(None),
    }
}
