//! What a handler may return.

use std::borrow::Cow;
use std::convert::Infallible;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, SET_COOKIE, VARY, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use http_body_util::BodyExt;
use tower::BoxError;

use super::rejection::RejectionRecord;
use crate::message::{Body, BodyError, Rejection, Response, same_type};
use crate::table::{RouteInfo, UrlError};

/// A value that a handler or middleware can answer with.
///
/// | Value | Response |
/// |---|---|
/// | `()`, `StatusCode` | empty |
/// | `&'static str`, `String`, `Cow<str>` | `text/plain; charset=utf-8` |
/// | `Bytes`, `Vec<u8>`, `&'static [u8]` | `application/octet-stream` |
/// | [`Html`](crate::Html), `Json`, [`Redirect`](crate::Redirect) | what their names say |
/// | [`Created`](crate::Created), [`NoContent`](crate::NoContent), [`WithStatus`](crate::WithStatus) | a 201, a 204, or any status |
/// | [`Body`], `http::Response<B>` | as it is |
/// | `HeaderMap`, `[(name, value); N]` | empty, with those headers; an invalid one is a logged 500 |
/// | `(StatusCode, T)`, `(headers, T)`, `(StatusCode, headers, T)` | `T` with those set, or added if they are `Set-Cookie` or `Vary`; a [`Rejection`] keeps its status and media type |
/// | `Result<T, E>` | whichever it holds |
/// | [`Rejection`], [`HandlerError`](crate::HandlerError), `BoxError` | its status; an error of no known kind is a logged 500 |
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be turned into a response",
    label = "does not implement `tower_trie::IntoResponse`",
    note = "return `()`, text, bytes, a `StatusCode`, `(StatusCode, T)`, `Json(value)`, an \
            `http::Response`, or a `Result` of those with an error such as `Rejection` or `HandlerError`"
)]
pub trait IntoResponse {
    /// Makes the response.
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
        // The body comes last, so that it is written once, where it stays.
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

/// So that `Response::builder().body(..)` can be returned as it is.
impl IntoResponse for http::Error {
    fn into_response(self) -> Response {
        // Most often a client's text was put into a header.
        Rejection::internal(format_args!("the response is invalid: {self}"))
            .client_triggered()
            .into_response()
    }
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        self.log();
        let nosniff = [(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"))];
        let mut response = match self.plain_line() {
            Some(line) => (self.status(), nosniff, format!("{line}\n")).into_response(),
            None => self.status().into_response(),
        };
        let plain_len = http_body::Body::size_hint(response.body()).exact();
        let headers = self.headers();
        response.extensions_mut().insert(RejectionRecord { rejection: self, plain_len });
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

macro_rules! with_content_type {
    ($content_type:literal: $($source:ty),*) => {$(
        impl IntoResponse for $source {
            fn into_response(self) -> Response {
                with_content_type(self.into(), const { HeaderValue::from_static($content_type) })
            }
        }
    )*};
}

with_content_type!("text/plain; charset=utf-8": &'static str, String, Cow<'static, str>);
with_content_type!("application/octet-stream": &'static [u8], Vec<u8>, Bytes, Cow<'static, [u8]>);

impl<const N: usize> IntoResponse for &'static [u8; N] {
    fn into_response(self) -> Response {
        self.as_slice().into_response()
    }
}

/// Each replaces those of its name. But cookies and `Vary` add up, since each line is somebody's own.
pub(crate) fn set_headers(headers: &mut HeaderMap, mut new: HeaderMap) {
    for name in [SET_COOKIE, VARY] {
        // There are few, so this is quicker than hashing the name.
        if new.keys().all(|it| it != name) {
            continue;
        }
        for line in new.get_all(&name) {
            if headers.get_all(&name).iter().all(|it| it != line) {
                headers.append(&name, line.clone());
            }
        }
        new.remove(name);
    }
    headers.extend(new);
}

fn has_failed(response: &Response) -> bool {
    response.extensions().get::<RejectionRecord>().is_some()
}

impl<T: IntoResponse> IntoResponse for (StatusCode, T) {
    fn into_response(self) -> Response {
        let mut response = self.1.into_response();
        if !has_failed(&response) {
            *response.status_mut() = self.0;
        }
        response
    }
}

impl<T: IntoResponse> IntoResponse for (HeaderMap, T) {
    fn into_response(self) -> Response {
        let (mut headers, mut response) = (self.0, self.1.into_response());
        if has_failed(&response) {
            // A rejection may quote the client, so it stays plain text.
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

/// Reads the route and the body of any [`http::Response`].
pub trait ResponseExt: sealed::Sealed {
    /// The route that the request matched, to label logs and metrics with. A miss has none.
    ///
    /// It is there if the router has a `before_routing` layer, or was built with
    /// [`route_in_response`](crate::RouterBuilder::route_in_response).
    fn route(&self) -> Option<&RouteInfo>;

    /// Reads the whole body, with no limit, as a test does.
    ///
    /// ```
    /// use tower::ServiceExt;
    /// use tower_trie::{Body, Group, Request, ResponseExt, Router};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), tower::BoxError> {
    /// let router = Router::new(Group::new().get("/", async || "hello"))?;
    /// let response = router.oneshot(Request::new(Body::empty())).await?;
    /// assert_eq!(response.into_bytes().await?, "hello");
    /// # Ok(()) }
    /// ```
    fn into_bytes(self) -> impl Future<Output = Result<Bytes, BodyError>> + Send
    where
        Self: IntoResponse + Sized,
    {
        let body = self.into_response().into_body();
        async { Ok(body.collect().await?.to_bytes()) }
    }
}

impl<B> ResponseExt for Response<B> {
    fn route(&self) -> Option<&RouteInfo> {
        self.extensions().get()
    }
}

mod sealed {
    pub trait Sealed {}

    impl<B> Sealed for http::Response<B> {}
}
