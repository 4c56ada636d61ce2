//! Decompresses a request's body lazily, at its first read, so that an inner service can still ask for the original
//! bytes.
//!
//! `defaults()` decompresses bodies. But in `.layer(defaults()).mount("/", proxy)` the upstream must get the upload as
//! the client sent it, and a mounted router's route may say `Decompress(false)`. `defaults()` runs first, and cannot
//! detect either case.
//!
//! So `defaults()` removes `Content-Encoding` at once, but the decoder only starts at the body's first read. Until
//! then, [`cancel_decompression`] can switch the decoder off and put the headers back.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderMap, HeaderName, HeaderValue};
use http_body::{Body as _, Frame, SizeHint};

use super::decoder::decoding_body;
use super::timeout::{Timeout, restart_timeouts_at_each_chunk};
use crate::message::{BodyUsage, DeferredChecks, Matched, limit_body};
use crate::router::compile::BuiltInDataMarker;
use crate::{Body, BodyError, Rejection, Request, RequestExt};

/// Turns the decompression of request bodies on or off, as `data` of a group or a route.
///
/// [`defaults`](super::defaults) decompresses bodies unless the route says `Decompress(false)`. A body in any
/// encoding then passes as it was sent, and the [`BodyLimit`](crate::BodyLimit) counts those bytes. Use that to check
/// a signature of the compressed body.
///
/// With `Decompress(true)` the handler or service gets the body decompressed even with no `defaults()`. So does a
/// `Proxy`, which otherwise passes the body on as it was sent.
///
/// ```
/// use tower_trie::middleware::Decompress;
/// use tower_trie::{Body, Route};
///
/// let webhook = Route::post("/webhook", async |as_sent: Body| as_sent).data(Decompress(false));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decompress(pub bool);

/// Makes `Router::new` add decompression to the routes that say `Decompress(true)`, in case they have no `defaults()`.
pub(crate) const DECOMPRESS_MARKER: BuiltInDataMarker = BuiltInDataMarker {
    hook_before_handler: |route| {
        (route.data() == Some(&Decompress(true))).then_some(decompress_for_handler)
    },
    ..BuiltInDataMarker::of::<Decompress>()
};

fn decompress_for_handler(request: &mut Request) {
    if should_decompress(request) && !request.body().is_end_stream() {
        if let Err(rejection) = decompress(request, None) {
            *request.body_mut() = Body::failing(rejection);
            limit_body(request);
        }
    }
}

/// Returns `true` if the request has a `Content-Encoding`, and its route does not say `Decompress(false)`.
pub(super) fn should_decompress(request: &Request) -> bool {
    request.headers().contains_key(CONTENT_ENCODING)
        && request.data().ok() != Some(&Decompress(false))
}

/// Removes `Content-Encoding`, arranges for the body to be decompressed when it is read, and limits the decompressed
/// size. Returns the `BodyUsage` in which a failure to read the body will be recorded. Fails with a 415 if the encoding
/// is unknown and the request goes to a handler.
pub(super) fn decompress(
    request: &mut Request,
    timeout: Option<&mut Timeout>,
) -> Result<Option<BodyUsage>, Rejection> {
    // tower-http knows an encoding only in lower case, and reads only the header's first line.
    let lines = request.headers().get_all(CONTENT_ENCODING).iter().map(HeaderValue::as_bytes);
    let encodings = Vec::from_iter(lines).join(&b',').to_ascii_lowercase();
    if encodings != b"identity" {
        // Reject an unknown encoding now only if a handler comes next. A service may be a proxy, which needs no
        // decoder.
        if Matched::of(request.extensions()).is_some_and(Matched::is_final_match) {
            decoding_body(Body::empty(), &encodings)?;
        } else {
            DeferredChecks::add(request, cancel_decompression_if_route_opts_out);
        }
        decompress_on_first_read(request, encodings);
    }
    restart_timeouts_at_each_chunk(request, timeout);
    Ok(limit_body(request))
}

