//! The span and the access log, in OpenTelemetry's names for HTTP. No query and no header that
//! could hold a secret is recorded.

use std::time::Duration;

use http::header::USER_AGENT;
use http::{StatusCode, Version};
use tracing::Span;
use tracing::field::Empty;

use super::REQUEST_ID;
use crate::middleware::known_method;
use crate::{Request, RequestExt, RouteInfo};

pub(super) fn span(request: &Request, logs_path: bool) -> Span {
    let header = |name| request.headers().get(name).and_then(|value| value.to_str().ok());
    let (method, route) = (known_method(request), request.route().map(RouteInfo::pattern));
    // At this level, warnings keep their context under any filter that shows them.
    tracing::error_span!(
        "request",
        otel.name = route.map_or_else(|| method.to_owned(), |route| format!("{method} {route}")),
        otel.kind = "server",
        otel.status_code = Empty,
        http.request.method = method,
        http.route = route,
        url.path = logs_path.then(|| request.original_uri().path()),
        network.protocol.version = version(request.version()),
        client.address = request.peer_addr().map(|peer| tracing::field::display(peer.ip())),
        user_agent.original = header(USER_AGENT),
        request_id = header(REQUEST_ID),
        http.response.status_code = Empty,
    )
}

fn version(version: Version) -> &'static str {
    match version {
        Version::HTTP_09 => "0.9",
        Version::HTTP_10 => "1.0",
        Version::HTTP_2 => "2",
        Version::HTTP_3 => "3",
        _ => "1.1",
    }
}

pub(super) fn answered(status: StatusCode, latency: Duration, slow_after: Duration, span: &Span) {
    span.record("http.response.status_code", status.as_u16());
    if status.is_server_error() {
        span.record("otel.status_code", "error");
    }
    let seconds = latency.as_secs_f64();
    if latency >= slow_after {
        tracing::warn!(http.server.request.duration = seconds, "answered slowly");
    } else {
        tracing::info!(http.server.request.duration = seconds, "answered");
    }
}

/// Call it inside the span, since a future is dropped outside.
pub(super) fn on_cancel() -> impl FnOnce() + Send + 'static {
    let span = Span::current();
    move || span.in_scope(|| tracing::info!("cancelled before it was answered"))
}
