//! Finding the client behind proxies.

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
use syntax::{address, entries, host, parameter, scheme};

/// A layer that looks past the proxies that you trust, for [`client_ip`](RequestExt::client_ip),
/// [`scheme`](RequestExt::scheme), the log of `defaults()` and what a `Proxy` tells its upstream.
///
/// Each proxy appends the address of its own peer to a header. So, starting from this server's
/// peer, the layer steps leftwards through that header as long as it stands on a trusted address.
/// What a client wrote there itself is never reached. The scheme is the one that the outermost of
/// these proxies gave. The host is the request's own, unless you call
/// [`trust_host`](Self::trust_host). No header of the other family is read.
///
/// Add it before `defaults()`.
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
/// An entry that is no address, such as `unknown`, ends the search at the proxy that wrote it.
#[derive(Clone)]
#[must_use = "a layer does nothing until it is added to a group"]
#[doc(alias = "SetTrustedProxies")]
pub struct TrustProxies {
    header: HeaderName,
    trusts: Arc<dyn Fn(IpAddr) -> bool + Send + Sync>,
    trusts_unix_socket: bool,
    trusts_host: bool,
}

impl TrustProxies {
    /// Reads `X-Forwarded-For` and `X-Forwarded-Proto`.
    pub fn x_forwarded_for(trusts: impl Fn(IpAddr) -> bool + Send + Sync + 'static) -> Self {
        let header = HeaderName::from_static("x-forwarded-for");
        Self { header, trusts: Arc::new(trusts), trusts_unix_socket: false, trusts_host: false }
    }

    /// Reads `Forwarded` (RFC 7239).
    pub fn forwarded(trusts: impl Fn(IpAddr) -> bool + Send + Sync + 'static) -> Self {
        Self { header: FORWARDED, ..Self::x_forwarded_for(trusts) }
    }

    /// Whether to trust a peer that has no address, as on a Unix socket. By default it is not.
    pub fn trust_unix_socket(self, trusts_unix_socket: bool) -> Self {
        Self { trusts_unix_socket, ..self }
    }

    /// Whether to believe the host in `X-Forwarded-Host`, or in `Forwarded`. By default it is ignored.
    ///
    /// Many balancers pass `X-Forwarded-Host` on from the client. Turn this on only if your
    /// outermost proxy sets the host on every request.
    ///
    /// ```
    /// use tower_trie::middleware::TrustProxies;
    ///
    /// let trust = TrustProxies::x_forwarded_for(|peer| peer.is_loopback()).trust_host(true);
    /// ```
    pub fn trust_host(self, trusts_host: bool) -> Self {
        Self { trusts_host, ..self }
    }

    fn vouch_for(&self, request: &Request) -> TrustedOrigin {
        let (headers, is_forwarded) = (request.headers(), self.header == FORWARDED);
        let peer = request.peer_addr().map(|peer| peer.ip().to_canonical());
        let mut addresses = SmallVec::from_iter(peer);
        let (mut nodes, mut trusted_hops) = (entries(headers, self.header.as_str()), 0);
        while addresses.last().copied().map_or(self.trusts_unix_socket, &*self.trusts) {
            trusted_hops += 1;
            let node = nodes.next();
            let node = if is_forwarded { node.and_then(|it| parameter(it, "for")) } else { node };
            let Some(next) = node.and_then(address) else { break };
            addresses.push(next);
        }
        // Each trusted proxy wrote at most one entry of any list.
        let said = |name, own_header| {
            let written = entries(headers, if is_forwarded { "forwarded" } else { own_header });
            (written.take(trusted_hops))
                .filter_map(move |it| if is_forwarded { parameter(it, name) } else { Some(it) })
        };
        let forwarded_host = || said("host", "x-forwarded-host").filter_map(host).last();
        TrustedOrigin {
            addresses,
            scheme: said("proto", "x-forwarded-proto").filter_map(scheme).last(),
            host: self.trusts_host.then(forwarded_host).flatten(),
        }
    }
}

impl<S: HttpService> Layer<S> for TrustProxies {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let trust = self.clone();
        Inner::new(inner.map_request(move |mut request: Request| {
            let vouched = trust.vouch_for(&request);
            request.extensions_mut().insert(vouched);
            request
        }))
    }
}

impl fmt::Debug for TrustProxies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrustProxies").field("header", &self.header).finish_non_exhaustive()
    }
}
