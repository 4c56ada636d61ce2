//! The limit on the size of a request's body, and the wrapper that applies it to every reader.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::Extensions;
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::Limited;
use tower::BoxError;

use super::{BodyUsage, Streaming, blame};
use crate::message::{Body, Matched, Rejection, RejectionKind, Request};

/// The most bytes that a request's body may have, as `data` of a group or a route. A longer body is a 413.
///
/// The innermost `BodyLimit` holds however the body is read: by a handler, a layer, a mounted service or a proxy.
/// It needs no layer, and replaces the limit of `middleware::defaults()`, also from inside a mounted router.
/// A [`Streaming`] further in lifts it, but one beside it does not.
///
/// A route that states none has 2 MiB for `bytes`, `json`, `form` and `multipart` of
/// [`RequestExt`](crate::RequestExt), and under `defaults()` for every reader. A `BodyLimit` in the request's
/// extensions replaces that default, though it cannot raise the limit of `defaults()`.
///
/// ```
/// use tower_trie::{Body, BodyLimit, Group, Request};
///
/// async fn echo(req: Request) -> Body {
///     req.into_body()
/// }
///
/// let videos = Group::new().data(BodyLimit(1 << 30)).post("/videos", echo);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BodyLimit(pub usize);

impl Default for BodyLimit {
    fn default() -> Self {
        Self(2 << 20)
    }
}

/// A request extension: the limit of `defaults()`, for a route with no `data` that says otherwise.
#[derive(Clone, Copy)]
pub(crate) struct DefaultsBodyLimit(pub(crate) BodyLimit);

impl BodyLimit {
    /// The route's limit, or else the lower of those in the extensions.
    #[inline]
    pub(crate) fn of(extensions: &Extensions) -> Self {
        if let Some(own) = Matched::of(extensions).and_then(Matched::data) {
            return *own;
        }
        let usual = extensions.get().map(|DefaultsBodyLimit(limit)| limit);
        let given = extensions.get::<Self>().into_iter().chain(usual);
        given.copied().min_by_key(|limit| limit.0).unwrap_or_default()
    }
}

/// The `data` about the body that a match has, counting that of the mounts which lead to it.
#[derive(Default)]
pub(crate) struct Stated {
    limit: Option<usize>,
    pub(crate) is_streaming: bool,
    /// `Streaming` was given further in than any `BodyLimit`.
    is_lifted: bool,
}

impl Stated {
    pub(crate) fn by(matched: Option<&Matched>) -> Self {
        let mut stated = Self::default();
        for route in matched.into_iter().flat_map(Matched::inherited_endpoints) {
            let data = &route.details.data;
            let streaming = data.depth_of::<Streaming>();
            stated.is_streaming |= streaming.is_some();
            stated.is_lifted |= stated.limit.is_none() && streaming > data.depth_of::<BodyLimit>();
            stated.limit = stated.limit.or_else(|| data.get().map(|BodyLimit(limit)| *limit));
        }
        stated
    }
}

pub(crate) fn too_large(limit: usize) -> Rejection {
    Rejection::of(RejectionKind::BodyTooLarge, format_args!("the body is over {limit} bytes"))
}

/// Fails if `Content-Length` is over a limit that holds for every reader on the request's present route.
pub(crate) fn check_length(request: &Request) -> Result<(), Rejection> {
    let (extensions, BodyLimit(limit)) =
        (request.extensions(), BodyLimit::of(request.extensions()));
    let length = request.headers().get(http::header::CONTENT_LENGTH);
    let length = length.and_then(|value| value.to_str().ok()?.parse::<u64>().ok());
    if length.is_some_and(|length| length > limit as u64) && !request.body().is_end_stream() {
        let stated = Stated::by(Matched::of(extensions));
        if !stated.is_lifted
            && (stated.limit.is_some() || extensions.get::<DefaultsBodyLimit>().is_some())
        {
            return Err(too_large(limit));
        }
    }
    Ok(())
}

/// Makes the request's body fail once it is over its limit, whoever reads it. Returns the `BodyUsage` that will hold
/// the failure, or `None` if the body is already known to fit.
pub(crate) fn limit_body(request: &mut Request) -> Option<BodyUsage> {
    let BodyLimit(limit) = BodyLimit::of(request.extensions());
    if request.body().is_in_memory() {
        if request.body().size_hint().lower() <= limit as u64 {
            return None;
        }
        // This may be a side request, whose `BodyUsage` belongs to the request that it was copied from.
        request.extensions_mut().remove::<BodyUsage>();
    }
    let usage = BodyUsage::of(request.extensions_mut());
    Capped::wrap(request.body_mut(), usage.clone(), limit);
    Some(usage)
}

/// A body that counts its bytes against the limit of the request's latest match.
pub(crate) struct Capped {
    body: Body,
    usage: BodyUsage,
    /// The limit to use if the latest match states none.
    fallback: usize,
    counted: usize,
}

impl Capped {
    pub(crate) fn wrap(body: &mut Body, usage: BodyUsage, fallback: usize) {
        *body = Body::new(Self { body: std::mem::take(body), usage, fallback, counted: 0 });
    }

    /// The limit, unless it is lifted, and whether the next piece must fit in it.
    ///
    /// `bytes()` is given the piece that goes over the limit, and is told so through `BodyUsage`. It can then put all of
    /// the body back, for a router further in that may raise the limit.
    fn limit(&self) -> (Option<usize>, bool) {
        let state = self.usage.state();
        let limit = state.stated.limit.unwrap_or(self.fallback);
        if state.stated.is_lifted && !state.is_read_whole() {
            return (None, false);
        }
        (Some(limit), !state.is_buffered || self.counted > limit)
    }
}

impl http_body::Body for Capped {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let (limit, must_fit) = self.limit();
        let mut room = limit
            .filter(|_| must_fit)
            .map_or(usize::MAX, |limit| limit.saturating_sub(self.counted));
        if must_fit && self.body.size_hint().lower() > room as u64 {
            // The stated length is too large, so fail below without asking the client for any data.
            (self.body, room) = ("x".into(), 0);
        }
        // Only `Limited` can make the error that axum knows as a 413.
        let polled = ready!(Pin::new(&mut Limited::new(&mut self.body, room)).poll_frame(cx));
        let Self { usage, counted, .. } = self.get_mut();
        let mut state = usage.state();
        match (&polled, limit) {
            (Some(Ok(frame)), Some(limit)) => {
                *counted = counted.saturating_add(frame.data_ref().map_or(0, Bytes::len));
                state.exceeded =
                    state.exceeded.or((*counted > limit && !must_fit).then_some(limit));
                state.failure = None;
            }
            (Some(Err(error)), Some(limit)) => {
                *counted = usize::MAX;
                state.failure.get_or_insert_with(|| blame::rejection_for(&**error, limit));
            }
            (_, None) => state.failure = None,
            (None, Some(_)) => {}
        }
        Poll::Ready(polled)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    /// Reports a length that is over the limit as only one byte over, since a reader may allocate by it.
    fn size_hint(&self) -> SizeHint {
        let mut hint = self.body.size_hint();
        let room = self.limit().0.map(|limit| limit.saturating_sub(self.counted) as u64);
        if let Some(room) = room.filter(|&room| hint.lower() > room) {
            hint = SizeHint::new();
            hint.set_lower(room + 1);
        }
        hint
    }
}
