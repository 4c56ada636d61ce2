//! Responses whose status is part of their type, so that an OpenAPI document can state it.

use http::StatusCode;
use http::header::LOCATION;

use super::browser::encode_location;
use crate::message::{IntoResponse, Response};

/// A 201 response, with the URL of the new resource in its `Location` header.
///
/// ```
/// use tower_trie::{Created, IntoResponse};
///
/// let response = Created::new("/notes/7", "a note").into_response();
/// assert_eq!(response.status(), 201);
/// assert_eq!(response.headers()["location"], "/notes/7");
/// ```
#[derive(Clone, Debug)]
#[must_use = "it does nothing until it is returned"]
pub struct Created<T = ()> {
    location: String,
    body: T,
}

impl<T> Created<T> {
    /// Creates the response. `location` is percent-encoded as in a [`Redirect`](crate::Redirect).
    pub fn new(location: impl AsRef<str>, body: T) -> Self {
        Self { location: encode_location(location.as_ref()), body }
    }
}

impl<T: IntoResponse> IntoResponse for Created<T> {
    fn into_response(self) -> Response {
        (StatusCode::CREATED, [(LOCATION, self.location)], self.body).into_response()
    }
}

/// A 204 response, which has no body.
///
/// ```
/// use tower_trie::{Group, NoContent};
///
/// let app = Group::new().delete("/notes/{id}", async || NoContent);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct NoContent;

impl IntoResponse for NoContent {
    fn into_response(self) -> Response {
        StatusCode::NO_CONTENT.into_response()
    }
}

/// Sends the response of `T` with the status `CODE`, like returning the tuple `(StatusCode, T)`. An invalid status code
/// is a compile error.
///
/// ```
/// use tower_trie::WithStatus;
///
/// async fn enqueue() -> WithStatus<202, &'static str> {
///     WithStatus("it is on its way")
/// }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct WithStatus<const CODE: u16, T = ()>(pub T);

impl<const CODE: u16, T> WithStatus<CODE, T> {
    pub(crate) const STATUS: StatusCode = match StatusCode::from_u16(CODE) {
        Ok(status) => status,
        Err(_) => panic!("a status is from 100 to 999"),
    };
}

impl<const CODE: u16, T: IntoResponse> IntoResponse for WithStatus<CODE, T> {
    fn into_response(self) -> Response {
        (Self::STATUS, self.0).into_response()
    }
}
