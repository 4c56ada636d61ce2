//! Finding the client behind proxies.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use http::HeaderName;
use http::header::FORWARDED;
use tower::{Layer, ServiceExt};

use crate::message::ClientIp;
use crate::{HttpService, Inner, Request, RequestExt};

/// A layer that makes [`client_ip`](RequestExt::client_ip) look past the proxies that you trust.
///
/// Each proxy appends the address of its own peer to a header. So, starting from this server's
/// peer, the layer steps leftwards through that header as long as it stands on a trusted address.
/// What a client wrote there itself is never reached. No other header is read.
///
/// Add it before `defaults()`, whose log has the address.
///
/// ```
/// use std::net::IpAddr;
/// use tower_trie::middleware::TrustProxies;
/// use tower_trie::{Group, Request, RequestExt};
///
/// let is_ours = |address| matches!(address, IpAddr::V4(it) if it.is_private());
/// let app = Group::new()
///     .layer(TrustProxies::x_forwarded_for(is_ours))
///     .get("/", async |req: Request| format!("{:?}", req.client_ip()));
/// ```
///
/// An entry that is no address, such as `unknown`, ends the search at the proxy that wrote it.
#[derive(Clone)]
#[must_use = "a layer does nothing until it is added to a group"]
#[doc(alias = "SetTrustedProxies")]
pub struct TrustProxies {
    header: HeaderName,
    trusts: Arc<dyn Fn(IpAddr) -> bool + Send + Sync>,
    trusts_unix_socket: bool,
}

impl TrustProxies {
    /// Reads `X-Forwarded-For`.
    pub fn x_forwarded_for(trusts: impl Fn(IpAddr) -> bool + Send + Sync + 'static) -> Self {
        let header = HeaderName::from_static("x-forwarded-for");
        Self { header, trusts: Arc::new(trusts), trusts_unix_socket: false }
    }

    /// Reads `Forwarded` (RFC 7239).
    pub fn forwarded(trusts: impl Fn(IpAddr) -> bool + Send + Sync + 'static) -> Self {
        Self { header: FORWARDED, ..Self::x_forwarded_for(trusts) }
    }

    /// Whether to trust a peer that has no address, as on a Unix socket. By default it is not.
    pub fn trust_unix_socket(self, trusts_unix_socket: bool) -> Self {
        Self { trusts_unix_socket, ..self }
    }

    fn find_client(&self, request: &Request) -> Option<IpAddr> {
        let is_forwarded = self.header == FORWARDED;
        let lines = request.headers().get_all(&self.header).iter().rev();
        let mut entries = lines.flat_map(|line| from_the_right(line.as_bytes(), b','));
        let mut client = request.peer_addr().map(|peer| peer.ip().to_canonical());
        while client.map_or(self.trusts_unix_socket, &*self.trusts) {
            let node = entries.next().and_then(|it| if is_forwarded { node(it) } else { Some(it) });
            match node.and_then(address) {
                Some(next) => client = Some(next),
                None => break,
            }
        }
        client
    }
}

impl<S: HttpService> Layer<S> for TrustProxies {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let trust = self.clone();
        Inner::new(inner.map_request(move |mut request: Request| {
            if let Some(client) = trust.find_client(&request) {
                request.extensions_mut().insert(ClientIp(client));
            }
            request
        }))
    }
}

/// The items of a list, last first. From that end, a quote that a client left open swallows nothing
/// that a proxy added.
fn from_the_right(list: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let (mut at, mut is_quoted) = (list.len(), false);
    let items = list.rsplit(move |&byte| {
        at -= 1;
        let backslashes = || list[..at].iter().rev().take_while(|&&it| it == b'\\').count();
        is_quoted ^= byte == b'"' && backslashes() % 2 == 0;
        byte == separator && !is_quoted
    });
    items.map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

/// The value of `for` in an element of `Forwarded`.
fn node(element: &[u8]) -> Option<&[u8]> {
    from_the_right(element, b';').find_map(|pair| {
        let (name, value) = pair.split_at_checked(4)?;
        name.eq_ignore_ascii_case(b"for=").then_some(value)
    })
}

/// An address, which may have quotes, brackets and a port.
fn address(node: &[u8]) -> Option<IpAddr> {
    let node = str::from_utf8(node).ok()?.trim_matches('"');
    let address = match (node.strip_prefix('['), node.parse::<IpAddr>()) {
        (Some(rest), _) => rest.split_once(']')?.0.parse().ok()?,
        (None, Ok(address)) => address,
        (None, Err(_)) => node.split_once(':')?.0.parse::<Ipv4Addr>().ok()?.into(),
    };
    Some(address.to_canonical())
}

impl fmt::Debug for TrustProxies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrustProxies").field("header", &self.header).finish_non_exhaustive()
    }
}
