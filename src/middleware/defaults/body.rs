//! The limit on a request's body, before and after it is decompressed.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use async_compression::tokio::bufread::GzipDecoder;
use bytes::{Bytes, BytesMut};
use futures_util::{FutureExt, Stream};
use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING};
use http::{HeaderMap, HeaderValue};
use http_body::{Body as _, Frame};
use tokio_util::io::{StreamReader, poll_read_buf};
use tower::{Service, service_fn};
use tower_http::decompression::{DecompressionBody, RequestDecompression};

use super::coded::{decompress_on_read, keep_as_sent};
use super::timeout::{Timeout, restart_at_each_piece};
use crate::message::{BodyUsage, DeferredChecks, Matched, check_length, limit_body};
use crate::router::compile::Marker;
use crate::{Body, BodyError, Rejection, RejectionKind, Request, RequestExt, Response};

const UNPACKED_PIECE: usize = 16 << 10;

/// As `data`, whether request bodies are decompressed. [`defaults`](super::defaults) does so unless this says not to.
///
/// With `Decompress(false)` a body in any coding passes as it came, and the [`BodyLimit`](crate::BodyLimit) counts
/// those bytes. A signature of the compressed body needs that. With `Decompress(true)` the handler or service gets
/// the body decompressed even with no `defaults()`, and even if it is a `Proxy`, which otherwise passes it on as it came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decompress(pub bool);

/// Limits the body's size and decompresses it, so that no later layer can decompress it beyond the limit.
pub(super) fn bound(
    request: &mut Request,
    timeout: &mut Timeout,
) -> Result<Option<BodyUsage>, Rejection> {
    if request.body().is_end_stream() {
        return Ok(None);
    }
    refuse_by_length(request)?;
    let usage = limit_body(request);
    if request.headers().contains_key(CONTENT_ENCODING)
        && request.data().ok() != Some(&Decompress(false))
    {
        decompress(request)?;
        restart_at_each_piece(request, Some(timeout));
        return Ok(limit_body(request));
    }
    Ok(usage)
}

/// Refuses a `Content-Length` that is over the limit, unless a router further in may still raise the limit.
fn refuse_by_length(request: &mut Request) -> Result<(), Rejection> {
    let checked = check_length(request);
    if checked.is_err() && !Matched::of(request.extensions()).is_some_and(Matched::is_final_match) {
        DeferredChecks::add(request, refuse_by_length);
        return Ok(());
    }
    checked
}

/// Decompresses for the routes that say `Decompress(true)`, if no `defaults()` has done so.
pub(crate) const DECOMPRESS_MARKER: Marker = Marker {
    leaf_hook: |route| (route.data() == Some(&Decompress(true))).then_some(decompress_for_handler),
    ..Marker::of::<Decompress>()
};

fn decompress_for_handler(request: &mut Request) {
    if request.headers().contains_key(CONTENT_ENCODING) && !request.body().is_end_stream() {
        if let Err(rejection) = decompress(request) {
            *request.body_mut() = Body::failing(rejection);
        }
        restart_at_each_piece(request, None);
        limit_body(request);
    }
}

/// Cancels the decompression if a router further in has matched a route that says `Decompress(false)`.
fn heed_inner_marker(request: &mut Request) -> Result<(), Rejection> {
    if request.data().ok() == Some(&Decompress(false)) {
        keep_as_sent(request);
    } else {
        DeferredChecks::add(request, heed_inner_marker);
    }
    Ok(())
}

fn decompress(request: &mut Request) -> Result<(), Rejection> {
    // tower-http knows a coding only in lower case, and reads only the header's first line.
    let lines = request.headers().get_all(CONTENT_ENCODING).iter().map(HeaderValue::as_bytes);
    let codings = Vec::from_iter(lines).join(&b',').to_ascii_lowercase();
    if codings == b"identity" {
        return Ok(());
    }
    // A service further in may be a proxy, which needs no decoder. A handler's coding is refused at once.
    if Matched::of(request.extensions()).is_some_and(Matched::is_final_match) {
        decoder(Body::empty(), &codings)?;
    } else {
        DeferredChecks::add(request, heed_inner_marker);
    }
    decompress_on_read(request, codings);
    Ok(())
}

