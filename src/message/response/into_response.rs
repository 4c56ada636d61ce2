//! [`IntoResponse`], and its implementations for the standard types that a handler may return.

use std::borrow::Cow;
use std::convert::Infallible;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, SET_COOKIE, VARY, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use tower::BoxError;

use super::rejection::RejectionExtension;
use crate::message::{Body, BodyError, Rejection, Response, same_type};
use crate::table::UrlError;

/// A value that a handler or middleware can return, and that is then turned into a response.
///
/// ```
/// use tower_trie::IntoResponse;
/// use tower_trie::http::StatusCode;
///
/// let response = (StatusCode::ACCEPTED, [("x-job", "7")], "queued").into_response();
/// assert_eq!(response.status(), 202);
/// assert_eq!(response.headers()["x-job"], "7");
/// ```
///
/// | Value | Response |
/// |---|---|
/// | `()`, `StatusCode` | empty |
/// | `&'static str`, `String`, `Cow<str>` | `text/plain; charset=utf-8` |
/// | `Bytes`, `Vec<u8>`, `&'static [u8]` | `application/octet-stream` |
/// | [`Html`](crate::Html), `Json`, [`Redirect`](crate::Redirect) | `text/html`, `application/json`, or a redirect |
/// | [`Created`](crate::Created), [`NoContent`](crate::NoContent), [`WithStatus`](crate::WithStatus) | a 201, a 204, or any status |
/// | [`Body`], `http::Response<B>` | as it is |
/// | `HeaderMap`, `[(name, value); N]` | empty, with those headers; an invalid one is a logged 500 |
/// | `(StatusCode, T)`, `(headers, T)`, `(StatusCode, headers, T)` | `T` with those set, or added if they are `Set-Cookie` or `Vary`; a [`Rejection`] keeps its status and media type |
/// | `Result<T, E>` | whichever it holds |
/// | [`Rejection`], [`HandlerError`](crate::HandlerError), `BoxError` | its status; any other error is a logged 500 |
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be turned into a response",
    label = "does not implement `tower_trie::IntoResponse`",
    note = "return `()`, text, bytes, a `StatusCode`, `(StatusCode, T)`, `Json(value)`, an \
            `http::Response`, or a `Result` of those with an error such as `Rejection` or `HandlerError`"
)]
pub trait IntoResponse {
    /// Converts the value into a response.
    fn into_response(self) -> Response;
}

impl<B> IntoResponse for Response<B>
where
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    #[inline]
    fn into_response(self) -> Response {
        match same_type() {
            Some(same) => same(self),
            None => self.map(Body::new),
        }
    }
}

impl IntoResponse for Body {
    #[inline]
    fn into_response(self) -> Response {
        Response::new(self)
    }
}

impl IntoResponse for () {
    #[inline]
    fn into_response(self) -> Response {
        StatusCode::OK.into_response()
    }
}

impl IntoResponse for StatusCode {
    #[inline]
    fn into_response(self) -> Response {
        // Set the status on the head before the `Response` is assembled. With `status_mut` on a finished `Response`,
        // the compiler emits an extra copy of the whole struct.
        let (mut head, ()) = Response::new(()).into_parts();
        head.status = self;
        Response::from_parts(head, Body::empty())
    }
}

impl IntoResponse for Infallible {
    fn into_response(self) -> Response {
        match self {}
    }
}

impl<T: IntoResponse, E: IntoResponse> IntoResponse for Result<T, E> {
    #[inline]
    fn into_response(self) -> Response {
        match self {
            Ok(value) => value.into_response(),
            Err(error) => error.into_response(),
        }
    }
}

/// Lets a handler return the `Result` of `Response::builder().body(..)`. An error gives a logged 500.
impl IntoResponse for http::Error {
    fn into_response(self) -> Response {
        // The usual cause is that a handler put the client's text into a header.
        Rejection::internal(format_args!("the response is invalid: {self}"))
            .client_triggered()
            .into_response()
    }
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        self.log();
        let mut response = match self.plain_body() {
            Some(line) => {
                let mut response = [line, "\n"].concat().into_response();
                let nosniff = const { HeaderValue::from_static("nosniff") };
                response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, nosniff);
                response
            }
            None => Response::new(Body::empty()),
        };
        *response.status_mut() = self.status();
        let plain_body_len = http_body::Body::size_hint(response.body()).exact();
        let headers = self.headers();
        response.extensions_mut().insert(RejectionExtension { rejection: self, plain_body_len });
        if headers.is_empty() { response } else { (headers, response).into_response() }
    }
}

