//! Creates each request's tracing span and writes the access log. Both follow OpenTelemetry's conventions for HTTP
//! servers.
//!
//! The query is never recorded, and neither is any header that could hold a secret.

use std::cell::LazyCell;
use std::time::Duration;

use http::header::USER_AGENT;
use http::{StatusCode, Version};
use tracing::Span;
use tracing::field::{self, Empty};
use tracing::level_filters::LevelFilter;

use super::request_id::REQUEST_ID;
use crate::message::{Matched, RejectionExtension, TrustedOrigin, authority, known_scheme};
use crate::middleware::grpc::{GrpcServerError, on_error_in_trailers};
use crate::middleware::method_label::method_label;
use crate::table::Host;
use crate::{Rejection, RejectionKind, Request, RequestExt, Response};

/// The most bytes of a non-standard request method that are logged.
const MAX_LOGGED_METHOD_LEN: usize = 32;

/// Creates the span in which the request is handled. Its fields for the response are filled in later.
pub(super) fn request_span(request: &Request, logs_path: bool) -> Span {
    // Return early if both the `tracing` crate and the `log` crate are switched off. axum enables tracing's `log`
    // feature, and with that feature the macro below would compute all its fields even though nothing records them.
    if LevelFilter::current() == LevelFilter::OFF && log::max_level() == log::LevelFilter::Off {
        return Span::none();
    }
    let header = |name| request.headers().get(name).and_then(|value| value.to_str().ok());
    // Several fields share these values. Each is computed at most once, and only if the span is enabled.
    let route = LazyCell::new(|| Matched::of(request.extensions())?.full_pattern());
    let (method, sent) = (LazyCell::new(|| method_label(request)), request.method().as_str());
    let name = || {
        let method = if *method == sent { sent } else { "HTTP" };
        route.as_ref().map_or_else(|| method.to_owned(), |route| [method, " ", route].concat())
    };
    let (uri, peer) =
        (LazyCell::new(|| request.original_uri()), LazyCell::new(|| request.peer_addr()));
    let (known_host, scheme) =
        (LazyCell::new(|| server_host(request)), LazyCell::new(|| url_scheme(request)));
    let default_port = || if *scheme == "https" { 443 } else { 80 };
    // Create the span at the level `ERROR`, so that it is enabled under any log filter. A warning is then always shown
    // with the fields of its request.
    tracing::error_span!(
        "request",
        otel.name = name(),
        otel.kind = "server",
        otel.status_code = Empty,
        http.request.method = *method,
        http.request.method_original =
            (*method != sent).then(|| &sent[..sent.len().min(MAX_LOGGED_METHOD_LEN)]),
        http.route = route.as_deref(),
        url.scheme = *scheme,
        url.path = logs_path.then(|| uri.path()),
        url.query = uri.query().map(|_| "REDACTED"),
        server.address = known_host.map(|host| host.name.trim_matches(['[', ']'])),
        server.port = known_host.map(|host| i64::from(host.port.unwrap_or_else(default_port))),
        network.protocol.version = protocol_version(request.version()),
        network.peer.address = peer.map(|peer| field::display(peer.ip().to_canonical())),
        network.peer.port = peer.map(|peer| i64::from(peer.port())),
        client.address = request.client_ip().map(field::display),
        user_agent.original = header(USER_AGENT),
        request_id = header(REQUEST_ID),
        http.response.status_code = Empty,
        "error.type" = Empty,
    )
}

/// Returns the host that a trusted proxy reports, or else the request's own.
fn server_host(request: &Request) -> Option<Host<'_>> {
    let reported =
        TrustedOrigin::of(request.extensions()).and_then(|origin| origin.host.as_deref());
    reported.map_or_else(|| authority(request), Host::parse)
}

/// Returns the scheme of the connection, or the one that a trusted proxy reports. A client can write any scheme in the
/// request's URI. So the URI's scheme is used only for a request with no peer address, such as one that the program
/// created itself.
fn url_scheme(request: &Request) -> &'static str {
    known_scheme(request.extensions()).unwrap_or_else(|| match request.uri().scheme_str() {
        Some("https") if request.peer_addr().is_none() => "https",
        _ => "http",
    })
}

fn protocol_version(version: Version) -> &'static str {
    match version {
        Version::HTTP_09 => "0.9",
        Version::HTTP_10 => "1.0",
        Version::HTTP_2 => "2",
        Version::HTTP_3 => "3",
        _ => "1.1",
    }
}

/// Records the response's status in `span`, and writes the access log's line. The caller must have entered `span`.
pub(super) fn log_response(
    response: &mut Response,
    is_unmatched: bool,
    latency: Duration,
    slow_after: Duration,
    span: &Span,
) {
    let status = response.status();
    span.record("http.response.status_code", i64::from(status.as_u16()));
    if status.as_u16() >= 500 {
        record_error(span, status.as_str());
    } else if !span.is_disabled() {
        record_grpc_error(response, span);
    }
    // The rejection's message is not logged, because it may quote a value that the client sent.
    let rejection =
        || response.extensions().get().map(|record: &RejectionExtension| &record.rejection);
    // A macro, because tracing needs an event's level to be a constant.
    macro_rules! log_at {
        ($level:ident, $message:literal) => {
            tracing::$level!(
                http.server.request.duration = latency.as_secs_f64(),
                rejection.kind =
                    rejection_kind(rejection(), status, is_unmatched).map(field::display),
                rejection.field = rejection().and_then(Rejection::field_to_log),
                $message
            )
        };
    }
    if latency >= slow_after { log_at!(warn, "answered slowly") } else { log_at!(info, "answered") }
}

/// Returns the `RejectionKind` to log. For a request that matches no route, the kind is derived from the status. Such a
/// response might have no `Rejection`, because the router creates one for its 404 or 405 only if `format_errors` is
/// set.
fn rejection_kind(
    rejection: Option<&Rejection>,
    status: StatusCode,
    is_unmatched: bool,
) -> Option<RejectionKind> {
    rejection.map(Rejection::kind).or(match status {
        StatusCode::NOT_FOUND if is_unmatched => Some(RejectionKind::NotFound),
        StatusCode::METHOD_NOT_ALLOWED if is_unmatched => Some(RejectionKind::MethodNotAllowed),
        _ => None,
    })
}

/// Marks `span` as failed if the response's headers, or later its trailers, report a gRPC server error.
fn record_grpc_error(response: &mut Response, span: &Span) {
    if let Some(GrpcServerError(name)) = GrpcServerError::from_headers(response.headers()) {
        return record_error(span, name);
    }
    on_error_in_trailers(response, || {
        let span = span.clone();
        move |GrpcServerError(name)| {
            record_error(&span, name);
            span.in_scope(|| tracing::warn!("failed after it was answered"));
        }
    });
}

/// Logs that the request was dropped before it had a response.
pub(super) fn log_cancellation(span: &Span) {
    record_error(span, "cancelled");
    span.in_scope(|| tracing::info!("cancelled before it was answered"));
}

/// Marks `span` as failed, with `error_type` as the reason.
pub(super) fn record_error(span: &Span, error_type: &str) {
    span.record("otel.status_code", "error").record("error.type", error_type);
}
