//! The span and the access log, by OpenTelemetry's conventions for HTTP servers. No query and no
//! header that could hold a secret is recorded.

use std::cell::LazyCell;
use std::time::Duration;

use http::header::USER_AGENT;
use http::{StatusCode, Version};
use tracing::Span;
use tracing::field::{Empty, display};
use tracing::level_filters::LevelFilter;

use super::id::REQUEST_ID;
use crate::message::{Matched, RejectionRecord, TrustedOrigin, authority, known_scheme};
use crate::middleware::grpc::{self, Fault};
use crate::middleware::known_method;
use crate::table::Host;
use crate::{Rejection, RejectionKind, Request, RequestExt, Response};

const LONGEST_METHOD: usize = 32;

pub(super) fn span(request: &Request, logs_path: bool) -> Span {
    // With its feature `log`, which axum turns on, tracing works the fields out even if nobody listens.
    if LevelFilter::current() == LevelFilter::OFF && log::max_level() == log::LevelFilter::Off {
        return Span::none();
    }
    let header = |name| request.headers().get(name).and_then(|value| value.to_str().ok());
    // Nothing is worked out for a span that nobody wants, and nothing twice.
    let route = LazyCell::new(|| Matched::of(request.extensions())?.full_pattern());
    let (method, sent) = (LazyCell::new(|| known_method(request)), request.method().as_str());
    let name = || {
        let method = if *method == sent { sent } else { "HTTP" };
        route.as_ref().map_or_else(|| method.to_owned(), |route| [method, " ", route].concat())
    };
    let (uri, peer) =
        (LazyCell::new(|| request.original_uri()), LazyCell::new(|| request.peer_addr()));
    let (known_host, scheme) = (LazyCell::new(|| host(request)), LazyCell::new(|| scheme(request)));
    let usual_port = || if *scheme == "https" { 443 } else { 80 };
    // At this level, warnings keep their context under any filter that shows them.
    tracing::error_span!(
        "request",
        otel.name = name(),
        otel.kind = "server",
        otel.status_code = Empty,
        http.request.method = *method,
        http.request.method_original =
            (*method != sent).then(|| &sent[..sent.len().min(LONGEST_METHOD)]),
        http.route = route.as_deref(),
        url.scheme = *scheme,
        url.path = logs_path.then(|| uri.path()),
        url.query = uri.query().map(|_| "REDACTED"),
        server.address = known_host.map(|host| host.name.trim_matches(['[', ']'])),
        server.port = known_host.map(|it| i64::from(it.port.unwrap_or_else(usual_port))),
        network.protocol.version = version(request.version()),
        network.peer.address = peer.map(|peer| display(peer.ip().to_canonical())),
        network.peer.port = peer.map(|peer| i64::from(peer.port())),
        client.address = request.client_ip().map(display),
        user_agent.original = header(USER_AGENT),
        request_id = header(REQUEST_ID),
        http.response.status_code = Empty,
        "error.type" = Empty,
    )
}

fn host(request: &Request) -> Option<Host<'_>> {
    let vouched = TrustedOrigin::of(request.extensions()).and_then(|it| it.host.as_deref());
    vouched.map_or_else(|| authority(request), Host::parse)
}

/// The target's own counts only if nothing is known of a connection, as when the program made the
/// request itself.
fn scheme(request: &Request) -> &'static str {
    known_scheme(request.extensions()).unwrap_or_else(|| match request.uri().scheme_str() {
        Some("https") if request.peer_addr().is_none() => "https",
        _ => "http",
    })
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

/// Call it inside the span.
pub(super) fn answered(
    response: &mut Response,
    has_route: bool,
    latency: Duration,
    slow_after: Duration,
    span: &Span,
) {
    let status = response.status();
    span.record("http.response.status_code", i64::from(status.as_u16()));
    if status.as_u16() >= 500 {
        failed(span, status.as_str());
    } else if !span.is_disabled() {
        note_grpc_status(response, span);
    }
    let seconds = latency.as_secs_f64();
    let (kind, field) = (
        || refusals_kind(response, has_route).map(display),
        || rejection(response)?.field_to_log(),
    );
    if latency >= slow_after {
        tracing::warn!(
            http.server.request.duration = seconds,
            rejection.kind = kind(),
            rejection.field = field(),
            "answered slowly"
        );
    } else {
        tracing::info!(
            http.server.request.duration = seconds,
            rejection.kind = kind(),
            rejection.field = field(),
            "answered"
        );
    }
}

/// Its text is not for the log, since that may quote a value.
fn rejection(response: &Response) -> Option<&Rejection> {
    response.extensions().get().map(|it: &RejectionRecord| &it.rejection)
}

/// With no format to show it to, the router makes no rejection for these two.
fn refusals_kind(response: &Response, has_route: bool) -> Option<RejectionKind> {
    rejection(response).map(Rejection::kind).or(match response.status() {
        _ if has_route => None,
        StatusCode::NOT_FOUND => Some(RejectionKind::NotFound),
        StatusCode::METHOD_NOT_ALLOWED => Some(RejectionKind::MethodNotAllowed),
        _ => None,
    })
}

fn note_grpc_status(response: &mut Response, span: &Span) {
    if let Some(Fault(name)) = Fault::of(response.headers()) {
        return failed(span, name);
    }
    grpc::on_late_fault(response, || {
        let span = span.clone();
        move |Fault(name)| {
            failed(&span, name);
            span.in_scope(|| tracing::warn!("failed after it was answered"));
        }
    });
}

pub(super) fn cancelled(span: &Span) {
    failed(span, "cancelled");
    span.in_scope(|| tracing::info!("cancelled before it was answered"));
}

pub(super) fn failed(span: &Span, kind: &str) {
    span.record("otel.status_code", "error").record("error.type", kind);
}
