//! Defines [`Body`], the body type of both requests and responses, and its error.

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

use super::{Chunks, same_type};

/// The body of a [`Request`](crate::Request) or a [`Response`](crate::Response).
///
/// Make one from text or bytes with `From`, from a stream with [`from_stream`](Self::from_stream),
/// or from any other body with [`new`](Self::new). Empty bodies, bodies in memory and hyper's
/// bodies are stored directly, and any other is boxed.
///
/// ```
/// use tower_trie::{Body, Response};
///
/// let response = Response::new(Body::from("Hello"));
/// ```
#[derive(Default)]
pub struct Body(BodyKind);

#[derive(Default)]
enum BodyKind {
    #[default]
    Empty,
    /// The body of a response to HEAD. Unlike `Empty` it reports no size, so that no layer sets
    /// `Content-Length: 0`.
    Omitted,
    Full(Full<Bytes>),
    Incoming(Incoming, BodySender),
    /// Any other body, in a box. The boxed body is only `Send`, and the mutex makes it `Sync` too. Polling has `&mut`
    /// access, so it never locks the mutex.
    Boxed(Mutex<UnsyncBoxBody<Bytes, BodyError>>, BodySender),
    /// A body that was partly read and then restored by `put_back`. It yields the chunks that were
    /// read, and then the unread rest.
    PutBack(Box<(Chunks, Body)>),
}

type PolledFrame = Poll<Option<Result<Frame<Bytes>, BodyError>>>;

/// Who sent a body. An error in reading a body that the client sent becomes a 400, and an error in
/// any other body becomes a 500.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum BodySender {
    Unknown,
    Client,
}

