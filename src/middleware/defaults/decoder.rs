//! Decoders for compressed request bodies. Each decoder passes the body's trailers through, and returns an error if
//! extra bytes follow the end of the compressed data.

use std::convert::Infallible;
use std::io;
use std::sync::{Arc, OnceLock};

use async_compression::tokio::bufread::GzipDecoder;
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use http::HeaderValue;
use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING};
use http_body::Frame;
use http_body_util::{BodyExt, BodyStream, StreamBody};
use tokio_util::io::{ReaderStream, StreamReader};
use tower::{Service, service_fn};
use tower_http::decompression::{DecompressionBody, RequestDecompression};

use crate::{Body, Rejection, RejectionKind, Request, Response};

/// The size, in bytes, of the buffer that the gzip decoder writes to.
const GZIP_BUFFER_SIZE: usize = 16 << 10;

/// Wraps `compressed` in a body that decompresses it. `encodings` is the value of the `Content-Encoding` header. Fails
/// with a 415 if that encoding is not supported.
pub(super) fn decoding_body(compressed: Body, encodings: &[u8]) -> Result<Body, Rejection> {
    match encodings {
        b"gzip" | b"x-gzip" => Ok(decode_gzip(compressed)),
        _ => decode_with_tower_http(compressed, encodings),
    }
}

/// Decodes a gzip body. A gzip body can consist of several compressed streams, called members, one after another.
/// tower-http's decoder stops after the first member, so this function does not use it.
fn decode_gzip(compressed: Body) -> Body {
    // The decoder reads only data, so save the trailers and append them to its output.
    let trailers = Arc::new(OnceLock::new());
    let saved = trailers.clone();
    let compressed = compressed
        .inspect_frame(move |frame| _ = frame.trailers_ref().map(|map| saved.set(map.clone())));
    let reader = StreamReader::new(compressed.into_data_stream().map_err(io::Error::other));
    let mut decoder = GzipDecoder::new(reader);
    decoder.multiple_members(true);
    let decoded = Body::from_stream(ReaderStream::with_capacity(decoder, GZIP_BUFFER_SIZE));
    Body::new(decoded.with_trailers(async move { trailers.get().cloned().map(Ok) }))
}

/// Wraps `compressed` in one of tower-http's decoders. Only tower-http's middleware can create those decoders, so this
/// function sends the body through that middleware in a made-up request. The supported encodings depend on which
/// features of tower-http the application turns on.
fn decode_with_tower_http(compressed: Body, encodings: &[u8]) -> Result<Body, Rejection> {
    let mut decoded = None;
    let keep_body = service_fn(|request: Request<DecompressionBody<Body>>| {
        decoded = Some(Body::new(request.into_body()));
        std::future::ready(Ok::<_, Infallible>(Response::new(Body::empty())))
    });
    let mut request = Request::new(split_off_last_bytes(compressed));
    request
        .headers_mut()
        .extend(HeaderValue::from_bytes(encodings).map(|value| (CONTENT_ENCODING, value)));
    let response = RequestDecompression::new(keep_body).call(request).now_or_never();
    decoded.ok_or_else(|| {
        let cause = "the body's `Content-Encoding` is not supported";
        let rejection = Rejection::of(RejectionKind::MediaType, cause);
        match response.and_then(|Ok(response)| response.headers().get(ACCEPT_ENCODING).cloned()) {
            Some(supported) => rejection.with_header(ACCEPT_ENCODING, supported),
            None => rejection,
        }
    })
}

/// Moves the last byte of each data frame into a frame of its own, so that the decoder always reports extra bytes after
/// the end of the compressed data.
///
/// tower-http fails if another frame follows the compressed data, but it silently ignores extra bytes in the frame
/// where that data ends. If a frame ends with extra bytes, the split moves the last of them into a later frame, where
/// tower-http notices it.
fn split_off_last_bytes(body: Body) -> Body {
    Body::new(StreamBody::new(BodyStream::new(body).flat_map(|mut frame| {
        let data = frame.as_mut().ok().and_then(Frame::data_mut).filter(|data| data.len() > 1);
        let last_byte = data.map(|data| Ok(Frame::data(data.split_off(data.len() - 1))));
        stream::iter([frame].into_iter().chain(last_byte))
    })))
}
