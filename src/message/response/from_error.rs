//! Converts any error into a [`Rejection`]. Also defines [`HandlerError`], with which a handler can use `?` on any
//! error.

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

/// An error type for handlers to return. The `?` operator can convert any error into it, provided that the error
/// converts into a `tower::BoxError`.
///
/// A [`Rejection`] keeps its status, even when it is inside an `anyhow::Error` or is another error's source. Any other
/// error gets the status that it would get if a layer had returned it. Usually that is a 500, which is logged with the
/// file and line of the `?`.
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
    /// Searches `error` and its chain of sources for an error type that this crate recognizes, such as tower's
    /// `Elapsed` or a `Rejection`. Returns the rejection for the first such error.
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
        // `io::Error::source` skips the wrapped error and returns that error's source, so use `get_ref`.
        Some(io) => io.get_ref().map(|inner| inner as &dyn Error),
        None => error.source(),
    })
}

/// Joins the messages of an error and its sources into one line, with the root cause last. A rejection truncates a long
/// message, which would cut off the root cause. So this function shortens the messages of the outer errors to leave
/// room for it.
fn describe_chain(error: &(dyn Error + 'static)) -> String {
    const MAX_CHARS: usize = 400;
    let mut lines: Vec<String> = causes(error).map(ToString::to_string).collect();
    lines.dedup();
    // If the chain has a `Rejection`, the last line is that rejection's `Display` text. For a 5xx that text is only the
    // reason phrase, so replace the line with the rejection's full message.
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

/// Converts an error in the same way that the router converts the error of a layer or a service.
///
/// A `Rejection` is returned unchanged. tower's `Elapsed` becomes a 504, and tower's `Overloaded` becomes a 503. A body
/// that exceeds its limit gives a 413, and any other failure to read the request's body gives a 400. All other errors
/// become a 500.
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

/// A failure to read a request's body becomes a 4xx. A failure to read a response's body becomes a 500, and its cause
/// is not sent to the client.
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

/// A handler argument can depend on other arguments, which it lists in its `Needs`. Their errors must convert into its
/// own error type. This conversion lets an argument whose error is `Rejection` depend on one that cannot fail.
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
