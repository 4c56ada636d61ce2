//! A body on its way through.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::HeaderMap;
use http::header::{CONTENT_LENGTH, TRAILER};
use http_body::{Body as _, Frame, SizeHint};

use crate::{Body, BodyError};

/// Passes `body` on with its trailers cleaned, and keeps `held` as long as it lasts.
pub(super) fn relay<H, F>(body: Body, headers: &mut HeaderMap, held: H, clean: F) -> Body
where
    H: Send + Unpin + 'static,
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
    // hyper never polls a body that claims to be empty, as one under a limit of zero does.
    let hides_size = has_trailers || body.size_hint().exact() == Some(0);
    Body::new(Relay { body, hides_size, clean, _held: held })
}

struct Relay<H, F> {
    body: Body,
    hides_size: bool,
    clean: F,
    _held: H,
}

impl<H: Unpin, F: Fn(&mut HeaderMap) + Unpin> http_body::Body for Relay<H, F> {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let mut frame = ready!(Pin::new(&mut self.body).poll_frame(cx)?);
        if let Some(trailers) = frame.as_mut().and_then(Frame::trailers_mut) {
            (self.clean)(trailers);
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        if self.hides_size { SizeHint::default() } else { self.body.size_hint() }
    }
}
