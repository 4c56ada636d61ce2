//! The timeout and the body limit, which each route may set for itself.

use std::io;
use std::time::Duration;

use async_compression::tokio::bufread::GzipDecoder;
use http::HeaderValue;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http_body::Body as _;
use http_body_util::BodyExt;
use tokio_util::io::{ReaderStream, StreamReader};
use tower::timeout::Timeout;
use tower::{BoxError, ServiceExt, service_fn};
use tower_http::decompression::RequestDecompression;
use tower_http::limit::RequestBodyLimit;

use crate::middleware::Deadline;
use crate::{Body, BodyLimit, Inner, IntoResponse, Request, RequestExt, Response};

/// How long a request may take to get its response's head, as `data` for [`defaults`](super::defaults).
///
/// Past it the answer is 504. It does not cover the body, so event streams and upgraded
/// connections go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeLimit(pub Duration);

pub(super) async fn enforce(
    inner: Inner,
    mut request: Request,
    usual_time: TimeLimit,
    usual_size: BodyLimit,
) -> Result<Response, BoxError> {
    let TimeLimit(time) = request.data().copied().unwrap_or(usual_time);
    let size = request.data().copied().unwrap_or(usual_size);
    request.extensions_mut().insert(size);
    if let Some(deadline) = tokio::time::Instant::now().checked_add(time) {
        request.extensions_mut().insert(Deadline(deadline.into_std()));
    }
    let limited = service_fn(|request| limit_body(inner.clone(), request, size));
    Timeout::new(limited, time).oneshot(request).await
}

async fn limit_body(
    inner: Inner,
    mut request: Request,
    BodyLimit(size): BodyLimit,
) -> Result<Response, BoxError> {
    if request.body().is_end_stream() {
        return Ok(inner.oneshot(request).await?);
    }
    if !request.headers().contains_key(CONTENT_ENCODING) {
        return Ok(RequestBodyLimit::new(inner, size).oneshot(request).await?.into_response());
    }
    // Decompressing here leaves no later layer the chance to do it beyond the limit. tower-http
    // knows a coding only in lower case, and reads only the header's first line.
    let codings = Vec::from_iter(
        request.headers().get_all(CONTENT_ENCODING).iter().map(HeaderValue::as_bytes),
    );
    let codings = HeaderValue::from_bytes(&codings.join(&b',').to_ascii_lowercase())?;
    let is_gzip = codings == "gzip" || codings == "x-gzip";
    request.headers_mut().insert(CONTENT_ENCODING, codings);

    let decompress = service_fn(|request: Request<_>| {
        let request = request.map(Body::new);
        let inside = RequestDecompression::new(RequestBodyLimit::new(inner.clone(), size));
        inside.oneshot(if is_gzip { gunzip(request) } else { request })
    });
    Ok(RequestBodyLimit::new(decompress, size).oneshot(request).await?.into_response())
}

/// tower-http's decoder stops silently after the first of several gzip members.
fn gunzip(mut request: Request) -> Request {
    request.headers_mut().remove(CONTENT_ENCODING);
    request.headers_mut().remove(CONTENT_LENGTH);
    request.map(|body| {
        let mut decoder =
            GzipDecoder::new(StreamReader::new(body.map_err(io::Error::other).into_data_stream()));
        decoder.multiple_members(true);
        Body::from_stream(ReaderStream::new(decoder))
    })
}
