//! Telling gRPC from other HTTP, whose clients would not see a failure in the same places.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, Method, Request};

use crate::matcher::condition::media::Written;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Grpc {
    /// Its status is in the trailers, or in the head of an answer with no body.
    Plain,
    /// gRPC-Web, which has its trailers in the body.
    Web,
}

impl Grpc {
    pub(crate) const STATUS: HeaderName = HeaderName::from_static("grpc-status");

    /// It must be asked beforehand, since the request is gone by the time that it has failed.
    #[inline]
    pub(crate) fn is_call<B>(request: &Request<B>) -> bool {
        request.method() == Method::POST && Self::of(request.headers()).is_some()
    }

    /// By the `Content-Type` of a request or a response.
    #[inline]
    pub(crate) fn of(headers: &HeaderMap) -> Option<Self> {
        const START: &[u8] = b"application/grpc";
        let value = headers.get(CONTENT_TYPE)?.as_bytes();
        // Every POST gets here, so other media types are not parsed.
        value.get(..START.len()).filter(|start| start.eq_ignore_ascii_case(START))?;
        match &Written::parse(value)?.essence[START.len()..] {
            [] | [b'+', ..] => Some(Self::Plain),
            rest => rest.get(..4)?.eq_ignore_ascii_case(b"-web").then_some(Self::Web),
        }
    }
}
