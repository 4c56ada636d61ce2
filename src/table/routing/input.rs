//! What is asked of the table about a request, and what it answers.

use http::{HeaderValue, Method, Uri};

use super::values::Copied;
use crate::matcher::condition::{ConditionChecker, Conditions};
use crate::matcher::path::Path;

/// What to do when a path has no route, but would with its trailing slash added or removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrailingSlash {
    /// Answer 308, which keeps the method and the body.
    #[default]
    Redirect,
    /// Treat the two as unrelated paths.
    Strict,
    /// Serve the route in place.
    Ignore,
}

/// The parts of a request that decide where it goes.
#[derive(Clone, Copy)]
pub(crate) struct RoutingInput<'a> {
    pub(crate) method: &'a Method,
    pub(crate) preflight: Option<&'a PreflightInput<'a>>,
    pub(crate) path: &'a str,
    /// A table with no conditions needs none.
    pub(crate) checker: Option<&'a ConditionChecker<'a>>,
    /// What the client sent, which a relative `Location` is resolved against.
    pub(crate) original_uri: Option<&'a Uri>,
    /// Whether the routers around this one would send it another reading of the path too.
    pub(crate) outer_routers_agree: &'a dyn Fn(&RoutingInput<'_>, Path<'_>) -> bool,
}

/// The parts of a CORS preflight that an ordinary request does not have.
pub(crate) struct PreflightInput<'a> {
    /// The method that the preflight asks about.
    pub(crate) method: Method,
    /// Whether the preflight itself, and not the request that it asks about, meets some conditions.
    pub(crate) meets: &'a dyn Fn(&Conditions) -> bool,
}

impl RoutingInput<'_> {
    /// False once a layer has rewritten the path, as the client's own is then no base for a
    /// relative `Location`.
    pub(super) fn can_redirect(&self) -> bool {
        self.original_uri.is_none_or(|it| it.path().ends_with(self.path))
    }

    pub(super) fn query(&self) -> Option<&str> {
        self.original_uri?.query()
    }
}

/// Where a request goes. Its captures are kept apart, since they are too large to move about.
pub(crate) struct Resolution {
    pub(crate) endpoint: u32,
    /// For a mount, where its prefix ends in the raw path.
    pub(crate) prefix_len: u16,
    pub(crate) copied_values: Copied,
    pub(crate) router_response: Option<Box<RouterResponse>>,
    /// The endpoint whose error format applies, if that is not `endpoint`.
    pub(crate) format_from: Option<u32>,
}

/// What the router says itself, from behind the endpoint's layers.
#[derive(Clone)]
pub(crate) enum RouterResponse {
    Redirect(HeaderValue),
    Options(HeaderValue),
    NotAllowed(HeaderValue),
    /// With the media types that the path's routes answer with.
    NotAcceptable(String),
    /// With those that they take.
    UnsupportedMediaType(String),
    BadRequest(String),
    NotFound,
}

impl Resolution {
    #[inline]
    pub(crate) fn new(endpoint: u32) -> Self {
        Self {
            endpoint,
            prefix_len: 0,
            copied_values: None,
            router_response: None,
            format_from: None,
        }
    }
}
