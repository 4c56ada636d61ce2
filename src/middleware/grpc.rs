//! Finds out whether a gRPC call has failed. Its HTTP status is always 200, so this reads `grpc-status`.

use http::HeaderMap;
use http_body_util::BodyExt;

use crate::message::GrpcVariant;
use crate::{Body, Response};

/// A gRPC status code that means a server error according to OpenTelemetry's conventions. The value is the code's name,
/// such as `UNKNOWN`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct GrpcServerError(pub(super) &'static str);

impl GrpcServerError {
    pub(super) const DEADLINE_EXCEEDED: Self = Self("DEADLINE_EXCEEDED");
    pub(super) const UNIMPLEMENTED: Self = Self("UNIMPLEMENTED");

    /// Reads the `grpc-status` of a response's headers or trailers. Returns `None` for success or a client's error.
    pub(super) fn from_headers(headers: &HeaderMap) -> Option<Self> {
        match headers
            .get(GrpcVariant::STATUS)?
            .to_str()
            .ok()
            .and_then(|code| code.parse::<u8>().ok())
        {
            Some(0 | 1 | 3 | 5..=11 | 16) => None,
            Some(4) => Some(Self::DEADLINE_EXCEEDED),
            Some(12) => Some(Self::UNIMPLEMENTED),
            Some(13) => Some(Self("INTERNAL")),
            Some(14) => Some(Self("UNAVAILABLE")),
            Some(15) => Some(Self("DATA_LOSS")),
            // A gRPC client treats any code that it does not know as 2, which is `UNKNOWN`.
            _ => Some(Self("UNKNOWN")),
        }
    }
}

/// Wraps a gRPC response's body, so that a callback runs if the trailers report a server error.
///
/// `make_hook` creates the callback. `make_hook` is called only for a gRPC response with a streamed body, so other
/// responses avoid the cost of creating a callback.
pub(super) fn on_error_in_trailers<F>(response: &mut Response, make_hook: impl FnOnce() -> F)
where
    F: FnOnce(GrpcServerError) + Send + 'static,
{
    if response.body().is_in_memory()
        || GrpcVariant::from_content_type(response.headers()).is_none()
    {
        return;
    }
    let (body, mut hook) = (std::mem::take(response.body_mut()), Some(make_hook()));
    *response.body_mut() = Body::new(body.inspect_frame(move |frame| {
        let Some(error) = frame.trailers_ref().and_then(GrpcServerError::from_headers) else {
            return;
        };
        if let Some(hook) = hook.take() {
            hook(error);
        }
    }));
}
