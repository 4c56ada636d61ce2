//! Converts any error into a [`Rejection`], and defines [`HandlerError`], which lets `?` do that.

use std::error::Error;
use std::fmt;
use std::panic::Location;

use http::StatusCode;
use http_body_util::LengthLimitError;
use tower::BoxError;
use tower::load_shed::error::Overloaded;
use tower::timeout::error::Elapsed;

use super::{IntoResponse, Rejection, RejectionKind as Kind};
use crate::message::{BodyError, Response};
use crate::table::UrlError;

/// An error type for handlers, into which `?` converts any error that converts into a `tower::BoxError`.
///
/// A [`Rejection`] keeps its status, also inside an `anyhow::Error` or as another error's source. Any other
/// error gets the same status as it would from a layer. Usually that is a 500, which is logged with the file and
/// line of the `?`.
///
/// ```
/// use tower_trie::http::StatusCode;
/// use tower_trie::typed::Path;
/// use tower_trie::{HandlerError, Rejection};
///
/// async fn line(Path(number): Path<usize>) -> Result<String, HandlerError> {
///     let text = std::fs::read_to_string("notes.txt")?;
///     let line = text.lines().nth(number).ok_or(Rejection::from(StatusCode::NOT_FOUND))?;
///     Ok(line.to_owned())
/// }
/// ```
///
/// This type does not implement `std::error::Error`. If it did, its conversion from every error would conflict
/// with the standard library's `From<T> for T`.
#[derive(Clone, Debug)]
#[doc(alias = "AppError")]
pub struct HandlerError(Rejection);

impl<E: Into<BoxError>> From<E> for HandlerError {
    #[track_caller]
    fn from(error: E) -> Self {
        let error = error.into();
        let (location, causes) = (Location::caller(), describe_chain(&*error));
        let rejection = Rejection::from(error);
        if !rejection.status().is_server_error() {
            return Self(rejection);
        }
        Self(rejection.with_message(format_args!("{location}: {causes}")))
    }
}

impl From<HandlerError> for Rejection {
    fn from(error: HandlerError) -> Self {
        error.0
    }
}

impl IntoResponse for HandlerError {
    fn into_response(self) -> Response {
        self.0.into_response()
    }
}

impl fmt::Display for HandlerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Rejection {
    /// Looks through an error and its sources for one that has a status of its own.
    fn from_known_error(error: &(dyn Error + 'static)) -> Option<Self> {
        causes(error).find_map(|cause| {
            if cause.is::<Elapsed>() {
                Some(Self::of(Kind::Timeout, cause))
            } else if cause.is::<Overloaded>() {
                Some(Self::of(Kind::Overloaded, cause))
            } else if cause.is::<LengthLimitError>() {
                Some(Self::of(Kind::BodyTooLarge, "the body is over its size limit"))
            } else if cause.is::<UrlError>() || cause.is::<http::Error>() {
                Some(Self::internal(error).client_triggered())
            } else {
                cause.downcast_ref::<Self>().cloned()
            }
        })
    }
}

/// Iterates over an error and its chain of sources.
pub(crate) fn causes<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| match error.downcast_ref::<std::io::Error>() {
        // `io::Error::source` skips the error that it wraps.
        Some(io) => io.get_ref().map(|inner| inner as &dyn Error),
        None => error.source(),
    })
}

/// Joins an error and its sources into one line, with the root cause last. A rejection cuts a long message at
/// its end, so this shortens the outer errors to leave room for the root cause.
fn describe_chain(error: &(dyn Error + 'static)) -> String {
    const MAX_CHARS: usize = 400;
    let mut lines: Vec<String> = causes(error).map(ToString::to_string).collect();
    lines.dedup();
    // A rejection is always last in the chain. A 5xx displays only its reason phrase, so use its cause.
    if let Some(rejection) = causes(error).find_map(|cause| cause.downcast_ref::<Rejection>()) {
        lines.pop();
        lines.push(rejection.cause());
    }
    let root = lines.pop().unwrap_or_default();
    let room = MAX_CHARS - root.chars().count().min(MAX_CHARS / 2);
    let is_long = lines.iter().map(|line| line.chars().count()).sum::<usize>() > room;
    let max_each = if is_long { room / lines.len() } else { room };
    lines.iter().rfold(root, |inner, outer| format!("{outer:.max_each$}: {inner}"))
}

/// Converts an error as the router does for a layer or a service. A `Rejection` stays as it is. tower's
/// `Elapsed` becomes a 504 and its `Overloaded` a 503. A body over its limit becomes a 413, any other failure
/// of the request's body a 400, and anything else a 500.
impl From<BoxError> for Rejection {
    fn from(error: BoxError) -> Self {
        let from_request_body = || {
            let mut bodies = causes(&*error).filter_map(|cause| cause.downcast_ref::<BodyError>());
            let cause = bodies.find(|cause| cause.is_from_client())?;
            Some(Self::of(
                Kind::BodyUnreadable,
                format_args!("the body could not be read: {cause}"),
            ))
        };
        Self::from_known_error(&*error)
            .or_else(from_request_body)
            .unwrap_or_else(|| Self::internal(describe_chain(&*error)))
    }
}

/// A failure of a request's body becomes a 4xx. A failure of a response's body becomes a 500, whose cause no
/// client sees.
impl From<BodyError> for Rejection {
    fn from(error: BodyError) -> Self {
        BoxError::from(error).into()
    }
}

/// Uses the status's reason phrase as the message, as in `.ok_or(StatusCode::NOT_FOUND)?`.
impl From<StatusCode> for Rejection {
    fn from(status: StatusCode) -> Self {
        Self::new(status, status.canonical_reason().unwrap_or_default())
    }
}

impl From<std::io::Error> for Rejection {
    fn from(error: std::io::Error) -> Self {
        BoxError::from(error).into()
    }
}

impl From<UrlError> for Rejection {
    fn from(error: UrlError) -> Self {
        Self::internal(error).client_triggered()
    }
}

/// Lets an infallible handler argument be listed in the `Needs` of another argument whose error type is `Rejection`.
impl From<std::convert::Infallible> for Rejection {
    fn from(never: std::convert::Infallible) -> Self {
        match never {}
    }
}

impl From<Rejection> for Response {
    fn from(rejection: Rejection) -> Self {
        rejection.into_response()
    }
}