macro_rules! respond_as_rejection {
    ($($error:ty),*) => {$(
        impl IntoResponse for $error {
            fn into_response(self) -> Response {
                Rejection::from(self).into_response()
            }
        }
    )*};
}

respond_as_rejection!(BoxError, BodyError, UrlError, std::io::Error);

#[inline]
pub(super) fn with_content_type(body: Body, content_type: HeaderValue) -> Response {
    let mut response = Response::new(body);
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

macro_rules! respond_with_content_type {
    ($content_type:literal: $($source:ty),*) => {$(
        impl IntoResponse for $source {
            fn into_response(self) -> Response {
                with_content_type(self.into(), const { HeaderValue::from_static($content_type) })
            }
        }
    )*};
}

respond_with_content_type!("text/plain; charset=utf-8": &'static str, String, Cow<'static, str>);
respond_with_content_type!("application/octet-stream": &'static [u8], Vec<u8>, Bytes, Cow<'static, [u8]>);

impl<const N: usize> IntoResponse for &'static [u8; N] {
    fn into_response(self) -> Response {
        self.as_slice().into_response()
    }
}

/// Adds `new` to `headers`, replacing any headers of the same name. `Set-Cookie` and `Vary` are appended instead,
/// because the handler and each layer might set a value of their own, and all the values must be sent.
pub(crate) fn set_headers(headers: &mut HeaderMap, mut new: HeaderMap) {
    for name in [SET_COOKIE, VARY] {
        // `new` has few headers, so a scan is quicker than hashing the name.
        if new.keys().all(|key| key != name) {
            continue;
        }
        for line in new.get_all(&name) {
            if headers.get_all(&name).iter().all(|existing| existing != line) {
                headers.append(&name, line.clone());
            }
        }
        new.remove(name);
    }
    headers.extend(new);
}

fn is_rejection(response: &Response) -> bool {
    response.extensions().get::<RejectionExtension>().is_some()
}

impl<T: IntoResponse> IntoResponse for (StatusCode, T) {
    fn into_response(self) -> Response {
        let mut response = self.1.into_response();
        if !is_rejection(&response) {
            *response.status_mut() = self.0;
        }
        response
    }
}

impl<T: IntoResponse> IntoResponse for (HeaderMap, T) {
    fn into_response(self) -> Response {
        let (mut headers, mut response) = (self.0, self.1.into_response());
        if is_rejection(&response) {
            // Ignore the given `Content-Type`. A rejection's message might quote the client's input, so it would be
            // unsafe to serve the message as HTML, for example.
            headers.remove(CONTENT_TYPE);
        }
        set_headers(response.headers_mut(), headers);
        response
    }
}

impl<K, V, T: IntoResponse, const N: usize> IntoResponse for ([(K, V); N], T)
where
    K: TryInto<HeaderName, Error: Into<http::Error>>,
    V: TryInto<HeaderValue, Error: Into<http::Error>>,
{
    fn into_response(self) -> Response {
        let pairs = self.0.into_iter().map(|(name, value)| {
            Ok((name.try_into().map_err(Into::into)?, value.try_into().map_err(Into::into)?))
        });
        let headers: Result<HeaderMap, http::Error> = pairs.collect();
        headers.map(|headers| (headers, self.1)).into_response()
    }
}

impl<H, T> IntoResponse for (StatusCode, H, T)
where
    (H, T): IntoResponse,
{
    fn into_response(self) -> Response {
        let response = (self.1, self.2).into_response();
        <(StatusCode, Response) as IntoResponse>::into_response((self.0, response))
    }
}

impl IntoResponse for HeaderMap {
    fn into_response(self) -> Response {
        (self, ()).into_response()
    }
}

impl<K, V, const N: usize> IntoResponse for [(K, V); N]
where
    K: TryInto<HeaderName, Error: Into<http::Error>>,
    V: TryInto<HeaderValue, Error: Into<http::Error>>,
{
    fn into_response(self) -> Response {
        (self, ()).into_response()
    }
}
