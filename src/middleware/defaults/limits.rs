//! The timeout and the body limit, which each route may set for itself.

use std::time::Duration;

use http::header::CONTENT_ENCODING;
use http_body::Body as _;
use tower::timeout::Timeout;
use tower::{BoxError, ServiceExt, service_fn};
use tower_http::decompression::RequestDecompression;
use tower_http::limit::RequestBodyLimit;

use crate::middleware::Deadline;
use crate::{BodyLimit, Inner, IntoResponse, Request, RequestExt, Response};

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
    request: Request,
    BodyLimit(size): BodyLimit,
) -> Result<Response, BoxError> {
    Ok(if request.body().is_end_stream() {
        inner.oneshot(request).await?
    } else if request.headers().contains_key(CONTENT_ENCODING) {
        // Decompressing here leaves no later layer the chance to do it beyond the limit.
        let decompressed = RequestDecompression::new(RequestBodyLimit::new(inner, size));
        RequestBodyLimit::new(Inner::new(decompressed), size)
            .oneshot(request)
            .await?
            .into_response()
    } else {
        RequestBodyLimit::new(inner, size).oneshot(request).await?.into_response()
    })
}
