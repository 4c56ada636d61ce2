//! Gives a failed body its own error response, whatever its reader made of the error.
//!
//! axum knows a body over its limit only by an error at one exact depth, and knows no stall. Its extractors
//! answer the rest with a 400, and its `Multipart` with a 500.

use std::error::Error;

use http::StatusCode;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http_body_util::LengthLimitError;

use super::{BodyUsage, too_large};
use crate::message::{IntoResponse, Rejection, RejectionKind, RejectionRecord, Response, causes};

/// The rejection for an error of a body that has this limit.
#[cold]
pub(crate) fn rejection_for(error: &(dyn Error + 'static), limit: usize) -> Rejection {
    let known = causes(error).find_map(|cause| match cause.is::<LengthLimitError>() {
        true => Some(too_large(limit)),
        false => cause.downcast_ref::<Rejection>().cloned(),
    });
    known.unwrap_or_else(|| {
        Rejection::of(RejectionKind::BodyUnreadable, format!("the body could not be read: {error}"))
    })
}

impl BodyUsage {
    /// If the body has failed, replaces a 400 or a 500 with the response for that failure. A panic's 500 stays.
    pub(crate) fn correct_response(&self, response: &mut Response) {
        let failure = self.state().failure.clone();
        let Some(failure) = failure.filter(|failure| failure.status().is_client_error()) else {
            return;
        };
        let status = response.status();
        let is_vague =
            matches!(status, StatusCode::BAD_REQUEST | StatusCode::INTERNAL_SERVER_ERROR);
        let kind =
            response.extensions().get::<RejectionRecord>().map(|failed| failed.rejection.kind());
        let is_wrong = is_vague && status != failure.status() && kind != Some(RejectionKind::Panic);
        // A rejection that was made of the body's error does not know the limit, so its text is replaced too.
        let lacks_limit = [kind, Some(failure.kind())] == [Some(RejectionKind::BodyTooLarge); 2];
        if !is_wrong && !lacks_limit {
            return;
        }
        let (new, body) = failure.into_response().into_parts();
        (*response.status_mut(), *response.body_mut()) = (new.status, body);
        // The other headers stay, since a browser shows no response without those of CORS.
        for name in [CONTENT_TYPE, CONTENT_LENGTH, CONTENT_ENCODING, TRANSFER_ENCODING] {
            response.headers_mut().remove(name);
        }
        response.headers_mut().extend(new.headers);
        response.extensions_mut().extend(new.extensions);
    }
}
