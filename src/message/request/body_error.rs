//! Corrects the response's status to 413 or 408 when the request's body was too large or too slow, even if the code
//! that read the body responded with another error.
//!
//! For example, axum recognizes the error for an oversized body only if that error is nested at the depth that axum
//! expects, and it never recognizes a timeout. When axum does not recognize the error, its extractors respond with a
//! 400 and its `Multipart` with a 500. So this crate's wrapper around the body records the real failure in `BodyUsage`,
//! and the response is corrected afterwards.

use std::error::Error;

use http::StatusCode;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http_body_util::LengthLimitError;

use super::{BodyUsage, too_large};
use crate::message::{
    Body, IntoResponse, Rejection, RejectionExtension, RejectionKind, Response, causes,
};

/// Converts an error from reading a body into a rejection. `limit` is the body's limit, for the message of a 413.
#[cold]
pub(super) fn rejection_for(error: &(dyn Error + 'static), limit: usize) -> Rejection {
    let known = causes(error).find_map(|cause| match cause.is::<LengthLimitError>() {
        true => Some(too_large(limit)),
        false => cause.downcast_ref::<Rejection>().cloned(),
    });
    known.unwrap_or_else(|| {
        Rejection::of(RejectionKind::BodyUnreadable, format!("the body could not be read: {error}"))
    })
}

impl BodyUsage {
    /// If reading the request's body failed, replaces a generic 400 or 500 with the specific error response, such as a
    /// 413 or a 408. A 500 that came from a panic is left unchanged.
    pub(crate) fn replace_response_if_read_failed(&self, response: &mut Response) {
        let failure = self.state().failure.clone();
        let Some(failure) = failure.filter(|failure| failure.status().is_client_error()) else {
            return;
        };
        let status = response.status();
        let is_generic =
            matches!(status, StatusCode::BAD_REQUEST | StatusCode::INTERNAL_SERVER_ERROR);
        let kind =
            response.extensions().get::<RejectionExtension>().map(|record| record.rejection.kind());
        let is_wrong =
            is_generic && status != failure.status() && kind != Some(RejectionKind::Panic);
        // A 413 that was converted from the body's error has the right status, but its message does not state the
        // limit. Replace that response too, because the recorded failure does state the limit.
        let lacks_limit = [kind, Some(failure.kind())] == [Some(RejectionKind::BodyTooLarge); 2];
        if !is_wrong && !lacks_limit {
            return;
        }
        let (new, body) = failure.into_response().into_parts();
        *response.status_mut() = new.status;
        replace_body(response, body);
        response.headers_mut().extend(new.headers);
        response.extensions_mut().extend(new.extensions);
    }
}

/// Replaces a response's body, and removes the headers that described the old body. All other headers are kept. In
/// particular, a browser needs the CORS headers before it lets a script read the response.
pub(crate) fn replace_body(response: &mut Response, body: Body) {
    *response.body_mut() = body;
    for name in [CONTENT_TYPE, CONTENT_LENGTH, CONTENT_ENCODING, TRANSFER_ENCODING] {
        // A response has few headers, so a scan is quicker than hashing the name.
        if response.headers().keys().any(|key| key == name) {
            response.headers_mut().remove(name);
        }
    }
}
