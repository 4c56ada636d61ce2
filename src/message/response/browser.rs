//! Responses for browsers: HTML pages and redirects.

use http::header::LOCATION;
use http::{HeaderValue, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::into_response::with_content_type;
use crate::message::{Body, IntoResponse, Response};

/// A response with the media type `text/html; charset=utf-8`.
///
/// The text is sent unchanged, so escape any user input that you put into it.
///
/// ```
/// use tower_trie::{Group, Html};
///
/// let app = Group::new().get("/", async || Html("<h1>Hello</h1>"));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Html<T>(pub T);

impl<T: Into<Body>> IntoResponse for Html<T> {
    fn into_response(self) -> Response {
        with_content_type(
            self.0.into(),
            const { HeaderValue::from_static("text/html; charset=utf-8") },
        )
    }
}

/// The characters to percent-encode in a `Location` header. A browser drops spaces, tabs and line breaks, and reads `\`
/// as `/`. If these characters were not encoded, the browser might go to a different URL than intended.
const NOT_IN_URL: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'\\').add(b'`');

pub(super) fn encode_location(text: &str) -> String {
    utf8_percent_encode(text, NOT_IN_URL).to_string()
}

/// A response that redirects the client to another URL.
///
/// Characters that a URL cannot contain are percent-encoded, so any text gives exactly one valid `Location`
/// header. The URL may still name another site, so check any destination that a client chose.
///
/// ```
/// use tower_trie::{IntoResponse, Redirect};
///
/// let response = Redirect::see_other("/search?q=café au lait").into_response();
/// assert_eq!(response.headers()["location"], "/search?q=caf%C3%A9%20au%20lait");
/// ```
#[derive(Clone, Debug)]
#[must_use = "a redirect does nothing until it is returned"]
pub struct Redirect {
    status: StatusCode,
    location: String,
}

impl Redirect {
    /// Creates a 303, which makes the client send a GET to `location`. Use this after a form is submitted.
    #[doc(alias = "to")]
    pub fn see_other(location: impl AsRef<str>) -> Self {
        Self::new(StatusCode::SEE_OTHER, location.as_ref())
    }

    /// Creates a 307, which makes the client repeat this one request at `location`.
    pub fn temporary(location: impl AsRef<str>) -> Self {
        Self::new(StatusCode::TEMPORARY_REDIRECT, location.as_ref())
    }

    /// Creates a 308, which makes the client repeat its request at `location`. The client may cache the redirect.
    pub fn permanent(location: impl AsRef<str>) -> Self {
        Self::new(StatusCode::PERMANENT_REDIRECT, location.as_ref())
    }

    fn new(status: StatusCode, location: &str) -> Self {
        Self { status, location: encode_location(location) }
    }
}

impl IntoResponse for Redirect {
    fn into_response(self) -> Response {
        (self.status, [(LOCATION, self.location)]).into_response()
    }
}
