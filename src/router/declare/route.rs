//! The public type `Route`: a pattern, its methods, and the handler, service or redirect that serves them.

use std::fmt;

use http::{Method, StatusCode};
use smallvec::SmallVec;

use super::{ErasedLayer, Handler, HandlerOrService, IntoLayer, Located, SharedSettings};
use crate::extract::arguments::Sealed;
use crate::matcher::condition::When;
use crate::stack::HttpService;
use crate::table::DataList;

/// One route: a pattern, its methods, and the handler that serves them. Add it with
/// [`Group::route`](crate::Group::route).
///
/// [`Group::get`](crate::Group::get) and similar methods are enough for most routes. Create a `Route` if the route
/// needs a name, conditions, layers or `data` of its own. You also need one for an unusual method, a tower service or a
/// redirect.
///
/// ```
/// use tower_trie::http::{Method, StatusCode};
/// use tower_trie::{Group, Route, Router};
///
/// let app = Group::new()
///     .route(Route::get("/users/{id:u64}", async || "a user").name("users.show"))
///     .route(Route::on([Method::GET, Method::POST], "/search", async || "results"))
///     .route(Route::redirect_to_name("/u/{id:u64}", "users.show", StatusCode::MOVED_PERMANENTLY));
/// assert_eq!(Router::new(app)?.url("users.show", [("id", 7)])?, "/users/7");
/// # Ok::<(), tower::BoxError>(())
/// ```
#[derive(Clone)]
#[must_use = "a route does nothing until it is added to a group"]
pub struct Route {
    pub(crate) methods: Methods,
    pub(crate) pattern: Located<String>,
    pub(crate) target: RouteTarget,
    pub(crate) settings: SharedSettings,
}

/// The methods that a route serves.
#[derive(Clone, Debug)]
pub(crate) enum Methods {
    Listed(SmallVec<[Method; 1]>),
    /// Every method that has no route of its own at this pattern.
    Any,
    /// Every method, at the pattern and at every path under it.
    Mount,
}

/// Where a route sends its requests.
#[derive(Clone)]
pub(crate) enum RouteTarget {
    Leaf(HandlerOrService),
    Redirect(Destination, StatusCode),
}

/// Where a redirect leads: to a path or URL, or to the route with a name.
#[derive(Clone)]
pub(crate) enum Destination {
    Path(String),
    Name(String),
}

