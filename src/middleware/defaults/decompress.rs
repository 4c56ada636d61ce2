//! Decompresses a request's body lazily, at its first read, so that an inner service can still ask for the original
//! bytes.
//!
//! `defaults()` decompresses bodies, but in two cases it should not. In `.layer(defaults()).mount("/", proxy)`, the
//! upstream must get the upload as the client sent it. And a route of a mounted router might have `Decompress(false)`.
//! `defaults()` runs before the proxy or the mounted router, so it cannot detect either case.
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

/// Turns the decompression of request bodies on or off. Pass it to `data` on a group or a route.
///
/// [`defaults`](super::defaults) decompresses bodies unless the route has `Decompress(false)`. With that setting, the
/// handler gets the body exactly as it was sent, whatever its encoding, and the [`BodyLimit`](crate::BodyLimit) applies
/// to the compressed size. This is useful for checking a signature of the compressed body.
///
/// With `Decompress(true)`, the handler or service gets a decompressed body even without `defaults()`. This also
/// applies to a `Proxy`, which by default forwards the body as it was sent.
///
/// ```
/// use tower_trie::middleware::Decompress;
/// use tower_trie::{Body, Route};
///
/// let webhook = Route::post("/webhook", async |as_sent: Body| as_sent).data(Decompress(false));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decompress(pub bool);

/// Tells `Router::new` to add a decompression step to each route that has `Decompress(true)`. The setting then works
/// even if the route is not behind `defaults()`.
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
        // If the request goes to a handler, reject an unknown encoding now. If it goes to a service, do not reject it
        // yet: the service might be a proxy, which forwards the body without decoding it.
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

/// Cancels the decompression if the matched route has `Decompress(false)`.
///
/// `defaults()` stores this function in the request, and a mounted router calls it after matching. If the route does
/// not opt out, the function stores itself in the request again, in case another router follows.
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

/// Cancels the pending decompression of the request's body, and restores the headers that describe the compressed body.
/// The body's size limits still apply.
///
/// This does nothing if the route has `Decompress(true)`, or if a layer has already read, replaced or transformed the
/// body.
pub(crate) fn cancel_decompression(request: &mut Request) {
    // A layer may have built this request, with a body in memory, from a clone of another request's extensions.
    // Cancelling would then affect the other request's body, so do nothing.
    if request.body().is_in_memory() || request.data().ok() == Some(&Decompress(true)) {
        return;
    }
    let Some(pending) = request.extensions_mut().remove::<PendingDecompression>() else { return };
    // Check that the request's body is still the unread `LazyDecoder`. Cancelling that decoder raises the lower bound
    // of its size hint, so compare the body's hint before and after. If the hint is unchanged, a layer has read or
    // replaced the body. The original headers would then be wrong, so undo the cancellation.
    let hint_before = request.body().size_hint().lower();
    let was_cancelled = pending.is_cancelled.swap(true, Relaxed);
    if request.body().size_hint().lower() == hint_before {
        return pending.is_cancelled.store(was_cancelled, Relaxed);
    }
    request.headers_mut().extend(HeaderMap::from_iter(pending.removed_headers));
}

/// A compressed body that starts its decoder when it is first read. If the decompression was cancelled before that, it
/// yields the original bytes. Otherwise, if the encoding is unknown, the first read fails with a 415.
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
            // Report a lower bound of one byte, since valid compressed data is never empty. The lower bound was zero
            // before the cancellation, and `cancel_decompression` looks for this change to recognize the body.
            hint = SizeHint::new();
            hint.set_lower(1);
        }
        hint
    }
}