impl Body {
    /// Creates a body with no data.
    #[inline]
    pub const fn empty() -> Self {
        Self(BodyKind::Empty)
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
            Self(BodyKind::Full(same(body)))
        } else if same_type::<B, Empty<Bytes>>().is_some() {
            Self::empty()
        } else {
            let boxed = body.map_err(BodyError::new).boxed_unsync();
            Self(BodyKind::Boxed(Mutex::new(boxed), BodySender::Unknown))
        }
    }

    /// Creates a body that yields each item of `stream` as it comes. An error in the stream aborts
    /// the body.
    ///
    /// ```
    /// use futures_util::stream;
    /// use tower_trie::Body;
    ///
    /// let lines = (1..=3).map(|number| Ok::<_, std::io::Error>(format!("{number}\n")));
    /// let body = Body::from_stream(stream::iter(lines));
    /// ```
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

    /// Converts a request with any body type into a `Request<Body>`. If the body is a `Body`
    /// already, the request is returned unchanged.
    #[inline(always)]
    pub(crate) fn convert_request<B>(request: Request<B>) -> Request<Self>
    where
        B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        match same_type() {
            Some(same) => same(request),
            None => request.map(Self::new),
        }
    }

    /// Converts a request that came from a client into a `Request<Body>`, and marks the body so
    /// that an error in reading it becomes a 400 and not a 500.
    #[inline(always)]
    pub(crate) fn convert_client_request<B>(request: Request<B>) -> Request<Self>
    where
        B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        let mut request = Self::convert_request(request);
        request.body_mut().mark_as_sent_by_client();
        request
    }

    /// Marks this as a request's body, so that its errors become a 400 and not a 500.
    #[inline]
    pub(crate) fn mark_as_sent_by_client(&mut self) {
        match &mut self.0 {
            BodyKind::Incoming(_, sender) | BodyKind::Boxed(_, sender) => {
                *sender = BodySender::Client;
            }
            // Nothing needs marking. A body in memory cannot fail, and the unread rest of a
            // `PutBack` body was marked before it was first read.
            BodyKind::PutBack(_) | BodyKind::Empty | BodyKind::Omitted | BodyKind::Full(_) => {}
        }
    }

    /// Returns `true` if the whole body is in memory, so that reading it can neither fail nor wait.
    pub(crate) fn is_in_memory(&self) -> bool {
        matches!(self.0, BodyKind::Empty | BodyKind::Omitted | BodyKind::Full(_))
    }

    /// Makes `chunks` the next data that the body yields.
    pub(crate) fn put_back(&mut self, mut chunks: Chunks) {
        if matches!(self.0, BodyKind::Empty) && chunks.is_contiguous() {
            *self = chunks.join().into();
        } else if chunks.len() > 0 {
            self.0 = BodyKind::PutBack(Box::new((chunks, std::mem::take(self))));
        }
    }

    /// Creates the body of a response to HEAD.
    pub(crate) const fn for_head_response() -> Self {
        Self(BodyKind::Omitted)
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = BodyError;

    #[inline]
    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> PolledFrame {
        let this = self.get_mut();
        let polled = match &mut this.0 {
            BodyKind::Empty | BodyKind::Omitted => return Poll::Ready(None),
            BodyKind::Full(body) => {
                return Pin::new(body).poll_frame(cx).map_err(|never| match never {});
            }
            BodyKind::PutBack(parts) => {
                let (chunks, rest) = &mut **parts;
                let bytes = chunks.pop();
                if chunks.len() == 0 {
                    *this = std::mem::take(rest);
                }
                return Poll::Ready(Some(Ok(Frame::data(bytes))));
            }
            BodyKind::Incoming(body, sender) => Pin::new(body)
                .poll_frame(cx)
                .map_err(|error| BodyError::new(error).sent_by(*sender)),
            BodyKind::Boxed(body, sender) => {
                let body = body.get_mut().unwrap_or_else(PoisonError::into_inner);
                Pin::new(body).poll_frame(cx).map_err(|error| error.sent_by(*sender))
            }
        };
        // Drop the finished body. Some streams panic if they are polled after their end, or never
        // report `is_end_stream`.
        if let Poll::Ready(None) = polled {
            this.0 = BodyKind::Empty;
        }
        polled
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        match &self.0 {
            BodyKind::Empty | BodyKind::Omitted => true,
            BodyKind::Full(body) => body.is_end_stream(),
            BodyKind::Incoming(body, _) => body.is_end_stream(),
            BodyKind::Boxed(body, _) => body.lock().is_ok_and(|body| body.is_end_stream()),
            BodyKind::PutBack(_) => false,
        }
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            BodyKind::Empty => SizeHint::with_exact(0),
            BodyKind::Omitted => SizeHint::default(),
            BodyKind::Full(body) => body.size_hint(),
            BodyKind::Incoming(body, _) => body.size_hint(),
            BodyKind::Boxed(body, _) => {
                body.lock().map(|body| body.size_hint()).unwrap_or_default()
            }
            BodyKind::PutBack(parts) => {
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
        Self(BodyKind::Incoming(body, BodySender::Unknown))
    }
}

macro_rules! from_memory {
    ($($source:ty),*) => {$(
        impl From<$source> for Body {
            #[inline]
            fn from(bytes: $source) -> Self {
                Self(BodyKind::Full(Full::from(bytes)))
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

/// The error that is returned when reading a [`Body`] fails. Its [`source`](Error::source) is the error of the
/// underlying body.
///
/// The `?` operator converts this error into a [`Rejection`](crate::Rejection). The status is 413 if the body exceeded
/// a size limit, 408 if it stalled, and 400 if a request's body failed in any other way. If a response's body failed,
/// the status is 500 and the error is logged.
///
/// ```
/// use http_body_util::BodyExt;
/// use tower_trie::{Body, BodyError};
///
/// async fn length(body: Body) -> Result<usize, BodyError> {
///     Ok(body.collect().await?.to_bytes().len())
/// }
/// ```
#[derive(Debug)]
pub struct BodyError(BoxError, BodySender);

impl BodyError {
    /// Wraps `error`, unless it is a `BodyError` already.
    pub(crate) fn new(error: impl Into<BoxError>) -> Self {
        error.into().downcast().map_or_else(|other| Self(other, BodySender::Unknown), |same| *same)
    }

    /// Records who sent the body that failed. An error that is already marked as `Client` keeps that mark, even if the
    /// error then passes through a wrapper body whose sender is `Unknown`.
    fn sent_by(self, sender: BodySender) -> Self {
        Self(self.0, self.1.max(sender))
    }

    /// Returns the wrapped error if its type is `E`, and otherwise returns `self`. axum downcasts
    /// only the outermost error, so it would not recognize an `E` inside a `BodyError`.
    #[cfg(feature = "axum")]
    pub(crate) fn into_inner_if<E: Error + 'static>(self) -> BoxError {
        if self.0.is::<E>() { self.0 } else { self.into() }
    }

    pub(super) fn is_from_client(&self) -> bool {
        self.1 == BodySender::Client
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
