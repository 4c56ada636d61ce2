//! The one body type of requests and responses.

use std::borrow::Cow;
use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt, stream};
use http::{HeaderMap, Request};
use http_body::{Frame, SizeHint};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Empty, Full, StreamBody};
use hyper::body::Incoming;
use tower::BoxError;

use super::axum_interop::BoxedBody;
use super::{Chunks, same_type};

/// The body of a [`Request`](crate::Request) or a [`Response`](crate::Response).
///
/// Empty, in-memory and hyper bodies are held as they are; any other is boxed.
#[derive(Default)]
pub struct Body(Repr);

#[derive(Default)]
enum Repr {
    #[default]
    Empty,
    /// Left out of an answer to HEAD. It claims no size, so nobody derives a length of zero.
    Omitted,
    Full(Full<Bytes>),
    Incoming(Incoming, Side),
    /// The mutex makes a body that is only `Send` also `Sync`. Polling does not lock it.
    Boxed(Mutex<UnsyncBoxBody<Bytes, BodyError>>, Side),
    /// One that came in a box, and needs no second.
    Foreign(Mutex<BoxedBody>, Side),
    /// Bytes that a reader put back, followed by the rest of the body.
    PutBack(Box<(Chunks, Body)>),
}

type Polled = Poll<Option<Result<Frame<Bytes>, BodyError>>>;

/// Whose fault it is if a body fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    Unknown,
    Client,
}

impl Body {
    /// A body with nothing in it.
    #[inline]
    pub const fn empty() -> Self {
        Self(Repr::Empty)
    }

    /// Wraps any body of `Bytes`, keeping its trailers and its size hint.
    #[inline]
    pub fn new<B>(body: B) -> Self
    where
        B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        if let Some(same) = same_type::<B, Self>() {
            same(body)
        } else if let Some(same) = same_type::<B, Incoming>() {
            same(body).into()
        } else if let Some(same) = same_type::<B, String>() {
            same(body).into()
        } else if let Some(same) = same_type::<B, Full<Bytes>>() {
            Self(Repr::Full(same(body)))
        } else if let Some(same) = same_type::<B, BoxedBody>() {
            Self(Repr::Foreign(Mutex::new(same(body)), Side::Unknown))
        } else if same_type::<B, Empty<Bytes>>().is_some() {
            Self::empty()
        } else {
            let boxed = body.map_err(BodyError::new).boxed_unsync();
            Self(Repr::Boxed(Mutex::new(boxed), Side::Unknown))
        }
    }

    /// A body that sends each item of `stream` as it comes. An error aborts it.
    pub fn from_stream<S, T, E>(stream: S) -> Self
    where
        S: Stream<Item = Result<T, E>> + Send + 'static,
        T: Into<Bytes> + 'static,
        E: Into<BoxError> + 'static,
    {
        Self::new(StreamBody::new(stream.map_ok(|chunk| Frame::data(chunk.into()))))
    }

    /// A body whose first read fails with `failure`.
    pub(crate) fn failing(failure: impl Into<BoxError> + Send + 'static) -> Self {
        Self::from_stream(stream::iter([Err::<Bytes, _>(failure)]))
    }

    /// A body of `bytes`, followed by the trailers if there are any.
    pub(crate) fn buffered(bytes: Bytes, trailers: Option<HeaderMap>) -> Self {
        let Some(trailers) = trailers else { return bytes.into() };
        Self::new(Self::from(bytes).with_trailers(async { Some(Ok(trailers)) }))
    }

    /// Converts a request's body to this type. A request that has one already is not taken apart.
    #[inline(always)]
    pub(crate) fn convert<B>(request: Request<B>) -> Request<Self>
    where
        B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        match same_type() {
            Some(same) => same(request),
            None => request.map(Self::new),
        }
    }

    /// Calls [`convert`](Self::convert) and [`mark_as_sent_by_client`](Self::mark_as_sent_by_client).
    #[inline(always)]
    pub(crate) fn adopt<B>(request: Request<B>) -> Request<Self>
    where
        B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        let mut request = Self::convert(request);
        request.body_mut().mark_as_sent_by_client();
        request
    }

    /// Marks this as a request's body, so that its errors become a 400 and not a 500.
    #[inline]
    pub(crate) fn mark_as_sent_by_client(&mut self) {
        match &mut self.0 {
            Repr::Incoming(_, side) | Repr::Boxed(_, side) | Repr::Foreign(_, side) => {
                *side = Side::Client;
            }
            // The reader that put bytes back has marked the rest.
            Repr::PutBack(_) | Repr::Empty | Repr::Omitted | Repr::Full(_) => {}
        }
    }

    /// Whether the body can neither fail nor make its reader wait.
    pub(crate) fn is_in_memory(&self) -> bool {
        matches!(self.0, Repr::Empty | Repr::Omitted | Repr::Full(_))
    }

    /// Makes `chunks` the next data that the body yields.
    pub(crate) fn put_back(&mut self, mut chunks: Chunks) {
        if matches!(self.0, Repr::Empty) && chunks.is_contiguous() {
            *self = chunks.join().into();
        } else if chunks.len() > 0 {
            self.0 = Repr::PutBack(Box::new((chunks, std::mem::take(self))));
        }
    }

    pub(crate) const fn omitted() -> Self {
        Self(Repr::Omitted)
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = BodyError;

    #[inline]
    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.get_mut();
        let polled = match &mut this.0 {
            Repr::Empty | Repr::Omitted => return Poll::Ready(None),
            Repr::Full(body) => {
                return Pin::new(body).poll_frame(cx).map_err(|never| match never {});
            }
            Repr::PutBack(parts) => {
                let (chunks, rest) = &mut **parts;
                let bytes = chunks.pop();
                if chunks.len() == 0 {
                    *this = std::mem::take(rest);
                }
                return Poll::Ready(Some(Ok(Frame::data(bytes))));
            }
            Repr::Incoming(body, side) => {
                Pin::new(body).poll_frame(cx).map_err(|error| BodyError::new(error).on(*side))
            }
            Repr::Boxed(body, side) => {
                let body = body.get_mut().unwrap_or_else(PoisonError::into_inner);
                Pin::new(body).poll_frame(cx).map_err(|error| error.on(*side))
            }
            Repr::Foreign(body, side) => {
                let body = body.get_mut().unwrap_or_else(PoisonError::into_inner);
                Pin::new(body).poll_frame(cx).map_err(|error| BodyError::new(error).on(*side))
            }
        };
        // Not every stream may be polled after its end, or says that it has ended.
        if let Poll::Ready(None) = polled {
            this.0 = Repr::Empty;
        }
        polled
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        match &self.0 {
            Repr::Empty | Repr::Omitted => true,
            Repr::Full(body) => body.is_end_stream(),
            Repr::Incoming(body, _) => body.is_end_stream(),
            Repr::Boxed(body, _) => body.lock().is_ok_and(|body| body.is_end_stream()),
            Repr::Foreign(body, _) => body.lock().is_ok_and(|body| body.is_end_stream()),
            Repr::PutBack(_) => false,
        }
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            Repr::Empty => SizeHint::with_exact(0),
            Repr::Omitted => SizeHint::default(),
            Repr::Full(body) => body.size_hint(),
            Repr::Incoming(body, _) => body.size_hint(),
            Repr::Boxed(body, _) => body.lock().map(|body| body.size_hint()).unwrap_or_default(),
            Repr::Foreign(body, _) => body.lock().map(|body| body.size_hint()).unwrap_or_default(),
            Repr::PutBack(parts) => {
                let (len, rest) = (parts.0.len() as u64, parts.1.size_hint());
                let mut hint = SizeHint::new();
                hint.set_lower(rest.lower().saturating_add(len));
                if let Some(upper) = rest.upper() {
                    hint.set_upper(upper.saturating_add(len));
                }
                hint
            }
        }
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let len = http_body::Body::size_hint(self).exact();
        f.debug_struct("Body").field("len", &len).finish()
    }
}

