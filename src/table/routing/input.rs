//! The input and the output of [`Table::resolve`](crate::table::Table::resolve).

use http::{HeaderValue, Method, Uri};

use crate::matcher::condition::{ConditionChecker, Conditions};
use crate::matcher::path::Path;

/// What the router does when a path matches no route, but would match one with its trailing slash added or removed.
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
    /// Treat `/users` and `/users/` as unrelated paths.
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
    /// A function that asks the routers that mount this one whether they would still send the request here if it had
    /// the given path. For example, a file server would decode `/admin%2Fsecret` to `/admin/secret`. If that path
    /// belongs to a route of an outer router, the function returns `false`. See `ambiguity.rs`.
    pub(crate) outer_routers_route_here: &'a dyn Fn(&RoutingInput<'_>, Path<'_>) -> bool,
}

/// The parts of a CORS preflight that an ordinary request does not have.
pub(crate) struct PreflightInput<'a> {
    /// The method that the preflight asks about.
    pub(crate) method: Method,
    /// A function that returns `true` if the preflight's own headers and query meet the given conditions. The router
    /// chooses a route for a preflight as if it had the headers of the real request that will follow. Before the
    /// preflight is passed to a handler, this function checks the headers that it actually has.
    pub(crate) own_headers_meet_conditions: &'a dyn Fn(&Conditions) -> bool,
}

impl<'a> RoutingInput<'a> {
    /// Creates the input for a request that is not a CORS preflight and did not come through an outer router.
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

    /// Returns `true` if the router is allowed to redirect this request. The path being routed must be a suffix of the
    /// path that the client sent, as it is when a mount has only stripped a prefix. If a layer has rewritten the path
    /// in any other way, the client would resolve a relative `Location` to the wrong URL.
    pub(super) fn can_redirect(&self) -> bool {
        self.original_uri.is_none_or(|uri| uri.path().ends_with(self.path))
    }

    pub(super) fn query(&self) -> Option<&str> {
        self.original_uri?.query()
    }
}

/// The values of a matched route's parameters, copied end to end into one string. This is usually `None`, because the
/// values can be borrowed from the request's path. They are copied only if a value is percent-encoded or comes from the
/// host.
pub(crate) type CopiedParamValues = Option<Box<str>>;

/// The result of routing a request. It names the endpoint that handles the request. If the router responds itself, as
/// with a 405, it also holds that response.
///
/// The positions of parameter values are not stored here, because a `CaptureSpans` is too large to move cheaply. They
/// are written to one that the caller provides.
#[derive(Default)]
pub(crate) struct Resolution {
    pub(crate) endpoint: u32,
    /// If the endpoint is a mount, the number of bytes that its prefix matched in the request's undecoded path.
    /// Otherwise 0.
    pub(crate) prefix_len: u16,
    pub(crate) copied_values: CopiedParamValues,
    /// A response to send in place of calling the endpoint's service.
    pub(crate) router_response: Option<Box<RouterResponse>>,
    /// Overrides which endpoint's `format_errors` function formats an error response. This is usually `None`, and the
    /// function of `self.endpoint` is then used.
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
