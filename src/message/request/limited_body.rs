//! Wraps a request's body so that its size limit is enforced, whichever code reads the body.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::Limited;
use tower::BoxError;

use super::body_error::rejection_for;
use super::{BodyLimit, BodyUsage};
use crate::message::{Body, Request};

/// Wraps the request's body so that reading past the size limit fails. Returns the shared `BodyUsage`, in which the
/// wrapper records that failure. Returns `None`, and wraps nothing, if the body is in memory and within the limit.
pub(crate) fn limit_body(request: &mut Request) -> Option<BodyUsage> {
    let BodyLimit(limit) = BodyLimit::of(request.extensions());
    if request.body().is_in_memory() {
        if request.body().size_hint().lower() <= limit as u64 {
            return None;
        }
        // A layer may have built this request with extensions cloned from another request. The `BodyUsage` would then
        // describe the other request's body, so remove it.
        request.extensions_mut().remove::<BodyUsage>();
    }
    let usage = BodyUsage::get_or_insert(request.extensions_mut());
    LimitedBody::wrap(request.body_mut(), usage.clone(), limit);
    Some(usage)
}

/// A request body that fails once it exceeds its size limit. The limit is looked up at each read, because a mounted
/// router may match a route with a different limit after the body was wrapped.
pub(crate) struct LimitedBody {
    body: Body,
    /// Gives the limit of the matched route, and records a failure to read the body.
    body_usage: BodyUsage,
    /// The limit to use if the most recently matched route has no `BodyLimit`.
    default_limit: usize,
    bytes_read: usize,
}

impl LimitedBody {
    pub(crate) fn wrap(body: &mut Body, body_usage: BodyUsage, default_limit: usize) {
        *body = Body::new(Self {
            body: std::mem::take(body),
            body_usage,
            default_limit,
            bytes_read: 0,
        });
    }

    /// Returns the size limit, or `None` if the body is unlimited. Also returns whether reading must fail at the chunk
    /// that crosses the limit.
    ///
    /// Normally that read fails, and the chunk is lost. The exception is `RequestExt::bytes`: it receives the chunk,
    /// and learns from `BodyUsage` that the limit was exceeded. `bytes` can then put all the data back into the
    /// request, so that a mounted router's route with a higher limit can still read the whole body.
    fn current_limit(&self) -> (Option<usize>, bool) {
        let state = self.body_usage.state();
        let limit = state.route_rules.limit.unwrap_or(self.default_limit);
        if state.route_rules.is_unlimited && !state.is_read_whole() {
            return (None, false);
        }
        (Some(limit), !state.is_read_by_bytes_method || self.bytes_read > limit)
    }
}

impl http_body::Body for LimitedBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let (limit, must_fit) = self.current_limit();
        let mut room = limit
            .filter(|_| must_fit)
            .map_or(usize::MAX, |limit| limit.saturating_sub(self.bytes_read));
        if must_fit && self.body.size_hint().lower() > room as u64 {
            // The declared length is already over the limit, so fail without waiting for the client's data. To get the
            // error from `Limited` below, swap in a dummy body of one byte and allow zero bytes.
            (self.body, room) = ("x".into(), 0);
        }
        // Read through `Limited`, because axum responds with a 413 only for `LengthLimitError`, and that error has no
        // public constructor.
        let polled = ready!(Pin::new(&mut Limited::new(&mut self.body, room)).poll_frame(cx));
        let Self { body_usage, bytes_read, .. } = self.get_mut();
        let mut state = body_usage.state();
        match (&polled, limit) {
            (Some(Ok(frame)), Some(limit)) => {
                *bytes_read = bytes_read.saturating_add(frame.data_ref().map_or(0, Bytes::len));
                state.exceeded_limit =
                    state.exceeded_limit.or((*bytes_read > limit && !must_fit).then_some(limit));
                state.failure = None;
            }
            (Some(Err(error)), Some(limit)) => {
                *bytes_read = usize::MAX;
                state.failure.get_or_insert_with(|| rejection_for(&**error, limit));
            }
            (_, None) => state.failure = None,
            (None, Some(_)) => {}
        }
        Poll::Ready(polled)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    /// Caps the size hint at one byte over the limit. A reader may allocate a buffer of the hinted size, and a client
    /// can declare any `Content-Length`.
    fn size_hint(&self) -> SizeHint {
        let mut hint = self.body.size_hint();
        let room = self.current_limit().0.map(|limit| limit.saturating_sub(self.bytes_read) as u64);
        if let Some(room) = room.filter(|&room| hint.lower() > room) {
            hint = SizeHint::new();
            hint.set_lower(room + 1);
        }
        hint
    }
}
