//! From any error to a rejection.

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

/// An error for handlers, into which `?` turns any that goes into a `tower::BoxError`.
///
/// A [`Rejection`] keeps its status, also inside an `anyhow::Error` or as another error's source. Anything else
/// gets the status that a layer's error would, which is mostly a 500 that is logged with the line of the `?`.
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
/// It is no `std::error::Error` itself, since Rust would then not let it take them all.
#[derive(Clone, Debug)]
#[doc(alias = "AppError")]
pub struct HandlerError(Rejection);

impl<E: Into<BoxError>> From<E> for HandlerError {
    #[track_caller]
    fn from(error: E) -> Self {
        let error = error.into();
        let (place, causes) = (Location::caller(), in_one_line(&*error));
        let rejection = Rejection::from(error);
        let is_logged = rejection.status().is_server_error();
        Self(if is_logged {
            rejection.with_line(format_args!("{place}: {causes}"))
        } else {
            rejection
        })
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
    fn unreadable(error: &BodyError) -> Self {
        Self::of(Kind::BodyUnreadable, format_args!("the body could not be read: {error}"))
    }

    /// Looks through an error and its sources for one that has a status of its own.
    fn recognize(error: &(dyn Error + 'static)) -> Option<Self> {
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

pub(crate) fn causes<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| match error.downcast_ref::<std::io::Error>() {
        // `io::Error::source` skips the error that it wraps.
        Some(io) => io.get_ref().map(|inner| inner as &dyn Error),
        None => error.source(),
    })
}

/// A message is cut at its end, where the root cause stands. So the outer causes share what that leaves.
fn in_one_line(error: &(dyn Error + 'static)) -> String {
    const ROOM: usize = 400;
    let mut lines: Vec<String> = causes(error).map(ToString::to_string).collect();
    lines.dedup();
    // A rejection ends its chain of sources, and as a 5xx it displays only its reason phrase.
    if let Some(rejection) = causes(error).find_map(|cause| cause.downcast_ref::<Rejection>()) {
        lines.pop();
        lines.push(rejection.cause());
    }
    let root = lines.pop().unwrap_or_default();
    let room = ROOM - root.chars().count().min(ROOM / 2);
    let is_long = lines.iter().map(|it| it.chars().count()).sum::<usize>() > room;
    let most = if is_long { room / lines.len() } else { room };
    lines.iter().rfold(root, |inner, outer| format!("{outer:.most$}: {inner}"))
}

/// What the router does with the error of a layer or service: tower's `Elapsed` is 504,
/// `Overloaded` 503, a body over its limit 413, a `Rejection` itself, any other failure of the
/// request's body 400, and anything else 500.
impl From<BoxError> for Rejection {
    fn from(error: BoxError) -> Self {
        let of_request_body = || {
            let mut bodies = causes(&*error).filter_map(|it| it.downcast_ref::<BodyError>());
            bodies.find(|it| it.is_from_client()).map(Self::unreadable)
        };
        Self::recognize(&*error)
            .or_else(of_request_body)
            .unwrap_or_else(|| Self::internal(in_one_line(&*error)))
    }
}

/// Only the failure of a request's body is a 400. That of a response's is a 500, whose cause no client sees.
impl From<BodyError> for Rejection {
    fn from(error: BodyError) -> Self {
        BoxError::from(error).into()
    }
}

/// With the status's own phrase, as in `.ok_or(StatusCode::NOT_FOUND)?`.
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

/// Lets an argument that cannot fail be one of the `Needs` of an argument that can.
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
