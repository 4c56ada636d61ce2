//! Who sent a request and how, as its connection and trusted proxies tell it.

use std::net::{IpAddr, SocketAddr};

use http::Extensions;
use http::header::HOST;
use http::uri::Scheme;
use smallvec::SmallVec;

use crate::message::Request;
use crate::table::Host;

/// The request extension that [`RequestExt::peer_addr`](crate::RequestExt::peer_addr) reads. `serve` adds it; add it yourself
/// under another server, or in a test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PeerAddr(pub SocketAddr);

/// A request extension: all that `TrustProxies` found reason to believe.
#[derive(Clone)]
pub(crate) struct TrustedOrigin {
    /// From the peer outwards. The last is the client.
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

/// The scheme that the client used, if anybody but the client tells it.
pub(crate) fn known_scheme(extensions: &Extensions) -> Option<&'static str> {
    TrustedOrigin::of(extensions)
        .and_then(|it| it.scheme)
        .or_else(|| connections_scheme(extensions))
}

/// The scheme of the last hop alone.
fn connections_scheme(extensions: &Extensions) -> Option<&'static str> {
    let is_tls = extensions.get::<Scheme>().map(|it| *it == Scheme::HTTPS);
    let is_tls = is_tls.or_else(|| extensions.get().map(|super::ServedConnection(it)| it.is_tls()));
    is_tls.map(|is_tls| if is_tls { "https" } else { "http" })
}

/// The URI's authority, or else `Host`.
pub(crate) fn authority<B>(request: &Request<B>) -> Option<Host<'_>> {
    unique_authority(request).unwrap_or_default()
}

/// Fails with the cause of a 400.
pub(crate) fn unique_authority<B>(request: &Request<B>) -> Result<Option<Host<'_>>, &'static str> {
    if let Some(authority) = request.uri().authority() {
        return Ok(authority.as_str().rsplit('@').next().and_then(Host::parse));
    }
    let mut all = request.headers().get_all(HOST).iter();
    match (all.next(), all.next()) {
        (_, Some(_)) => Err("the request has more than one `Host`"),
        (only, None) => {
            Ok(only.and_then(|it| Host::parse(std::str::from_utf8(it.as_bytes()).ok()?)))
        }
    }
}