/// A deferred check for a mounted router to run. It cancels the decompression if the matched route has
/// `Decompress(false)`, and otherwise defers itself to the next router.
fn cancel_decompression_if_route_opts_out(request: &mut Request) -> Result<(), Rejection> {
    if request.data().ok() == Some(&Decompress(false)) {
        cancel_decompression(request);
    } else {
        DeferredChecks::add(request, cancel_decompression_if_route_opts_out);
    }
    Ok(())
}

/// A request extension with what [`cancel_decompression`] needs to cancel the decompression.
#[derive(Clone, Default)]
struct PendingDecompression {
    removed_headers: Vec<(HeaderName, HeaderValue)>,
    /// Set to `true` to make the request's [`LazyDecoder`] pass the body through unchanged.
    is_cancelled: Arc<AtomicBool>,
}

/// Removes the headers that describe the compressed body, and wraps the body in a [`LazyDecoder`].
fn decompress_on_first_read(request: &mut Request, encodings: Vec<u8>) {
    let mut pending = PendingDecompression::default();
    for name in [CONTENT_ENCODING, CONTENT_LENGTH] {
        let values = request.headers().get_all(&name).iter();
        pending.removed_headers.extend(values.map(|value| (name.clone(), value.clone())));
        request.headers_mut().remove(name);
    }
    let (body, is_cancelled) = (std::mem::take(request.body_mut()), pending.is_cancelled.clone());
    *request.body_mut() = Body::new(LazyDecoder { body, encodings: Some(encodings), is_cancelled });
    request.extensions_mut().insert(pending);
}

/// Cancels the decompression and restores the headers, unless a layer has read, replaced or
/// transformed the body, or the route says `Decompress(true)`. The size limits stay in place.
pub(crate) fn cancel_decompression(request: &mut Request) {
    // A layer may have built this request, with a body in memory, from a clone of another request's extensions.
    // Cancelling would then affect the other request's body, so do nothing.
    if request.body().is_in_memory() || request.data().ok() == Some(&Decompress(true)) {
        return;
    }
    let Some(pending) = request.extensions_mut().remove::<PendingDecompression>() else { return };
    // Check that the request's body is still the unread `LazyDecoder`. That decoder's size hint rises when it is
    // cancelled. If the body's hint does not change, a layer has read or replaced the body. The original headers would
    // then be wrong, so undo the cancellation.
    let hint_before = request.body().size_hint().lower();
    let was_cancelled = pending.is_cancelled.swap(true, Relaxed);
    if request.body().size_hint().lower() == hint_before {
        return pending.is_cancelled.store(was_cancelled, Relaxed);
    }
    request.headers_mut().extend(HeaderMap::from_iter(pending.removed_headers));
}

/// A compressed body that starts its decoder at the first read, unless that was cancelled. With an unknown encoding,
/// the read fails with a 415.
struct LazyDecoder {
    body: Body,
    /// The value of `Content-Encoding`. `None` after the first read.
    encodings: Option<Vec<u8>>,
    is_cancelled: Arc<AtomicBool>,
}

impl http_body::Body for LazyDecoder {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let Self { body, encodings, is_cancelled } = self.get_mut();
        if let Some(encodings) = encodings.take().filter(|_| !is_cancelled.load(Relaxed)) {
            *body = decoding_body(std::mem::take(body), &encodings).unwrap_or_else(Body::failing);
        }
        Pin::new(body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let (mut hint, is_unread) = (self.body.size_hint(), self.encodings.is_some());
        if is_unread && !self.is_cancelled.load(Relaxed) {
            hint = SizeHint::new();
        } else if is_unread && hint.lower() == 0 {
            // Report a lower bound of one byte, which holds for any compressed data. `cancel_decompression` relies on
            // the lower bound changing from zero when it cancels the decoder.
            hint = SizeHint::new();
            hint.set_lower(1);
        }
        hint
    }
}