impl From<()> for Body {
    fn from((): ()) -> Self {
        Self::empty()
    }
}

impl From<Incoming> for Body {
    #[inline]
    fn from(body: Incoming) -> Self {
        Self(Repr::Incoming(body, Side::Unknown))
    }
}

macro_rules! from_memory {
    ($($source:ty),*) => {$(
        impl From<$source> for Body {
            #[inline]
            fn from(bytes: $source) -> Self {
                Self(Repr::Full(Full::from(bytes)))
            }
        }
    )*};
}

from_memory!(
    Bytes,
    String,
    Vec<u8>,
    &'static str,
    &'static [u8],
    Cow<'static, str>,
    Cow<'static, [u8]>
);

/// The failure of a [`Body`]. Its [`source`](Error::source) is the wrapped body's own error.
///
/// With `?` it becomes a [`Rejection`](crate::Rejection): 413 for a body over a limit, 408 for one
/// that stalled, 400 for any other failure of a request's body, and a logged 500 for that of a response's.
#[derive(Debug)]
pub struct BodyError(BoxError, Side);

impl BodyError {
    pub(crate) fn new(error: impl Into<BoxError>) -> Self {
        error.into().downcast().map_or_else(|other| Self(other, Side::Unknown), |same| *same)
    }

    fn on(self, side: Side) -> Self {
        Self(self.0, self.1.max(side))
    }

    /// The wrapped error if it is an `E`, for those who look no deeper.
    #[cfg(feature = "axum")]
    pub(crate) fn exposing<E: Error + 'static>(self) -> BoxError {
        if self.0.is::<E>() { self.0 } else { self.into() }
    }

    pub(super) fn is_clients(&self) -> bool {
        self.1 == Side::Client
    }
}

impl fmt::Display for BodyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Error for BodyError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&*self.0)
    }
}
