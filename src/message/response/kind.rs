//! [`RejectionKind`], which classifies a rejection more finely than its status does.

use std::fmt;

use http::StatusCode;

/// The kind of failure that a [`Rejection`](crate::Rejection) reports.
///
/// With it, [`format_errors`](crate::Group::format_errors) can tell apart rejections that have the same status.
///
/// ```
/// use tower_trie::{Group, RejectionKind};
///
/// let app = Group::new().format_errors(|rejection| match rejection.kind() {
///     RejectionKind::JsonSyntax => (rejection.status(), "please send JSON".to_owned()),
///     kind => (rejection.status(), format!("{kind}: {rejection}")),
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RejectionKind {
    /// 404: no route or file has this path.
    NotFound,
    /// 405: a route matches the path, but not the request's method.
    MethodNotAllowed,
    /// 400: the path or the host cannot be routed, as with a `..` segment.
    Target,
    /// 400: a path parameter cannot be parsed as the requested type.
    Param,
    /// 400: the query string cannot be deserialized into the requested type.
    Query,
    /// 400: the form cannot be deserialized into the requested type.
    Form,
    /// 400: the body is not JSON.
    JsonSyntax,
    /// 400: the body is valid JSON, but cannot be deserialized into the requested type.
    JsonShape,
    /// 415: the body's media type, charset or coding is not supported.
    MediaType,
    /// 413: the body is over its limit.
    BodyTooLarge,
    /// 408: the body came too slowly.
    BodyTimeout,
    /// 400: the body was cut short, or could not be decompressed.
    BodyUnreadable,
    /// 504: the time limit has passed.
    Timeout,
    /// 503: a circuit breaker, a load shedder or tower's `LoadShed` rejected the request.
    Overloaded,
    /// 502 or 504: a proxy's upstream failed or was too slow.
    Upstream,
    /// 500: a handler or a layer panicked.
    Panic,
    /// 500: any other error, or a mistake in the program.
    Internal,
    /// Any status: the rejection was made by `Rejection::new`, or its status alone describes the failure. An example is
    /// the 416 for a range that lies outside a file.
    Other,
    /// 406: a route matches the path, but produces no media type that the client accepts.
    NotAcceptable,
    /// 400: a header is missing, or cannot be parsed as the requested type.
    Header,
    /// 400: a cookie is missing, or cannot be parsed as the requested type.
    Cookie,
    /// 422: the input was deserialized, but breaks a validation rule.
    Validation,
}

/// Writes the kind's name, such as `json_shape`. The names will not change, so clients can use them as codes.
impl fmt::Display for RejectionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.status_and_name().1)
    }
}

impl RejectionKind {
    /// Returns the status that a rejection of this kind has by default, and the kind's stable name.
    pub(super) fn status_and_name(self) -> (StatusCode, &'static str) {
        match self {
            Self::NotFound => (StatusCode::NOT_FOUND, "not_found"),
            Self::MethodNotAllowed => (StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed"),
            Self::Target => (StatusCode::BAD_REQUEST, "target"),
            Self::Param => (StatusCode::BAD_REQUEST, "param"),
            Self::Query => (StatusCode::BAD_REQUEST, "query"),
            Self::Form => (StatusCode::BAD_REQUEST, "form"),
            Self::JsonSyntax => (StatusCode::BAD_REQUEST, "json_syntax"),
            Self::JsonShape => (StatusCode::BAD_REQUEST, "json_shape"),
            Self::MediaType => (StatusCode::UNSUPPORTED_MEDIA_TYPE, "media_type"),
            Self::BodyTooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "body_too_large"),
            Self::BodyTimeout => (StatusCode::REQUEST_TIMEOUT, "body_timeout"),
            Self::BodyUnreadable => (StatusCode::BAD_REQUEST, "body_unreadable"),
            Self::Timeout => (StatusCode::GATEWAY_TIMEOUT, "timeout"),
            Self::Overloaded => (StatusCode::SERVICE_UNAVAILABLE, "overloaded"),
            Self::Upstream => (StatusCode::BAD_GATEWAY, "upstream"),
            Self::Panic => (StatusCode::INTERNAL_SERVER_ERROR, "panic"),
            Self::Internal => (StatusCode::INTERNAL_SERVER_ERROR, "internal"),
            Self::Other => (StatusCode::INTERNAL_SERVER_ERROR, "other"),
            Self::NotAcceptable => (StatusCode::NOT_ACCEPTABLE, "not_acceptable"),
            Self::Header => (StatusCode::BAD_REQUEST, "header"),
            Self::Cookie => (StatusCode::BAD_REQUEST, "cookie"),
            Self::Validation => (StatusCode::UNPROCESSABLE_ENTITY, "validation"),
        }
    }
}
