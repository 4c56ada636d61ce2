//! [`Connected`], through which a handshake passes facts about a connection to its requests.

use std::fmt;
use std::net::SocketAddr;

use http::Extensions;

use crate::PeerAddr;

/// A connection that has finished its handshake, with the facts that its requests should carry.
///
/// The function given to [`Serve::handshake_with`](crate::Serve::handshake_with) returns this.
///
/// ```
/// use tower_trie::Connected;
///
/// // A balancer has ended TLS, and has told the server its client's address.
/// let (io, _balancer) = tokio::io::duplex(1024);
/// let connected = Connected::new(io).tls(true).peer_addr(([203, 0, 113, 7], 51000).into());
/// ```
pub struct Connected<Io> {
    pub(super) io: Io,
    pub(super) facts: ConnectionFacts,
}

#[derive(Default)]
pub(super) struct ConnectionFacts {
    peer: Option<SocketAddr>,
    pub(super) is_tls: bool,
    /// Extensions that are cloned into each request on this connection.
    pub(super) extensions: Extensions,
}

impl<Io> Connected<Io> {
    /// Wraps a connection. By default it is not TLS, and its peer is the one that the listener reported.
    pub fn new(io: Io) -> Self {
        Self { io, facts: ConnectionFacts::default() }
    }

    /// Sets whether the client's connection is TLS, which makes its requests' scheme `https`.
    #[must_use]
    pub fn tls(mut self, is_tls: bool) -> Self {
        self.facts.is_tls = is_tls;
        self
    }

    /// Replaces the address that [`RequestExt::peer_addr`](crate::RequestExt::peer_addr) returns.
    #[must_use]
    pub fn peer_addr(mut self, peer: SocketAddr) -> Self {
        self.facts.peer = Some(peer);
        self
    }

    /// Puts a clone of `value` into each request's extensions, replacing any value of the same type.
    #[must_use]
    pub fn extension<T: Clone + Send + Sync + 'static>(mut self, value: T) -> Self {
        self.facts.extensions.insert(value);
        self
    }
}

impl<Io> fmt::Debug for Connected<Io> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ConnectionFacts { peer, is_tls, .. } = &self.facts;
        f.debug_struct("Connected")
            .field("peer", peer)
            .field("is_tls", is_tls)
            .finish_non_exhaustive()
    }
}

impl ConnectionFacts {
    /// Adds the peer's address to the extensions. Uses the address that the handshake set, or `listener_peer` if the
    /// handshake did not set one.
    pub(super) fn with_peer_extensions(mut self, listener_peer: Option<SocketAddr>) -> Self {
        let mut extensions = Extensions::new();
        if let Some(peer) = self.peer.or(listener_peer) {
            extensions.insert(PeerAddr(peer));
            crate::message::axum_interop::set_peer(&mut extensions, peer);
        }
        extensions.extend(self.extensions);
        reserve_two_extensions(&mut extensions);
        self.extensions = extensions;
        self
    }
}

/// Reserves capacity for two more extensions, which the server and the router add to each request. A clone of the map
/// keeps that capacity, so no request has to grow it. `Extensions` has no `reserve`, so this inserts two placeholders
/// and removes them.
fn reserve_two_extensions(extensions: &mut Extensions) {
    #[derive(Clone)]
    struct Placeholder<const NUMBER: u8>;

    extensions.insert(Placeholder::<1>);
    extensions.insert(Placeholder::<2>);
    extensions.remove::<Placeholder<1>>();
    extensions.remove::<Placeholder<2>>();
}
