//! Recognizes gRPC requests and responses. A gRPC client learns of a failure from `grpc-status` and not from the HTTP
//! status, so error responses and metrics must treat gRPC differently from other HTTP traffic.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, Method, Request};

use crate::matcher::condition::media::RawMediaType;

/// The variant of gRPC that a message uses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum GrpcVariant {
    /// Native gRPC, whose status is in the trailers, or in the headers of a response with no body.
    Plain,
    /// gRPC-Web, which has its trailers in the body.
    Web,
}

impl GrpcVariant {
    pub(crate) const STATUS: HeaderName = HeaderName::from_static("grpc-status");

    /// Returns `true` for a gRPC request. Call this before passing the request to a service. The service consumes the
    /// request, so the request can no longer be inspected when the service returns an error.
    #[inline]
    pub(crate) fn is_call<B>(request: &Request<B>) -> bool {
        request.method() == Method::POST && Self::from_content_type(request.headers()).is_some()
    }

    /// Returns the variant of gRPC that the `Content-Type` of a request or a response names, if any.
    #[inline]
    pub(crate) fn from_content_type(headers: &HeaderMap) -> Option<Self> {
        const PREFIX: &[u8] = b"application/grpc";
        let value = headers.get(CONTENT_TYPE)?.as_bytes();
        // This runs for every POST, so rule out other media types before parsing.
        value.get(..PREFIX.len()).filter(|start| start.eq_ignore_ascii_case(PREFIX))?;
        match &RawMediaType::parse(value)?.essence[PREFIX.len()..] {
            [] | [b'+', ..] => Some(Self::Plain),
            rest => rest.get(..4)?.eq_ignore_ascii_case(b"-web").then_some(Self::Web),
        }
    }
}
