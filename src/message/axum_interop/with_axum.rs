//! Reads and sets axum's extensions for the original URI, the peer's address and the body limit.

use std::net::SocketAddr;

use axum::RequestExt;
use axum::extract::{ConnectInfo, DefaultBodyLimit, OriginalUri};
use http::{Extensions, Request, Uri};
use http_body::Body;

/// `true` if the feature `axum` is on, so that callers can skip preparing values that nothing would read.
pub(crate) const IS_ENABLED: bool = true;
/// The most bytes that axum's extractors read when no `DefaultBodyLimit` is set.
const AXUM_DEFAULT_LIMIT: usize = 2 << 20;

pub(crate) fn original_uri(extensions: &Extensions) -> Option<&Uri> {
    extensions.get().map(|OriginalUri(uri)| uri)
}

pub(crate) fn set_original_uri(extensions: &mut Extensions, uri: Uri) {
    extensions.insert(OriginalUri(uri));
}

pub(crate) fn peer(extensions: &Extensions) -> Option<SocketAddr> {
    extensions.get().map(|ConnectInfo(peer)| *peer)
}

pub(crate) fn set_peer(extensions: &mut Extensions, peer: SocketAddr) {
    extensions.insert(ConnectInfo(peer));
}

/// A request extension with the body limit that `set_body_limit` last gave to axum. If axum's current limit differs
/// from this one, then the user has set a limit with `DefaultBodyLimit`. `set_body_limit` must not overwrite the user's
/// limit.
#[derive(Clone, Copy)]
struct BodyLimitGivenToAxum(usize);

/// Sets the limit of axum's extractors, unless the user has set one with `DefaultBodyLimit`.
pub(crate) fn set_body_limit<B>(request: &mut Request<B>, limit: usize) {
    let last =
        request.extensions().get().map_or(AXUM_DEFAULT_LIMIT, |BodyLimitGivenToAxum(limit)| *limit);
    if limit != last && body_limit(request.extensions_mut()) == last as u64 {
        DefaultBodyLimit::max(limit).apply(request);
        request.extensions_mut().insert(BodyLimitGivenToAxum(limit));
    }
}

/// Returns the body limit that axum's extractors would apply to a request with these extensions.
///
/// axum has no getter for the limit. So this function lets axum limit a dummy body of unknown length, and reads the
/// limit from that body's upper size hint.
fn body_limit(extensions: &mut Extensions) -> u64 {
    let unknown_length = futures_util::stream::pending::<std::io::Result<bytes::Bytes>>();
    let mut probe = Request::new(axum::body::Body::from_stream(unknown_length));
    std::mem::swap(probe.extensions_mut(), extensions);
    let mut probe = probe.with_limited_body();
    std::mem::swap(probe.extensions_mut(), extensions);
    probe.body().size_hint().upper().unwrap_or(u64::MAX)
}
