//! Converts this crate's requests and responses to axum's, which differ only in the type of the body.

use http_body::Body as _;
use http_body_util::{BodyExt, LengthLimitError};

use crate::{Body, BodyError, Html, IntoResponse, Redirect, Rejection, Request, Response};

pub(super) type AxumRequest = axum::extract::Request;
pub(super) type AxumResponse = axum::response::Response;

/// Implements axum's `IntoResponse` for this crate's response types, so that an axum handler can return them.
macro_rules! impl_axum_into_response {
    ($($(#[$cfg:meta])* [$($generics:tt)*] $type:ty),*) => {$(
        $(#[$cfg])*
        impl<$($generics)*> axum::response::IntoResponse for $type {
            fn into_response(self) -> AxumResponse {
                to_axum_response(IntoResponse::into_response(self))
            }
        }
    )*};
}

impl_axum_into_response! {
    [] Rejection,
    [] crate::HandlerError,
    [] Redirect,
    [] crate::NoContent,
    [T: IntoResponse] crate::Created<T>,
    [const CODE: u16, T: IntoResponse] crate::WithStatus<CODE, T>,
    [T: Into<Body>] Html<T>,
    #[cfg(feature = "json")] [T: serde::Serialize] crate::Json<T>
}

pub(super) fn to_axum_request(request: Request) -> AxumRequest {
    request.map(|body| match body.is_end_stream() {
        true => axum::body::Body::empty(),
        // axum responds with a 413 only if it finds a `LengthLimitError` among the causes of a body's error.
        false => axum::body::Body::new(body.map_err(BodyError::into_inner_if::<LengthLimitError>)),
    })
}

pub(super) fn to_axum_response(response: Response) -> AxumResponse {
    response.map(axum::body::Body::new)
}
