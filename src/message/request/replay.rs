//! Giving a body that has been read to whatever lies further in.

use std::any::type_name;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use futures_util::stream;
use http::HeaderMap;
use http_body::{Frame, SizeHint};
use http_body_util::BodyExt;

use crate::message::{Body, BodyError, Rejection, Request};

/// What was read of a body.
#[derive(Clone, Default)]
pub(super) struct Whole {
    pub(super) bytes: Bytes,
    pub(super) trailers: Option<Box<HeaderMap>>,
}

/// A request extension: what was read of a body whose type cannot be given it back.
#[derive(Clone)]
struct Kept(Result<Whole, Rejection>);

impl From<Kept> for Body {
    fn from(Kept(read): Kept) -> Self {
        match read {
            Ok(Whole { bytes, trailers: None }) => bytes.into(),
            Ok(Whole { bytes, trailers: Some(trailers) }) => {
                Self::new(Self::from(bytes).with_trailers(async { Some(Ok(*trailers)) }))
            }
            Err(failure) => Self::from_stream(stream::iter([Err::<Bytes, _>(failure)])),
        }
    }
}

/// Keeps what was just `read` of the request's body, and gives its bytes.
pub(super) fn keep<B: http_body::Body + Unpin>(
    request: &mut Request<B>,
    mut read: Result<Whole, Rejection>,
) -> Result<Bytes, Rejection> {
    let bytes_of = |read: &Result<Whole, Rejection>| {
        read.as_ref().map(|it| it.bytes.clone()).map_err(Clone::clone)
    };
    // `B` need not be `'static`, so it cannot be downcast.
    if type_name::<B>() == type_name::<Body>() {
        let bytes = bytes_of(&read);
        Body::swap_during(Kept(read).into(), || {
            drop(Pin::new(request.body_mut()).poll_frame(&mut Context::from_waker(Waker::noop())));
        });
        return bytes;
    }
    if let Some(Kept(earlier)) = request.extensions_mut().remove()
        && read.as_ref().is_ok_and(|it| it.bytes.is_empty())
    {
        read = earlier;
    }
    let bytes = bytes_of(&read);
    request.extensions_mut().insert(Kept(read));
    bytes
}

/// For a request whose body has just become a [`Body`].
#[inline]
pub(super) fn restore(request: &mut Request) {
    if let Some(kept) = request.extensions_mut().remove::<Kept>() {
        let body = std::mem::take(request.body_mut());
        *request.body_mut() = Body::new(OrElse { body, kept: Some(kept) });
    }
}

/// The layer may have put a new body in the place of the one that it read, and that one counts.
struct OrElse {
    body: Body,
    kept: Option<Kept>,
}

impl http_body::Body for OrElse {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        // After a failure, what is left of the old body would pass for the whole.
        let has_failed = self.kept.as_ref().is_some_and(|it| it.0.is_err());
        let frame = if has_failed { None } else { ready!(Pin::new(&mut self.body).poll_frame(cx)) };
        match self.kept.take().filter(|_| frame.is_none()) {
            Some(kept) => {
                self.body = kept.into();
                self.poll_frame(cx)
            }
            None => Poll::Ready(frame),
        }
    }

    fn size_hint(&self) -> SizeHint {
        if self.kept.is_some() { SizeHint::default() } else { self.body.size_hint() }
    }
}
