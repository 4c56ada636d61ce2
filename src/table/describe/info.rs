//! Holds what was declared for one endpoint: its pattern, method, name, data and layers.

use std::any::TypeId;
use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use http::Method;

use super::{DataList, DataType, LayerInfo, Need};
use crate::matcher::condition::{Condition, Conditions};
use crate::matcher::pattern::Pattern;

/// A description of a route: its method, pattern, name, data and layers.
///
/// [`Router::routes`](crate::Router::routes) lists every route, and [`RequestExt::route`](crate::RequestExt::route)
/// returns the one that a request matched. Cloning is cheap.
///
/// ```
/// use tower_trie::{Group, Route, Router};
///
/// struct Scope(&'static str);
///
/// let user = Route::get("/users/{id}", async || {}).name("user").data(Scope("read"));
/// let router = Router::new(Group::new().nest("/api", Group::new().route(user)))?;
///
/// let route = router.routes().next().unwrap();
/// assert_eq!(route.to_string(), "GET /api/users/{id}");
/// assert_eq!(route.name(), Some("user"));
/// assert_eq!(route.data::<Scope>().unwrap().0, "read");
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone)]
pub struct RouteInfo {
    /// The names of the host parameters, followed by the names of the path parameters. Routes that have the same
    /// parameter names share one list.
    pub(crate) params: Arc<[Box<str>]>,
    pub(crate) kind: EndpointKind,
    /// `true` if `details.internal_data` has a `format_errors` function. Every request checks this, so it is stored
    /// here to save a lookup.
    pub(crate) has_error_format: bool,
    pub(crate) details: Arc<EndpointDetails>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum EndpointKind {
    Route,
    Mount,
    /// A group's 404, 405 or fallback, which handles requests that match no route.
    Group,
}

/// The kind of service that an endpoint passes its requests to.
#[derive(Clone)]
pub(crate) enum EndpointTarget {
    Handler,
    Redirect,
    /// Any other tower service. It might wrap a router, but this crate cannot detect that.
    Service,
    /// A service that can validate its own configuration. `Router::new` calls this function to do so. An `Err` holds a
    /// message that says what to fix.
    CheckedService(Arc<dyn Fn() -> Result<(), String> + Send + Sync>),
    Router(Arc<RouterSummary>),
}

/// The facts that an outer router needs to know about a router that it mounts. The summary holds no reference to the
/// mounted router, so that router can be dropped when a `Reloadable` replaces it.
pub(crate) struct RouterSummary {
    /// The types of all `data` in the router, and in the routers inside it.
    pub(crate) data_types: Vec<DataType>,
    /// The types of `data` that no handler of the mounted router takes as an argument. Such a value might be intended
    /// for a layer instead.
    pub(crate) data_for_layers: Vec<DataType>,
    /// The requirements of the mounted router's handlers that the outer router must check, such as a `Data<T>` whose
    /// value the outer router is expected to supply.
    pub(crate) needs_for_outer_router: Vec<Need>,
}

impl EndpointTarget {
    pub(crate) fn is_service(&self) -> bool {
        !matches!(self, Self::Handler | Self::Redirect)
    }

    pub(crate) fn router(&self) -> Option<&RouterSummary> {
        if let Self::Router(router) = self { Some(router) } else { None }
    }