/// Wraps `packed` in a decoder for `codings`, or fails with a 415.
pub(super) fn decoder(packed: Body, codings: &[u8]) -> Result<Body, Rejection> {
    match codings {
        b"gzip" | b"x-gzip" => Ok(Body::new(Gunzip::new(packed))),
        _ => unpack_by_tower_http(packed, codings),
    }
}

/// Which codings it knows depends on the features of the whole build.
fn unpack_by_tower_http(packed: Body, codings: &[u8]) -> Result<Body, Rejection> {
    let mut unpacked = None;
    let keep_body = service_fn(|request: Request<DecompressionBody<LastByteApart>>| {
        unpacked = Some(Body::new(request.into_body()));
        std::future::ready(Ok::<_, Infallible>(Response::new(Body::empty())))
    });
    let mut request = Request::new(LastByteApart { body: packed, last: Bytes::new() });
    request.headers_mut().extend(HeaderValue::from_bytes(codings).map(|it| (CONTENT_ENCODING, it)));
    let answer = RequestDecompression::new(keep_body).call(request).now_or_never();
    unpacked.ok_or_else(|| {
        let known = answer.and_then(|Ok(it)| it.headers().get(ACCEPT_ENCODING).cloned());
        let cause = "the body's `Content-Encoding` is not supported";
        let refusal = Rejection::of(RejectionKind::MediaType, cause);
        match known {
            Some(codings) => refusal.with_header(ACCEPT_ENCODING, codings),
            None => refusal,
        }
    })
}

/// tower-http refuses a frame after the end of the compressed data, but drops the rest of the frame
/// in which it ends. With each last byte in a frame of its own, any excess shows.
struct LastByteApart {
    body: Body,
    last: Bytes,
}

impl http_body::Body for LastByteApart {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        if !self.last.is_empty() {
            return Poll::Ready(Some(Ok(Frame::data(std::mem::take(&mut self.last)))));
        }
        let mut frame = ready!(Pin::new(&mut self.body).poll_frame(cx)?);
        if let Some(data) = frame.as_mut().and_then(Frame::data_mut).filter(|it| it.len() > 1) {
            self.last = data.split_off(data.len() - 1);
        }
        Poll::Ready(frame.map(Ok))
    }
}

/// tower-http's decoder stops after the first of several gzip members.
struct Gunzip {
    decoder: GzipDecoder<StreamReader<Packed, Bytes>>,
    buffer: BytesMut,
}

/// A body's data as a stream, with its trailers kept for later.
struct Packed {
    body: Body,
    trailers: Option<HeaderMap>,
}

impl Gunzip {
    fn new(body: Body) -> Self {
        let mut decoder = GzipDecoder::new(StreamReader::new(Packed { body, trailers: None }));
        decoder.multiple_members(true);
        Self { decoder, buffer: BytesMut::new() }
    }
}

impl http_body::Body for Gunzip {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let Self { decoder, buffer } = self.get_mut();
        buffer.reserve(UNPACKED_PIECE);
        let frame = match ready!(poll_read_buf(Pin::new(&mut *decoder), cx, buffer))? {
            0 => decoder.get_mut().get_mut().trailers.take().map(Frame::trailers),
            _ => Some(Frame::data(buffer.split().freeze())),
        };
        Poll::Ready(frame.map(Ok))
    }
}

impl Stream for Packed {
    type Item = io::Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.trailers.is_some() {
            return Poll::Ready(None);
        }
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx).map_err(io::Error::other)?);
        Poll::Ready(frame.and_then(|frame| match frame.into_data() {
            Ok(data) => Some(Ok(data)),
            Err(last) => {
                self.trailers = last.into_trailers().ok();
                None
            }
        }))
    }
}
