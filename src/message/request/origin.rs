//! Who sent a request and how, as its connection and trusted proxies tell it.

use std::net::IpAddr;

use http::Extensions;
use http::uri::Scheme;
use smallvec::SmallVec;

/// A request extension: all that `TrustProxies` found reason to believe.
#[derive(Clone)]
pub(crate) struct Vouched {
    /// From the peer outwards. The last is the client.
    pub(crate) addresses: SmallVec<[IpAddr; 3]>,
    pub(crate) scheme: Option<&'static str>,
    /// A valid host, which may have a port.
    #[cfg_attr(not(any(feature = "defaults", feature = "proxy")), expect(dead_code))]
    pub(crate) host: Option<Box<str>>,
}

impl Vouched {
    pub(crate) fn of(extensions: &Extensions) -> Option<&Self> {
        extensions.get()
    }
}

/// The scheme that the client used, if anybody but the client tells it.
pub(crate) fn known_scheme(extensions: &Extensions) -> Option<&'static str> {
    Vouched::of(extensions).and_then(|it| it.scheme).or_else(|| connections_scheme(extensions))
}

/// The scheme of the last hop alone.
fn connections_scheme(extensions: &Extensions) -> Option<&'static str> {
    let is_tls = extensions.get::<Scheme>().map(|it| *it == Scheme::HTTPS);
    #[cfg(any(feature = "serve", feature = "proxy"))]
    let is_tls = is_tls.or_else(|| extensions.get().map(|super::Served(it)| it.is_tls()));
    is_tls.map(|is_tls| if is_tls { "https" } else { "http" })
}