    pub(crate) fn needs_for_outer_router(&self) -> Vec<Need> {
        self.router().map(|router| router.needs_for_outer_router.clone()).unwrap_or_default()
    }
}

/// The part of a [`RouteInfo`] that its clones share.
pub(crate) struct EndpointDetails {
    pub(crate) method: Option<Method>,
    pub(crate) host: Option<Arc<str>>,
    pub(crate) host_pattern: Option<Arc<Pattern>>,
    pub(crate) pattern: Box<str>,
    pub(crate) name: Option<Box<str>>,
    pub(crate) handler_name: &'static str,
    pub(crate) target: EndpointTarget,
    pub(crate) conditions: Conditions,
    pub(crate) layers: Arc<[LayerInfo]>,
    /// The types that the handler takes, for `RouteInfo::takes`.
    pub(crate) argument_types: Box<[TypeId]>,
    pub(crate) data: DataList,
    /// Values that this crate attaches to the endpoint for its own use, such as the error formatter.
    pub(crate) internal_data: DataList,
    pub(crate) location: &'static Location<'static>,
    pub(crate) group_id: u32,
    /// The number of parameters in the host pattern.
    pub(crate) host_param_count: usize,
    /// A mask in which bit `n` is set if path parameter `n` is a catch-all.
    pub(crate) catch_all_mask: u32,
    /// A mask in which bit `n` is set if path parameter `n` has no constraint.
    pub(crate) unconstrained_mask: u32,
    /// `true` if this endpoint might pass the request's path to a file server. That applies to a route with a
    /// catch-all, a mount and a user's fallback. A file server reads `/admin%2Fsecret` as `/admin/secret`, so the
    /// router responds with a 400 if that second path belongs to a different route.
    pub(crate) needs_ambiguity_check: bool,
    /// The axum adapter computes some values from this route's pattern. It caches them here, so that it computes them
    /// only once.
    #[cfg(feature = "axum")]
    pub(crate) axum_adapter_cache: std::sync::OnceLock<Box<dyn std::any::Any + Send + Sync>>,
}

impl RouteInfo {
    /// Returns the route's pattern as it was written, including the prefixes of its groups. For a mount, returns the
    /// prefix at which it is mounted.
    pub fn pattern(&self) -> &str {
        &self.details.pattern
    }

    /// Returns the route's method, or `None` for a route or mount that accepts every method.
    pub fn method(&self) -> Option<&Method> {
        self.details.method.as_ref()
    }

    /// Returns the route's name, including the name prefixes of its groups.
    pub fn name(&self) -> Option<&str> {
        self.details.name.as_deref()
    }

    /// Returns the route's host pattern as it was written, if it has one.
    pub fn host(&self) -> Option<&str> {
        self.details.host.as_deref()
    }

    /// Returns the [conditions](crate::When) of the route and of its groups. They are not in the order of declaration.
    ///
    /// ```
    /// use tower_trie::{Condition, Group, Router, When};
    ///
    /// let router = Router::new(Group::new().when(When::has_header("X-Beta")).get("/", async || {}))?;
    /// let route = router.routes().next().unwrap();
    /// assert!(route.conditions().eq([Condition::Header { name: "x-beta", value: None }]));
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    pub fn conditions(&self) -> impl Iterator<Item = Condition<'_>> {
        self.details.conditions.iter()
    }

    /// Returns `true` if this is a [mounted](crate::Group::mount) service.
    pub fn is_mount(&self) -> bool {
        self.kind == EndpointKind::Mount
    }

