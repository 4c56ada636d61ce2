//! Makes the responses that the router sends in place of a handler's, such as a redirect or a 406.

use http::StatusCode;
use http::header::{ACCEPT, ALLOW, LOCATION};

use super::future::{BoxedFuture, ready_future};
use crate::message::{IntoResponse, Rejection, RejectionKind};
use crate::table::RouterResponse;

impl RouterResponse {
    /// Builds the response that the router sends in place of the handler's. Returns `None` for a 405. The endpoint's
    /// own service makes that response, because the user might have set a `method_not_allowed` handler.
    #[cold]
    pub(super) fn respond(&self) -> Option<BoxedFuture> {
        let with_header =
            |status: StatusCode, name, value| (status, [(name, value)]).into_response();
        let must_be_one_of = |kind, rule: &str, types: &str| {
            Rejection::of(kind, format_args!("{rule} one of these: {types}"))
        };
        Some(ready_future(match self {
            Self::Redirect(location) => {
                with_header(StatusCode::PERMANENT_REDIRECT, LOCATION, location)
            }
            Self::Options(allow) => with_header(StatusCode::NO_CONTENT, ALLOW, allow),
            Self::NotAcceptable(types) => {
                must_be_one_of(RejectionKind::NotAcceptable, "`Accept` must allow", types)
                    .into_response()
            }
            Self::UnsupportedMediaType(types) => {
                let cause =
                    must_be_one_of(RejectionKind::MediaType, "`Content-Type` must be", types);
                ([(ACCEPT, types.as_str())], cause).into_response()
            }
            Self::BadRequest(cause) => Rejection::of(RejectionKind::Target, cause).into_response(),
            Self::NotFound => Rejection::not_found().into_response(),
            Self::NotAllowed(_) => return None,
        }))
    }
}

/// Returns the 500 that is sent when a layer has removed the request's `Matched` extension. Routing the request again
/// would be unsafe: it could now match a different route, and skip that route's outer layers, such as authentication.
#[cold]
pub(super) fn missing_match_error() -> BoxedFuture {
    let cause = "a layer dropped the request's extensions, and the matched route with them; \
                 when a layer builds a new request, it must carry `extensions()` over";
    ready_future(Rejection::internal(cause).into_response())
}
