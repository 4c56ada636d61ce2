//! What a handshake found out about its connection.

use std::fmt;
use std::net::SocketAddr;

use http::Extensions;

use crate::PeerAddr;

/// A connection after its handshake, with what each of its requests should know of it.
/// [`Serve::handshake_with`](crate::Serve::handshake_with) has an example.
pub struct Connected<Io> {
    pub(super) io: Io,
    pub(super) facts: Facts,
}

#[derive(Debug)]
pub(super) struct Facts {
    pub(super) peer: Option<SocketAddr>,
    pub(super) is_tls: bool,
    extensions: Extensions,
}

impl<Io> Connected<Io> {
    /// A connection that is not TLS, and whose peer is the one that the listener gave.
    pub fn new(io: Io) -> Self {
        Self { io, facts: Facts { peer: None, is_tls: false, extensions: Extensions::new() } }
    }

    /// Says whether the client's connection is TLS, which makes its requests' scheme `https`.
    #[must_use]
    pub fn tls(mut self, is_tls: bool) -> Self {
        self.facts.is_tls = is_tls;
        self
    }

    /// Replaces the address that [`RequestExt::peer_addr`](crate::RequestExt::peer_addr) gives.
    #[must_use]
    pub fn peer_addr(mut self, peer: SocketAddr) -> Self {
        self.facts.peer = Some(peer);
        self
    }

    /// Puts a clone of `value` into each request's extensions. It replaces one of the same type.
    #[must_use]
    pub fn extension<T: Clone + Send + Sync + 'static>(mut self, value: T) -> Self {
        self.facts.extensions.insert(value);
        self
    }
}

impl<Io> fmt::Debug for Connected<Io> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Facts { peer, is_tls, .. } = &self.facts;
        f.debug_struct("Connected")
            .field("peer", peer)
            .field("is_tls", is_tls)
            .finish_non_exhaustive()
    }
}

impl Facts {
    #[inline]
    pub(super) fn add_to(&self, extensions: &mut Extensions) {
        if let Some(peer) = self.peer {
            extensions.insert(PeerAddr(peer));
            crate::message::axum_interop::set_peer(extensions, peer);
        }
        if !self.extensions.is_empty() {
            extensions.extend(self.extensions.clone());
        }
    }
}
