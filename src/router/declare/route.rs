//! One route.

use std::fmt;

use http::{Method, StatusCode};
use smallvec::SmallVec;

use super::{ErasedLayer, Handler, HttpLayer, LeafService, Located, SharedSettings, TakesInput};
use crate::extract::arguments::Signature;
use crate::matcher::condition::When;
use crate::stack::HttpService;
use crate::table::Need;

/// A route that needs more than [`Group::get`](crate::Group::get) and its kin offer: a name,
/// conditions, layers or `data` of its own, an unusual method, a service, or a redirect.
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
    /// Those of its handler, or of the handlers of the router that it mounts.
    pub(crate) needs: Vec<Need>,
    pub(crate) common: SharedSettings,
}

#[derive(Clone, Debug)]
pub(crate) enum Methods {
    Listed(SmallVec<[Method; 1]>),
    Any,
    Mount,
}

#[derive(Clone)]
pub(crate) enum RouteTarget {
    Leaf(LeafService),
    Redirect(Destination, StatusCode),
}

#[derive(Clone)]
pub(crate) enum Destination {
    Path(String),
    Name(String),
}

macro_rules! method_constructors {
    ($($name:ident $method:ident),*) => {$(
        #[doc = concat!("A route for ", stringify!($method), ".")]
        #[track_caller]
        pub fn $name<Args>(pattern: impl Into<String>, handler: impl Handler<Args>) -> Self {
            Self::new(Method::$method, pattern, handler)
        }
    )*};
}

impl Route {
    #[track_caller]
    pub(crate) fn declare(methods: Methods, pattern: String, target: RouteTarget) -> Self {
        Self {
            methods,
            pattern: Located::here(pattern),
            target,
            needs: Vec::new(),
            common: SharedSettings::default(),
        }
    }

    #[track_caller]
    fn with_handler<Args, H: Handler<Args>>(methods: Methods, pattern: String, handler: H) -> Self {
        Self::declare(methods, pattern, RouteTarget::Leaf(LeafService::handler(handler)))
            .signed(&H::SIGNATURE)
    }

    /// Records what the handler's type says about it. This is not generic, so it is compiled only once.
    #[track_caller]
    fn signed(mut self, handler: &Signature) -> Self {
        self.needs = self.common.needs_of(handler);
        if let Some(argument) = handler.needs().first_input {
            self.common.hooks.insert(TakesInput(argument));
        }
        (handler.add_hooks)(&mut self.common.hooks);
        self
    }

    /// A route for any one method, such as `PROPFIND`.
    #[track_caller]
    pub fn new<Args>(
        method: Method,
        pattern: impl Into<String>,
        handler: impl Handler<Args>,
    ) -> Self {
        Self::on([method], pattern, handler)
    }

    method_constructors!(get GET, post POST, put PUT, patch PATCH, delete DELETE, head HEAD, options OPTIONS);

    /// A route for several methods. They share its name and its layers, and are listed one by one.
    #[track_caller]
    #[doc(alias = "match")]
    pub fn on<Args>(
        methods: impl IntoIterator<Item = Method>,
        pattern: impl Into<String>,
        handler: impl Handler<Args>,
    ) -> Self {
        let methods = Methods::Listed(methods.into_iter().collect());
        Self::with_handler(methods, pattern.into(), handler)
    }

    /// A route for every method that no other route of its shape takes.
    #[track_caller]
    pub fn any<Args>(pattern: impl Into<String>, handler: impl Handler<Args>) -> Self {
        Self::with_handler(Methods::Any, pattern.into(), handler)
    }

    /// A route to a tower service. Unlike a [mount](crate::Group::mount), it sees the whole URI.
    #[track_caller]
    #[doc(alias = "route_service")]
    pub fn service(method: Method, pattern: impl Into<String>, service: impl HttpService) -> Self {
        Self::declare(
            Methods::Listed([method].into()),
            pattern.into(),
            RouteTarget::Leaf(LeafService::service(service)),
        )
    }

    /// Like [`service`](Self::service), for every method that no other route of its shape takes.
    #[track_caller]
    pub fn any_service(pattern: impl Into<String>, service: impl HttpService) -> Self {
        Self::declare(
            Methods::Any,
            pattern.into(),
            RouteTarget::Leaf(LeafService::service(service)),
        )
    }

    /// Redirects every method to `to`: a path from the router's root, or an `http` or `https` URL.
    ///
    /// Parameters in the path of `to` are filled from this route's, and values that cannot fill them make a 404.
    /// The request's query is kept, but for the keys that `to` has.
    #[track_caller]
    pub fn redirect(pattern: impl Into<String>, to: impl Into<String>, status: StatusCode) -> Self {
        Self::declare(
            Methods::Any,
            pattern.into(),
            RouteTarget::Redirect(Destination::Path(to.into()), status),
        )
    }

    /// Like [`redirect`](Self::redirect), to the route with this whole name.
    ///
    /// If this route has a host that would take the URL from a destination with no host, the redirect leads to
    /// [`public_host`](crate::RouterBuilder::public_host).
    #[track_caller]
    pub fn redirect_to_name(
        pattern: impl Into<String>,
        name: impl Into<String>,
        status: StatusCode,
    ) -> Self {
        Self::declare(
            Methods::Any,
            pattern.into(),
            RouteTarget::Redirect(Destination::Name(name.into()), status),
        )
    }

    /// Names the route for [`Router::url`](crate::Router::url), after the
    /// [prefixes](crate::Group::name) of its groups.
    #[track_caller]
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.common.set_name(name.into());
        self
    }

    /// Serves only requests that meet this condition, its others and those of its
    /// [groups](crate::Group::when). For any other request the route is not there.
    #[track_caller]
    #[doc(alias = "guard")]
    pub fn when(mut self, condition: When) -> Self {
        self.common.add_condition(condition);
        self
    }

    /// Adds a layer, inside those of the groups and those added before it.
    pub fn layer(mut self, layer: impl HttpLayer) -> Self {
        self.common.layers.push(ErasedLayer::new(None, layer));
        self
    }

    /// Adds a layer that the listing shows by this name.
    pub fn layer_named(mut self, name: impl Into<String>, layer: impl HttpLayer) -> Self {
        self.common.layers.push(ErasedLayer::new(Some(name.into()), layer));
        self
    }

    /// Opts out of the groups' layers [of this name](crate::Group::layer_named).
    #[track_caller]
    #[doc(alias = "withoutMiddleware")]
    pub fn without_layer(mut self, name: impl Into<String>) -> Self {
        self.common.without.push(Located::here(name.into()));
        self
    }

    /// Attaches a value, in place of any of its type that the [groups](crate::Group::data) have.
    #[track_caller]
    pub fn data<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.common.add_data(value);
        self
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut route = f.debug_struct("Route");
        route
            .field("methods", &self.methods)
            .field("pattern", &self.pattern.value)
            .finish_non_exhaustive()
    }
}
