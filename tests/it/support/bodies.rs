//! Bodies that arrive slowly, stall, or end with trailers.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::HeaderMap;
use http_body::Frame;
use http_body_util::StreamBody;
use tokio::time::sleep;
use tower::BoxError;
use tower_trie::Body;

/// A body that sends `count` pieces with a pause before each.
pub fn paced(count: usize, len: usize, pause: Duration) -> Body {
    let piece = move |_| async move { Ok::<_, BoxError>((sleep(pause).await, vec![b'x'; len]).1) };
    Body::from_stream(stream::iter(0..count).then(piece))
}

pub fn stalled() -> Body {
    Body::from_stream(stream::iter([Ok::<_, BoxError>("part")]).chain(stream::pending()))
}

pub fn with_trailers(trailers: &[(&'static str, &'static str)]) -> Body {
    let trailers: HeaderMap = trailers
        .iter()
        .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
        .collect();
    let frames = [Frame::data(Bytes::from("body")), Frame::trailers(trailers)];
    Body::new(StreamBody::new(stream::iter(frames.map(Ok::<_, Infallible>))))
}