    /// Returns the route's `data` value of type `T`. If the route itself has no such value, returns the value from the
    /// innermost enclosing group that has one.
    pub fn data<T: 'static>(&self) -> Option<&T> {
        self.details.data.get()
    }

    /// Returns every `data` value of type `T`, from the outermost group's to the route's own.
    ///
    /// ```
    /// use tower_trie::{Group, Route, Router};
    ///
    /// struct Role(&'static str);
    ///
    /// let audit = Route::get("/audit", async || {}).data(Role("auditor"));
    /// let router = Router::new(Group::new().data(Role("staff")).route(audit))?;
    /// let route = router.routes().next().unwrap();
    /// assert!(route.all_data::<Role>().map(|role| role.0).eq(["staff", "auditor"]));
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    pub fn all_data<T: 'static>(&self) -> impl Iterator<Item = &T> {
        self.details.data.all_of_type()
    }

    /// Returns the type names of the route's `data`. They come from [`std::any::type_name`], so use them only for
    /// display.
    pub fn data_types(&self) -> impl Iterator<Item = &'static str> {
        self.details.data.type_names()
    }

    /// Returns the type name of the route's handler or service. Use it only for display.
    pub fn handler(&self) -> &'static str {
        self.details.handler_name
    }

    /// Returns a label for each layer that a request passes after it is matched, outermost first. A
    /// [named](crate::Group::layer_named) layer is labelled with its name. A layer that was made from a function is
    /// labelled with the call, such as `provide(login)` or `before(check)`. Any other layer is labelled with its type.
    pub fn layers(&self) -> impl Iterator<Item = &str> {
        self.details.layers.iter().map(|layer| &*layer.label)
    }

    /// Returns `true` if the route's handler or one of its layers takes or provides a `T`.
    ///
    /// These rules decide what counts as taking a `T`. An argument takes its own type and every type in its
    /// [`Needs`](crate::typed::FromRequest::Needs). An argument of type `Provided<T>`, `Extension<T>` or `Axum<T>`
    /// takes `T`. A `Data<T>` argument does not count, since every request gets that value. An `Option` or a `Result`
    /// of a `T` does not count either, since the handler runs even when there is no `T`.
    ///
    /// Only layers from [`provide`](crate::middleware::provide), `around` and `provided_by` are considered, because
    /// other layers do not declare their types.
    ///
    /// ```
    /// use tower_trie::middleware::provide;
    /// use tower_trie::{Group, Rejection, Route, Router};
    ///
    /// #[derive(Clone)]
    /// struct User;
    ///
    /// let app = Group::new()
    ///     .layer_named("auth", provide(async || Ok::<_, Rejection>(User)))
    ///     .get("/notes", async || "mine")
    ///     .route(Route::post("/login", async || {}).without_layer("auth"));
    /// let router = Router::new(app)?;
    /// let open = router.routes().filter(|route| !route.takes::<User>());
    /// assert!(open.map(|route| route.pattern()).eq(["/login"]));
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    pub fn takes<T: 'static>(&self) -> bool {
        let signatures = self.details.layers.iter().filter_map(|layer| layer.signature.as_ref());
        let mut types = signatures
            .flat_map(|signature| &signature.taken_or_provided_types)
            .chain(&self.details.argument_types);
        types.any(|&taken| taken == TypeId::of::<T>())
    }

    /// Returns the file and line where the route was declared.
    pub fn location(&self) -> &'static Location<'static> {
        self.details.location
    }

    /// Returns `self` for a route or a mount, and `None` for a group's 404, 405 or fallback.
    pub(crate) fn as_route(&self) -> Option<&Self> {
        Some(self).filter(|endpoint| endpoint.kind != EndpointKind::Group)
    }

    /// Returns the layers that a request to this endpoint passes through. Layers from `layer_each` wrap only routes and
    /// mounts, so they are left out for a group's 404, 405 or fallback.
    pub(crate) fn effective_layers(&self) -> impl Iterator<Item = &LayerInfo> {
        self.details.layers.iter().filter(|layer| self.as_route().is_some() || !layer.is_per_route)
    }

    pub(crate) fn has_conditions(&self) -> bool {
        !self.details.conditions.is_empty()
    }

    /// Returns the text that stands for the route's method in listings and error messages. This is the method's name,
    /// or `ANY` for a route that accepts every method, or `MOUNT` for a mount.
    pub(crate) fn method_label(&self) -> &str {
        match self.method() {
            Some(method) => method.as_str(),
            None if self.is_mount() => "MOUNT",
            None => "ANY",
        }
    }
}

/// Prints the method, host, pattern and conditions, as in `GET /users/{id} when accepts text/csv`.
impl fmt::Display for RouteInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.method_label(), self.host().unwrap_or_default(), self.pattern())?;
        if self.has_conditions() {
            write!(f, " when {}", self.details.conditions)?;
        }
        Ok(())
    }
}

impl fmt::Debug for RouteInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RouteInfo")
            .field("method", &self.method())
            .field("host", &self.host())
            .field("pattern", &self.pattern())
            .field("conditions", &Vec::from_iter(self.conditions()))
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}
