//! The responses that the router makes itself.

use http::StatusCode;
use http::header::{ACCEPT, ALLOW, LOCATION};

use super::future::{BoxedFuture, ready};
use crate::message::{IntoResponse, Rejection, RejectionKind};
use crate::table::RouterResponse;

impl RouterResponse {
    /// A 405 is left to the leaf, which may be the user's `method_not_allowed`.
    #[cold]
    pub(super) fn respond(&self) -> Option<BoxedFuture> {
        let with = |status: StatusCode, name, value| (status, [(name, value)]).into_response();
        let list = |kind, rule: &str, types: &str| {
            Rejection::of(kind, format_args!("{rule} one of these: {types}"))
        };
        Some(ready(match self {
            Self::Redirect(location) => with(StatusCode::PERMANENT_REDIRECT, LOCATION, location),
            Self::Options(allow) => with(StatusCode::NO_CONTENT, ALLOW, allow),
            Self::NotAcceptable(types) => {
                list(RejectionKind::NotAcceptable, "`Accept` must allow", types).into_response()
            }
            Self::UnsupportedMediaType(types) => {
                let cause = list(RejectionKind::MediaType, "`Content-Type` must be", types);
                ([(ACCEPT, types.as_str())], cause).into_response()
            }
            Self::BadRequest(cause) => Rejection::of(RejectionKind::Target, cause).into_response(),
            Self::NotFound => Rejection::not_found().into_response(),
            Self::NotAllowed(_) => return None,
        }))
    }
}

/// Matching again could pick a route behind layers that the request has not passed.
#[cold]
pub(super) fn lost_match() -> BoxedFuture {
    let cause = "a layer dropped the request's extensions, and the matched route with them; \
                 when a layer builds a new request, it must carry `extensions()` over";
    ready(Rejection::internal(cause).into_response())
}