/// Marks a route whose handler has an argument that reads the path parameters, the query or the body. Holds the type
/// name of the first such argument. The OpenAPI generator quotes that name when it warns that the route is not
/// described.
pub(crate) struct FirstInputArgument(pub(crate) &'static str);

macro_rules! method_constructors {
    ($($name:ident $method:ident),*) => {$(
        #[doc = concat!("Creates a route for the method ", stringify!($method), ".")]
        #[track_caller]
        pub fn $name<Args>(pattern: impl Into<String>, handler: impl Handler<Args>) -> Self {
            Self::new(Method::$method, pattern, handler)
        }
    )*};
}

impl Route {
    #[track_caller]
    pub(super) fn with_target(methods: Methods, pattern: String, target: RouteTarget) -> Self {
        Self {
            methods,
            pattern: Located::here(pattern),
            target,
            settings: SharedSettings::default(),
        }
    }

    /// Creates a route from a boxed handler. This function is not generic, so it is compiled once and not once for each
    /// handler.
    #[track_caller]
    fn with_handler(
        methods: Methods,
        pattern: String,
        internal_data: Option<DataList>,
        leaf: HandlerOrService,
    ) -> Self {
        let input = leaf.needs.first_argument_reading_input;
        let mut route = Self::with_target(methods, pattern, RouteTarget::Leaf(leaf));
        if let Some(internal_data) = internal_data {
            route.settings.internal_data = internal_data;
        }
        if let Some(argument) = input {
            route.settings.internal_data.insert(FirstInputArgument(argument));
        }
        route
    }

    /// Creates a route for one method, which need not be a standard one.
    ///
    /// ```
    /// use tower_trie::{Route, http::Method};
    ///
    /// let route = Route::new(Method::from_bytes(b"PURGE")?, "/cache/{*key}", async || "purged");
    /// # Ok::<(), tower::BoxError>(())
    /// ```
    #[track_caller]
    pub fn new<Args>(
        method: Method,
        pattern: impl Into<String>,
        handler: impl Handler<Args>,
    ) -> Self {
        Self::on([method], pattern, handler)
    }

    method_constructors!(get GET, post POST, put PUT, patch PATCH, delete DELETE, head HEAD, options OPTIONS);

    /// Creates a route for several methods. The methods share the route's name and layers. The route listing shows each
    /// method on its own line.
    #[track_caller]
    #[doc(alias = "match")]
    pub fn on<Args, H: Handler<Args>>(
        methods: impl IntoIterator<Item = Method>,
        pattern: impl Into<String>,
        handler: H,
    ) -> Self {
        let methods = Methods::Listed(methods.into_iter().collect());
        Self::with_handler(
            methods,
            pattern.into(),
            handler.internal_data(Sealed),
            HandlerOrService::handler(handler),
        )
    }

    /// Creates a route for every method. If another route has the same pattern and a specific method, that route gets
    /// the requests with its method.
    #[track_caller]
    pub fn any<Args, H: Handler<Args>>(pattern: impl Into<String>, handler: H) -> Self {
        Self::with_handler(
            Methods::Any,
            pattern.into(),
            handler.internal_data(Sealed),
            HandlerOrService::handler(handler),
        )
    }

    /// Creates a route that is served by a tower service. The service sees the whole URI, whereas a
    /// [mount](crate::Group::mount) removes its prefix.
    ///
    /// ```
    /// use std::convert::Infallible;
    /// use tower_trie::{Request, Response, Route, http::Method};
    ///
    /// async fn echo(req: Request) -> Result<Response, Infallible> {
    ///     Ok(Response::new(req.into_body()))
    /// }
    ///
    /// let route = Route::service(Method::POST, "/echo", tower::service_fn(echo));
    /// ```
    #[track_caller]
    #[doc(alias = "route_service")]
    pub fn service(method: Method, pattern: impl Into<String>, service: impl HttpService) -> Self {
        let target = RouteTarget::Leaf(HandlerOrService::route_service(service));
        Self::with_target(Methods::Listed([method].into()), pattern.into(), target)
    }

    /// Creates a route that sends requests with any method to a tower service. It combines [`service`](Self::service)
    /// and [`any`](Self::any).
    #[track_caller]
    pub fn any_service(pattern: impl Into<String>, service: impl HttpService) -> Self {
        let target = RouteTarget::Leaf(HandlerOrService::route_service(service));
        Self::with_target(Methods::Any, pattern.into(), target)
    }

    /// Creates a route that redirects every method to `to`: a path from the router's root, or an `http` or `https` URL.
    ///
    /// Parameters in the path of `to` are filled from this route's parameters. If a value is not valid for its
    /// parameter in `to`, the response is a 404. The request's query is appended to the destination, except for the
    /// keys that are already in the query of `to`.
    ///
    /// `Router::new` fails unless `status` is 301, 302, 303, 307 or 308.
    ///
    /// ```
    /// use tower_trie::{Route, http::StatusCode};
    ///
    /// // `/blog/7?page=2` leads to `/posts/7?page=2`.
    /// let moved = Route::redirect("/blog/{id}", "/posts/{id}", StatusCode::PERMANENT_REDIRECT);
    /// ```
    #[track_caller]
    pub fn redirect(pattern: impl Into<String>, to: impl Into<String>, status: StatusCode) -> Self {
        let target = RouteTarget::Redirect(Destination::Path(to.into()), status);
        Self::with_target(Methods::Any, pattern.into(), target)
    }

    /// Creates a [`redirect`](Self::redirect) to the route called `name`. Give the full name, including the name
    /// prefixes of the destination's groups.
    ///
    /// Suppose that the redirect route is restricted to a host, and the destination route is not. If that host has its
    /// own route for the destination's path, the path alone would lead to the wrong route. The redirect then sends the
    /// client to the [`public_host`](crate::RouterBuilder::public_host).
    #[track_caller]
    pub fn redirect_to_name(
        pattern: impl Into<String>,
        name: impl Into<String>,
        status: StatusCode,
    ) -> Self {
        let target = RouteTarget::Redirect(Destination::Name(name.into()), status);
        Self::with_target(Methods::Any, pattern.into(), target)
    }

    /// Names the route, so that [`Router::url`](crate::Router::url) can make its URL. The
    /// [name prefixes](crate::Group::name) of its groups go in front of `name`.
    #[track_caller]
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.settings.set_name(name.into());
        self
    }

    /// Adds a condition that a request must meet to reach this route. The request must also meet the route's other
    /// conditions and the conditions of its [groups](crate::Group::when).
    ///
    /// A request that fails a condition is routed as if this route did not exist.
    ///
    /// ```
    /// use tower_trie::{Group, Route, When};
    ///
    /// let app = Group::new()
    ///     .get("/report", async || "as text")
    ///     .route(Route::get("/report", async || "as,csv").when(When::query("format", "csv")));
    /// ```
    #[track_caller]
    #[doc(alias = "guard")]
    pub fn when(mut self, condition: When) -> Self {
        self.settings.add_condition(condition);
        self
    }

    /// Adds a layer around this route alone. The layer runs after the groups' layers, and after any layers that were
    /// added to this route earlier.
    pub fn layer(mut self, layer: impl IntoLayer) -> Self {
        self.settings.layers.push(ErasedLayer::new(None, layer));
        self
    }

    /// Adds a [`layer`](Self::layer) that the route listing shows by this name.
    pub fn layer_named(mut self, name: impl Into<String>, layer: impl IntoLayer) -> Self {
        self.settings.layers.push(ErasedLayer::new(Some(name.into()), layer));
        self
    }

    /// Skips the groups' layers [with this name](crate::Group::layer_named) for this route. `Router::new` fails if
    /// there is no such layer.
    #[track_caller]
    #[doc(alias = "withoutMiddleware")]
    pub fn without_layer(mut self, name: impl Into<String>) -> Self {
        self.settings.skipped_layer_names.push(Located::here(name.into()));
        self
    }

    /// Attaches a value to this route, in place of any value of the same type that its [groups](crate::Group::data)
    /// have.
    ///
    /// ```
    /// use tower_trie::{BodyLimit, Route};
    ///
    /// let upload = Route::post("/notes", async |text: String| text).data(BodyLimit(64 << 10));
    /// ```
    #[track_caller]
    pub fn data<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.settings.add_data(value);
        self
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { methods, pattern, .. } = self;
        f.debug_struct("Route")
            .field("methods", methods)
            .field("pattern", &pattern.value)
            .finish_non_exhaustive()
    }
}
