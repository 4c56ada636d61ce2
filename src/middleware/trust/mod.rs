//! [`TrustProxies`], which finds the client's address, scheme and host behind trusted proxies.
//!
//! The layer stores its result in a request extension, which `RequestExt` reads. Start with
//! `read_trusted_headers`; `syntax.rs` parses the headers' values.

mod syntax;

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use http::HeaderName;
use http::header::FORWARDED;
use smallvec::SmallVec;
use tower::{Layer, ServiceExt};

use crate::message::TrustedOrigin;
use crate::{HttpService, Inner, Request, RequestExt};
use syntax::{entries_last_first, forwarded_parameter, parse_address, parse_host, parse_scheme};

/// A layer that reads the client's address and scheme from the headers of proxies that you trust.
///
/// The result is used by [`client_ip`](RequestExt::client_ip), [`scheme`](RequestExt::scheme), the log of
/// `defaults()` and the headers that a `Proxy` sends to its upstream.
///
/// Each proxy appends the address of its own peer to a header. The layer starts with this server's peer, and then reads
/// that header from right to left. The first address that is not trusted is taken as the client's. The search stops
/// there, so it never reaches entries that the client wrote itself.
///
/// The scheme is the one that the outermost trusted proxy reported. The host is taken from the request itself, unless
/// you call [`trust_host`](Self::trust_host). The layer reads either `Forwarded` or `X-Forwarded-*`, never both.
///
/// Add this layer before `defaults()`.
///
/// ```
/// use std::net::IpAddr;
/// use tower_trie::middleware::TrustProxies;
/// use tower_trie::{Group, Request, RequestExt};
///
/// let is_ours = |address| address == IpAddr::from([10, 0, 0, 1]);
/// let app = Group::new()
///     .layer(TrustProxies::x_forwarded_for(is_ours))
///     .get("/", async |req: Request| format!("{:?}", req.client_ip()));
/// ```
///
/// If an entry is not an address, such as `unknown`, the search stops there. The proxy that wrote the entry is then
/// taken as the client.
#[derive(Clone)]
#[must_use = "a layer does nothing until it is added to a group"]
#[doc(alias = "SetTrustedProxies")]
pub struct TrustProxies {
    header: HeaderName,
    is_trusted: Arc<dyn Fn(IpAddr) -> bool + Send + Sync>,
    trusts_unix_socket: bool,
    trusts_host: bool,
}

impl TrustProxies {
    /// Creates a layer that reads `X-Forwarded-For` and `X-Forwarded-Proto` from the proxies that `trusts` accepts.
    pub fn x_forwarded_for(trusts: impl Fn(IpAddr) -> bool + Send + Sync + 'static) -> Self {
        let header = HeaderName::from_static("x-forwarded-for");
        let is_trusted = Arc::new(trusts);
        Self { header, is_trusted, trusts_unix_socket: false, trusts_host: false }
    }

    /// Creates a layer that reads `Forwarded` (RFC 7239) from the proxies that `trusts` accepts.
    ///
    /// ```
    /// let trust = tower_trie::middleware::TrustProxies::forwarded(|peer| peer.is_loopback());
    /// ```
    pub fn forwarded(trusts: impl Fn(IpAddr) -> bool + Send + Sync + 'static) -> Self {
        Self { header: FORWARDED, ..Self::x_forwarded_for(trusts) }
    }

    /// Sets whether to trust a peer that has no address, as on a Unix socket. Off by default.
    ///
    /// ```
    /// use tower_trie::middleware::TrustProxies;
    ///
    /// let trust = TrustProxies::x_forwarded_for(|_| false).trust_unix_socket(true);
    /// ```
    pub fn trust_unix_socket(self, trusts_unix_socket: bool) -> Self {
        Self { trusts_unix_socket, ..self }
    }

    /// Sets whether to believe the host in `X-Forwarded-Host`, or in `Forwarded`. By default it is ignored.
    ///
    /// Many load balancers forward an `X-Forwarded-Host` that the client sent, so the client could forge the host. Turn
    /// this on only if your outermost proxy sets the host on every request.
    ///
    /// ```
    /// use tower_trie::middleware::TrustProxies;
    ///
    /// let trust = TrustProxies::x_forwarded_for(|peer| peer.is_loopback()).trust_host(true);
    /// ```
    pub fn trust_host(self, trusts_host: bool) -> Self {
        Self { trusts_host, ..self }
    }

    /// Returns the addresses, scheme and host that the trusted proxies report for `request`.
    fn read_trusted_headers(&self, request: &Request) -> TrustedOrigin {
        let is_forwarded = self.header == FORWARDED;
        // Yields what each proxy reported, starting with the proxy nearest to this server. The
        // value comes from a parameter of `Forwarded`, such as `for`, or from the matching
        // `X-Forwarded-*` header.
        let reported = |parameter, x_forwarded_header| {
            let header = if is_forwarded { "forwarded" } else { x_forwarded_header };
            entries_last_first(request.headers(), header).map(move |entry| match is_forwarded {
                true => forwarded_parameter(entry, parameter),
                false => Some(entry),
            })
        };
        let peer = request.peer_addr().map(|peer| peer.ip().to_canonical());
        let mut addresses = SmallVec::from_iter(peer);
        let (mut nodes, mut trusted_hops) = (reported("for", "x-forwarded-for"), 0);
        while addresses.last().copied().map_or(self.trusts_unix_socket, &*self.is_trusted) {
            trusted_hops += 1;
            let Some(address) = nodes.next().flatten().and_then(parse_address) else { break };
            addresses.push(address);
        }
        // Each trusted proxy wrote at most one entry in a header. So read only as many entries as there are trusted
        // proxies, because any further entries could have been written by the client.
        let trusted = |parameter, header| reported(parameter, header).take(trusted_hops).flatten();
        let host = || trusted("host", "x-forwarded-host").filter_map(parse_host).last();
        TrustedOrigin {
            addresses,
            scheme: trusted("proto", "x-forwarded-proto").filter_map(parse_scheme).last(),
            host: self.trusts_host.then(host).flatten(),
        }
    }
}

impl<S: HttpService> Layer<S> for TrustProxies {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let trust = self.clone();
        Inner::new(inner.map_request(move |mut request: Request| {
            let origin = trust.read_trusted_headers(&request);
            request.extensions_mut().insert(origin);
            request
        }))
    }
}

impl fmt::Debug for TrustProxies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrustProxies").field("header", &self.header).finish_non_exhaustive()
    }
}
