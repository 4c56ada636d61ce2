//! The input and the output of [`Table::resolve`](crate::table::Table::resolve).

use http::{HeaderValue, Method, Uri};

use crate::matcher::condition::{ConditionChecker, Conditions};
use crate::matcher::path::Path;

/// The handling of a path that matches no route, but would match one with its trailing slash added or removed.
///
/// ```
/// use tower_trie::{Group, Router, TrailingSlash};
///
/// // `GET /users/` gets a 404, where by default it would be redirected to `/users`.
/// let routes = Group::new().get("/users", async || "everyone");
/// let router = Router::builder().trailing_slash(TrailingSlash::Strict).build(routes)?;
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrailingSlash {
    /// Redirect to the route's path with a 308, which keeps the method and the body.
    #[default]
    Redirect,
    /// Treat the two paths as unrelated.
    Strict,
    /// Call the route without redirecting.
    Ignore,
}

/// The parts of a request that decide which endpoint handles it.
#[derive(Clone, Copy)]
pub(crate) struct RoutingInput<'a> {
    pub(crate) method: &'a Method,
    pub(crate) preflight: Option<&'a PreflightInput<'a>>,
    pub(crate) path: &'a str,
    /// Checks conditions against the request. `None` if the table has no conditions.
    pub(crate) checker: Option<&'a ConditionChecker<'a>>,
    /// The URI as the client sent it. The client resolves a relative `Location` against this URI.
    pub(crate) original_uri: Option<&'a Uri>,
    /// Returns `true` if the outer routers that mount this one would still send the request here if its path were the
    /// given one. This catches a path such as `/admin%2Fsecret`, which a file server would decode to a path that
    /// belongs to an outer router's route. See `ambiguity.rs`.
    pub(crate) outer_routers_route_here: &'a dyn Fn(&RoutingInput<'_>, Path<'_>) -> bool,
}

/// The parts of a CORS preflight that an ordinary request does not have.
pub(crate) struct PreflightInput<'a> {
    /// The method that the preflight asks about.
    pub(crate) method: Method,
    /// Returns `true` if the preflight's own headers and query meet the given conditions. Routing a preflight assumes
    /// the headers of the real request that will follow, so this is checked separately before a handler may run.
    pub(crate) own_headers_meet_conditions: &'a dyn Fn(&Conditions) -> bool,
}

impl<'a> RoutingInput<'a> {
    /// Returns the input for a request that is not a preflight, and that no other router has seen.
    pub(crate) fn new(
        method: &'a Method,
        path: &'a str,
        checker: Option<&'a ConditionChecker<'a>>,
    ) -> Self {
        let outer_routers_route_here = &|_: &RoutingInput<'_>, _: Path<'_>| true;
        Self {
            method,
            preflight: None,
            path,
            checker,
            original_uri: None,
            outer_routers_route_here,
        }
    }

    /// Returns `true` if the path being routed is the end of the path that the client sent, as it is when only a prefix
    /// was stripped. If a layer has rewritten the path in any other way, the router must not redirect, since the client
    /// would resolve the relative `Location` to the wrong URL.
    pub(super) fn can_redirect(&self) -> bool {
        self.original_uri.is_none_or(|uri| uri.path().ends_with(self.path))
    }

    pub(super) fn query(&self) -> Option<&str> {
        self.original_uri?.query()
    }
}

/// The values of a match's parameters, copied end to end into one string. `None` in the usual case that every value
/// can be borrowed from the request's path, because none is percent-encoded or comes from the host.
pub(crate) type CopiedParamValues = Option<Box<str>>;

/// The result of routing a request: the endpoint that handles it, and any response that the router sends instead. The
/// positions of parameter values are written to a separate `CaptureSpans`, which is too large to move cheaply.
#[derive(Default)]
pub(crate) struct Resolution {
    pub(crate) endpoint: u32,
    /// For a mount, the length of its prefix in the path before decoding. Otherwise 0.
    pub(crate) prefix_len: u16,
    pub(crate) copied_values: CopiedParamValues,
    /// A response to send in place of calling the endpoint's service.
    pub(crate) router_response: Option<Box<RouterResponse>>,
    /// Another endpoint whose `format_errors` function formats the response. `None` if that of `endpoint` does.
    pub(crate) error_format_endpoint: Option<u32>,
}

/// A response that the router makes itself. It passes through the endpoint's layers, as a handler's response would.
#[derive(Clone)]
pub(crate) enum RouterResponse {
    /// A 308, with its `Location`.
    Redirect(HeaderValue),
    /// A 204 for an OPTIONS request, with its `Allow` header.
    Options(HeaderValue),
    /// A 405, with its `Allow` header.
    NotAllowed(HeaderValue),
    /// A 406, with the media types that the path's routes can produce.
    NotAcceptable(String),
    /// A 415, with the media types that the path's routes accept.
    UnsupportedMediaType(String),
    /// A 400, with its cause.
    BadRequest(String),
    NotFound,
}

impl Resolution {
    #[inline]
    pub(crate) fn new(endpoint: u32) -> Self {
        Self { endpoint, ..Self::default() }
    }

    pub(super) fn with_response(self, response: RouterResponse) -> Self {
        Self { router_response: Some(Box::new(response)), ..self }
    }
}
