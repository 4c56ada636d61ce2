//! The URI, the peer and the body limit, in axum's terms.

use std::net::SocketAddr;

use axum::RequestExt;
use axum::extract::{ConnectInfo, DefaultBodyLimit, OriginalUri};
use http::{Extensions, Request, Uri};
use http_body::Body;

/// A body that is boxed already.
pub(crate) type BoxedBody = axum::body::Body;

/// Whether there is anybody to tell.
pub(crate) const IS_ENABLED: bool = true;
/// What axum's extractors read at most, if nobody says otherwise.
const AXUMS_LIMIT: usize = 2 << 20;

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

/// The limit that was last set here, which tells it from one of the user's.
#[derive(Clone, Copy)]
struct Set(usize);

/// Sets the limit of axum's extractors, unless a `DefaultBodyLimit` has.
pub(crate) fn set_body_limit<B>(request: &mut Request<B>, limit: usize) {
    let last = request.extensions().get().map_or(AXUMS_LIMIT, |Set(limit)| *limit);
    if limit != last && body_limit(request.extensions_mut()) == last as u64 {
        DefaultBodyLimit::max(limit).apply(request);
        request.extensions_mut().insert(Set(limit));
    }
}

/// axum keeps it private, but it shows in the size of an endless body that axum has limited.
fn body_limit(extensions: &mut Extensions) -> u64 {
    struct Endless;

    impl Body for Endless {
        type Data = bytes::Bytes;
        type Error = std::convert::Infallible;

        fn poll_frame(
            self: std::pin::Pin<&mut Self>,
            _: &mut std::task::Context<'_>,
        ) -> std::task::Poll<Option<Result<http_body::Frame<Self::Data>, Self::Error>>> {
            std::task::Poll::Pending
        }

        fn size_hint(&self) -> http_body::SizeHint {
            http_body::SizeHint::with_exact(u64::MAX)
        }
    }

    let mut probe = Request::new(axum::body::Body::new(Endless));
    std::mem::swap(probe.extensions_mut(), extensions);
    let mut probe = probe.with_limited_body();
    std::mem::swap(probe.extensions_mut(), extensions);
    probe.body().size_hint().lower()
}
