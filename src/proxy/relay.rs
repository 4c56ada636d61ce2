//! A body wrapper that filters the trailers of a request or a response on its way through the proxy.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::HeaderMap;
use http::header::{CONTENT_LENGTH, TRAILER};
use http_body::{Body as _, Frame, SizeHint};

use crate::{Body, BodyError};

/// Wraps `body` so that `clean_trailers` can edit its trailers. If `headers` has a `Trailer` header, which announces
/// trailers, this also removes `Content-Length` from `headers`.
pub(super) fn relay<F>(body: Body, headers: &mut HeaderMap, clean_trailers: F) -> Body
where
    F: Fn(&mut HeaderMap) + Send + Unpin + 'static,
{
    if body.is_end_stream() {
        return body;
    }
    // Over HTTP/1.1, only a body with no stated length can have trailers.
    let has_trailers = headers.contains_key(TRAILER);
    if has_trailers {
        headers.remove(CONTENT_LENGTH);
    }
    // Hide the body's size if it has trailers, or if the size is exactly zero. hyper never polls a body of size zero,
    // and so could miss an error. For example, a body that exceeds a `BodyLimit` of zero reports a size of zero, and
    // fails only when it is polled.
    let hides_size_hint = has_trailers || body.size_hint().exact() == Some(0);
    Body::new(RelayedBody { body, hides_size_hint, clean_trailers })
}

struct RelayedBody<F> {
    body: Body,
    hides_size_hint: bool,
    clean_trailers: F,
}

impl<F: Fn(&mut HeaderMap) + Unpin> http_body::Body for RelayedBody<F> {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let mut frame = ready!(Pin::new(&mut self.body).poll_frame(cx)?);
        if let Some(trailers) = frame.as_mut().and_then(Frame::trailers_mut) {
            (self.clean_trailers)(trailers);
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        if self.hides_size_hint { SizeHint::default() } else { self.body.size_hint() }
    }
}
