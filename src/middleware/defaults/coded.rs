//! A compressed body, which a `Proxy` or a mounted router can still take as it was sent until somebody reads it.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderName, HeaderValue};
use http_body::{Frame, SizeHint};

use super::body::{Decompress, decoder};
use crate::{Body, BodyError, Request, RequestExt};

/// A request extension that can undo [`decompress_on_read`].
#[derive(Clone)]
struct Undo {
    removed_headers: Vec<(HeaderName, HeaderValue)>,
    stays_coded: Arc<AtomicBool>,
}

/// Makes the request look uncompressed. The body's first read starts the decoder, or fails with a
/// 415 if there is none for `codings`.
pub(super) fn decompress_on_read(request: &mut Request, codings: Vec<u8>) {
    let mut undo = Undo { removed_headers: Vec::new(), stays_coded: Arc::default() };
    for name in [CONTENT_ENCODING, CONTENT_LENGTH] {
        let values = request.headers().get_all(&name).iter();
        undo.removed_headers.extend(values.map(|value| (name.clone(), value.clone())));
        request.headers_mut().remove(name);
    }
    let (body, stays_coded) = (std::mem::take(request.body_mut()), undo.stays_coded.clone());
    *request.body_mut() = Body::new(Coded { body, codings: Some(codings), stays_coded });
    request.extensions_mut().insert(undo);
}

/// Cancels the decompression and restores the headers, unless a layer has read, replaced or
/// transformed the body, or the route says `Decompress(true)`. The size limits stay in place.
pub(crate) fn keep_as_sent(request: &mut Request) {
    if request.body().is_in_memory() || request.data().ok() == Some(&Decompress(true)) {
        return;
    }
    let Some(Undo { removed_headers, stays_coded }) = request.extensions_mut().remove() else {
        return;
    };
    // The switch raises the size hint of an unread `Coded`. That shows here only if the request
    // still has that body, and each wrapper around it promises to keep its length.
    let least_size = || http_body::Body::size_hint(request.body()).lower();
    let before = least_size();
    let was_coded = stays_coded.swap(true, Relaxed);
    if least_size() == before {
        return stays_coded.store(was_coded, Relaxed);
    }
    request.headers_mut().extend(http::HeaderMap::from_iter(removed_headers));
}

struct Coded {
    body: Body,
    /// Present until the first read.
    codings: Option<Vec<u8>>,
    stays_coded: Arc<AtomicBool>,
}

impl http_body::Body for Coded {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let Self { body, codings, stays_coded } = self.get_mut();
        if let Some(codings) = codings.take().filter(|_| !stays_coded.load(Relaxed)) {
            *body = decoder(std::mem::take(body), &codings).unwrap_or_else(Body::failing);
        }
        Pin::new(body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let mut hint = SizeHint::new();
        match (self.codings.is_some(), self.stays_coded.load(Relaxed)) {
            (true, false) => {}
            // Compressed data has at least one byte, and `keep_as_sent` needs to see a change.
            (true, true) if self.body.size_hint().lower() == 0 => hint.set_lower(1),
            _ => hint = self.body.size_hint(),
        }
        hint
    }
}
