//! The public type `Group`: a tree of routes, layers and other groups.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use tower::BoxError;

use super::settings::set_once;
use super::{
    ErasedLayer, Handler, HandlerOrService, IntoLayer, Located, Methods, Route, RouteTarget,
    SharedSettings,
};
use crate::matcher::condition::When;
use crate::message::{IntoResponse, Rejection, Request};
use crate::stack::{ErrorFormat, FormatErrorsHook, HttpService, OnErrorHook};
use crate::table::RouteInfo;

/// The maximum depth of nested groups. Compiling a group and dropping a group are both recursive, so this limit
/// prevents a stack overflow.
const MAX_DEPTH: usize = 64;

/// A collection of routes, layers and other groups, which [`Router::new`](crate::Router::new) compiles into a router.
///
/// A group is a plain value: a function can return one, and it can be cloned and nested in another. The order of calls
/// does not matter, except among layers, where the first that is added is the outermost. No method panics.
/// `Router::new` reports every mistake, with the line that made it.
///
/// ```
/// use tower_trie::http::StatusCode;
/// use tower_trie::{Group, Router};
///
/// let api = Group::new()
///     .layer(tower::limit::ConcurrencyLimitLayer::new(100))
///     .get("/users", async || "[]")
///     .fallback(async || (StatusCode::NOT_FOUND, "no such endpoint"));
/// let router = Router::new(Group::new().get("/", async || "home").nest("/api", api))?;
/// assert_eq!(router.routes().len(), 2);
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone)]
#[must_use = "a group does nothing until a router is built from it"]
pub struct Group {
    pub(crate) location: &'static Location<'static>,
    pub(crate) routes: Vec<Route>,
    /// The nested groups, each with its prefix.
    pub(crate) children: Vec<(Located<String>, Group)>,
    pub(crate) settings: SharedSettings,
    pub(crate) host: Option<Located<String>>,
    pub(crate) fallback: Option<Located<HandlerOrService>>,
    pub(crate) not_allowed_handler: Option<Located<HandlerOrService>>,
    pub(crate) on_error: Option<Located<OnErrorHook>>,
    pub(crate) format_errors: Option<Located<FormatErrorsHook>>,
    /// How many levels of groups are inside this one.
    nesting_depth: usize,
}

macro_rules! method_routes {
    ($($name:ident $methods:literal),*) => {$(
        #[doc = concat!("Adds a route for ", $methods, ".")]
        ///
        /// [`Handler`] says which functions and closures can serve it. To give the route a name or layers of its own,
        /// use [`route`](Self::route).
        #[track_caller]
        pub fn $name<Args>(self, pattern: impl Into<String>, handler: impl Handler<Args>) -> Self {
            self.route(Route::$name(pattern, handler))
        }
    )*};
}

impl Group {
    /// Creates an empty group.
    #[track_caller]
    pub fn new() -> Self {
        Self {
            location: Location::caller(),
            routes: Vec::new(),
            children: Vec::new(),
            settings: SharedSettings::default(),
            host: None,
            fallback: None,
            not_allowed_handler: None,
            on_error: None,
            format_errors: None,
            nesting_depth: 0,
        }
    }

    method_routes! {
        get "GET, which also serves HEAD", post "POST", put "PUT", patch "PATCH", delete "DELETE",
        head "HEAD", options "OPTIONS", any "every method that has no route of its own at this pattern"
    }

    /// Adds a [`Route`], which can have a name, conditions, layers or `data` of its own.
    ///
    /// ```
    /// use tower_trie::{Group, Route, Router};
    ///
    /// let app = Group::new().route(Route::get("/users/{id}", async || "a user").name("user"));
    /// assert_eq!(Router::new(app)?.url("user", [("id", 7)])?, "/users/7");
    /// # Ok::<(), tower::BoxError>(())
    /// ```
    pub fn route(mut self, route: Route) -> Self {
        self.routes.push(route);
        self
    }

    /// Adds another group under a path prefix. The prefix can contain parameters, and must not end in a slash.
    ///
    /// The prefix and each pattern are concatenated: under `/api`, the pattern `""` is `/api` and `"/"` is `/api/`.
    /// Handlers see the whole URI. Only a [`mount`](Self::mount) strips its prefix.
    ///
    /// If the nested group has layers, requests under the prefix stay in that group, so that they cannot bypass the
    /// layers. A less specific route outside the group, such as `/{*page}` or a mount at `/`, gets none of those
    /// requests. They reach an outer group's fallback only after passing the layers.
    ///
    /// ```
    /// use tower_trie::typed::Path;
    /// use tower_trie::Group;
    ///
    /// let members = Group::new().get("/members", async |Path(org): Path<String>| format!("members of {org}"));
    /// // Serves `GET /orgs/acme/members`.
    /// let app = Group::new().nest("/orgs/{org}", members);
    /// ```
    #[track_caller]
    #[doc(alias = "group", alias = "party", alias = "scope", alias = "prefix")]
    pub fn nest(self, prefix: impl Into<String>, group: Group) -> Self {
        self.add_child(Located::here(prefix.into()), group)
    }

    /// Adds another group with no prefix. That group's layers, `data` and name apply only to its own routes.
    ///
    /// ```
    /// use tower::limit::ConcurrencyLimitLayer;
    /// use tower_trie::Group;
    ///
    /// let slow = Group::new().layer(ConcurrencyLimitLayer::new(2)).get("/export", async || "everything");
    /// let app = Group::new().get("/", async || "not limited").merge(slow);
    /// ```
    #[track_caller]
    pub fn merge(self, group: Group) -> Self {
        self.nest("", group)
    }

    pub(super) fn add_child(mut self, prefix: Located<String>, group: Group) -> Self {
        if group.nesting_depth < MAX_DEPTH {
            self.nesting_depth = self.nesting_depth.max(group.nesting_depth + 1);
            self.children.push((prefix, group));
        } else {
            // Drop the group, so that the tree never gets deeper than `MAX_DEPTH`.
            let value = format!(
                "groups are more than {MAX_DEPTH} deep at `{}`; add them side by side to one group",
                prefix.value
            );
            self.settings.declaration_errors.push(Located { value, ..prefix });
        }
        self
    }

    /// Sends every request for `prefix` or a path under it to a tower service, which sees the URI without the prefix.
    ///
    /// A more specific route under the prefix still gets its own requests.
    ///
    /// ```
    /// use tower_trie::{Group, Router};
    ///
    /// let legacy = axum::Router::new().route("/status", axum::routing::get(async || "up"));
    /// // Serves `GET /v1/status`.
    /// let router = Router::new(Group::new().mount("/v1", legacy))?;
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    #[track_caller]
    #[doc(alias = "nest_service")]
    pub fn mount(self, prefix: impl Into<String>, service: impl HttpService) -> Self {
        let target = RouteTarget::Leaf(HandlerOrService::mount(service));
        self.route(Route::with_target(Methods::Mount, prefix.into(), target))
    }

    /// Adds a layer around everything in this group. A request passes the layers in the order that they were added.
    ///
    /// The routes share one instance of the layer's service, so a concurrency limit of 4 admits 4 requests in all, and
    /// not 4 for each route.
    ///
    /// The layer also runs for some requests that end in a 404 or a 405. The manual's page on
    /// [middleware](crate::manual::reference::middleware) says which ones.
    ///
    /// ```
    /// use tower::limit::ConcurrencyLimitLayer;
    /// use tower::load_shed::LoadShedLayer;
    /// use tower_trie::Group;
    ///
    /// let api = Group::new()
    ///     .layer(LoadShedLayer::new()) // runs first
    ///     .layer(ConcurrencyLimitLayer::new(4))
    ///     .get("/users", async || "[]");
    /// ```
    #[doc(alias = "use", alias = "middleware")]
    pub fn layer(mut self, layer: impl IntoLayer) -> Self {
        self.settings.layers.push(ErasedLayer::new(None, layer));
        self
    }

    /// Adds a [`layer`](Self::layer) with a name. The route listing shows that name, and a route or an inner group can
    /// skip the layer with `without_layer`.
    ///
    /// ```
    /// use tower::limit::ConcurrencyLimitLayer;
    /// use tower_trie::{Group, Route};
    ///
    /// let app = Group::new()
    ///     .layer_named("limit", ConcurrencyLimitLayer::new(100))
    ///     .get("/users", async || "[]")
    ///     .route(Route::get("/health", async || "up").without_layer("limit"));
    /// ```
    pub fn layer_named(mut self, name: impl Into<String>, layer: impl IntoLayer) -> Self {
        self.settings.layers.push(ErasedLayer::new(Some(name.into()), layer));
        self
    }

    /// Gives each route and mount in this group a layer of its own, which `make` creates when `Router::new` runs.
    ///
    /// Among the group's other layers, these layers run in the order of the calls, as with `layer`. They do not run for
    /// a request that matches no route, so do not rely on them to guard a fallback.
    ///
    /// ```
    /// use tower::limit::ConcurrencyLimitLayer;
    /// use tower_trie::{Group, Route};
    ///
    /// struct Slots(usize);
    ///
    /// let app = Group::new()
    ///     .layer_each(|route| ConcurrencyLimitLayer::new(route.data::<Slots>().map_or(100, |slots| slots.0)))
    ///     .get("/users", async || "[]")
    ///     .route(Route::get("/export", async || "everything").data(Slots(2)));
    /// ```
    #[doc(alias = "route_layer")]
    pub fn layer_each<L: IntoLayer>(
        mut self,
        make: impl FnMut(&RouteInfo) -> L + Send + 'static,
    ) -> Self {
        self.settings.layers.push(ErasedLayer::per_route(make));
        self
    }

    /// Skips the outer groups' layers [with this name](Self::layer_named) for everything in this group. `Router::new`
    /// fails if there is no such layer.
    #[track_caller]
    #[doc(alias = "withoutMiddleware")]
    pub fn without_layer(mut self, name: impl Into<String>) -> Self {
        self.settings.skipped_layer_names.push(Located::here(name.into()));
        self
    }

    /// Attaches state or metadata, which [`Data`](crate::typed::Data) and [`RequestExt::data`](crate::RequestExt::data)
    /// find by its type.
    ///
    /// Every route and group inside this group inherits the value, unless it has its own value of the same type. The
    /// value is shared and never cloned, so you do not need to wrap it in an `Arc`.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicU64, Ordering};
    /// use tower_trie::Group;
    /// use tower_trie::typed::Data;
    ///
    /// struct Visits(AtomicU64);
    ///
    /// async fn visit(Data(visits): Data<Visits>) -> String {
    ///     visits.0.fetch_add(1, Ordering::Relaxed).to_string()
    /// }
    ///
    /// let app = Group::new().data(Visits(AtomicU64::new(0))).get("/", visit);
    /// ```
    #[track_caller]
    #[doc(alias = "with_state", alias = "state")]
    pub fn data<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.settings.add_data(value);
        self
    }

    /// Sets the handler for requests under this group's prefix that match no route. The handler chooses the status.
    ///
    /// Once a group has a fallback, a less specific route outside the group, such as a mount at `/`, gets no request
    /// under the group's prefix.
    ///
    /// ```
    /// use tower_trie::Group;
    /// use tower_trie::http::{StatusCode, Uri};
    ///
    /// let app = Group::new().fallback(async |uri: Uri| (StatusCode::NOT_FOUND, format!("nothing at {}", uri.path())));
    /// ```
    #[track_caller]
    #[doc(alias = "not_found", alias = "NoRoute")]
    pub fn fallback<Args>(mut self, handler: impl Handler<Args>) -> Self {
        let leaf = HandlerOrService::fallback(handler);
        set_once(&mut self.fallback, leaf, "fallback", &mut self.settings.declaration_errors);
        self
    }

    /// Sets a tower service as the group's [`fallback`](Self::fallback). The service sees the whole URI.
    #[track_caller]
    pub fn fallback_service(mut self, service: impl HttpService) -> Self {
        let leaf = HandlerOrService::fallback_service(service);
        set_once(&mut self.fallback, leaf, "fallback", &mut self.settings.declaration_errors);
        self
    }

    /// Sets the handler for requests whose path matches a route, but whose method does not. The default is a 405 with
    /// an empty body.
    ///
    /// The handler chooses the status, and the router adds the `Allow` header.
    ///
    /// ```
    /// use tower_trie::Group;
    /// use tower_trie::http::{Method, StatusCode};
    ///
    /// let app = Group::new()
    ///     .get("/users", async || "[]")
    ///     .method_not_allowed(async |method: Method| (StatusCode::METHOD_NOT_ALLOWED, format!("no {method} here")));
    /// ```
    #[track_caller]
    #[doc(alias = "NoMethod")]
    pub fn method_not_allowed<Args>(mut self, handler: impl Handler<Args>) -> Self {
        let leaf = HandlerOrService::not_allowed(handler);
        set_once(
            &mut self.not_allowed_handler,
            leaf,
            "method_not_allowed",
            &mut self.settings.declaration_errors,
        );
        self
    }

    /// Sets the function that turns the error of a layer or a tower service into a response.
    ///
    /// The function applies to every request for this group, even if the failing layer belongs to an outer group. If
    /// several nested groups set one, the innermost is used. The default is `Rejection::from(error)`. A handler's `Err`
    /// is already a response, so it is not passed to this function.
    ///
    /// ```
    /// use tower_trie::http::StatusCode;
    /// use tower_trie::{Group, Rejection};
    ///
    /// let app = Group::new().on_error(|error| match error.is::<std::io::Error>() {
    ///     true => Rejection::new(StatusCode::SERVICE_UNAVAILABLE, "try again later"),
    ///     false => Rejection::from(error),
    /// });
    /// ```
    #[track_caller]
    pub fn on_error<R: IntoResponse>(
        mut self,
        respond: impl Fn(BoxError) -> R + Send + Sync + 'static,
    ) -> Self {
        let hook = OnErrorHook(Arc::new(move |error| respond(error).into_response()));
        set_once(&mut self.on_error, hook, "on_error", &mut self.settings.declaration_errors);
        self
    }

    /// Sets the function that formats this group's error responses, for example as JSON.
    ///
    /// The function receives every [`Rejection`] or error that a handler or layer produces. It also receives the
    /// router's own errors, such as 404s and 405s. Headers such as `Allow` are kept. A response that you built yourself
    /// is not changed.
    ///
    /// If several nested groups set a function, the innermost is used. A mounted router inherits the function. It does
    /// not matter whether you call this method before or after `layer`.
    ///
    /// If the function returns `impl IntoResponse`, add `+ use<>` to that type, to say that the response does not
    /// borrow the rejection.
    ///
    /// ```
    /// use tower_trie::http::StatusCode;
    /// use tower_trie::{Group, Rejection, RejectionKind, problem_json};
    ///
    /// let api = Group::new().format_errors(problem_json);
    ///
    /// let strict = Group::new().format_errors(|rejection: &Rejection| match rejection.kind() {
    ///     RejectionKind::JsonShape => problem_json(&rejection.clone().with_status(StatusCode::UNPROCESSABLE_ENTITY)),
    ///     _ => problem_json(rejection),
    /// });
    /// ```
    ///
    /// A rejection with a 5xx status displays only its reason phrase, and its [`cause`](Rejection::cause) is logged.
    #[track_caller]
    #[doc(alias = "HTTPErrorHandler", alias = "error_handler")]
    pub fn format_errors<R: IntoResponse>(
        mut self,
        format: impl Fn(&Rejection) -> R + Send + Sync + 'static,
    ) -> Self {
        let format = ErrorFormat(Arc::new(move |rejection| format(rejection).into_response()));
        let hook = FormatErrorsHook::Plain(format);
        set_once(
            &mut self.format_errors,
            hook,
            "format_errors",
            &mut self.settings.declaration_errors,
        );
        self
    }

    /// Like [`format_errors`](Self::format_errors), but `format` also receives a value that `read` takes from the
    /// request, such as a request ID.
    ///
    /// The request is no longer available when an error occurs, so `read` is called in advance. It runs each time a
    /// request enters a layer or the handler, so it should be quick. It also runs for requests that match no route.
    ///
    /// ```
    /// use tower_trie::{Group, Request, problem_json};
    ///
    /// let id = |req: &Request| Some(req.headers().get("x-request-id")?.to_str().ok()?.to_owned());
    /// let api = Group::new().format_errors_with(id, |rejection, id| {
    ///     problem_json(&rejection.clone().with_member("request_id", id.clone()))
    /// });
    /// ```
    #[track_caller]
    pub fn format_errors_with<T: Send + Sync + 'static, R: IntoResponse>(
        mut self,
        read: impl Fn(&Request) -> T + Send + Sync + 'static,
        format: impl Fn(&Rejection, &T) -> R + Send + Sync + 'static,
    ) -> Self {
        let format = Arc::new(format);
        let hook = FormatErrorsHook::ReadsRequest(Arc::new(move |request| {
            let (format, value) = (format.clone(), read(request));
            ErrorFormat(Arc::new(move |rejection| format(rejection, &value).into_response()))
        }));
        set_once(
            &mut self.format_errors,
            hook,
            "format_errors",
            &mut self.settings.declaration_errors,
        );
        self
    }

    /// Puts `prefix` in front of the name of every named route in this group.
    ///
    /// ```
    /// use tower_trie::{Group, Route, Router};
    ///
    /// let admin = Group::new().name("admin.").route(Route::get("/users/{id}", async || {}).name("user"));
    /// let router = Router::new(Group::new().nest("/admin", admin))?;
    /// assert_eq!(router.url("admin.user", [("id", 7)])?, "/admin/users/7");
    /// # Ok::<(), tower::BoxError>(())
    /// ```
    #[track_caller]
    pub fn name(mut self, prefix: impl Into<String>) -> Self {
        self.settings.set_name(prefix.into());
        self
    }

    /// Serves this group only for a host, such as `api.example.com` or `{tenant}.example.com`.
    ///
    /// The host's parameters are in lower case, and come before those of the path.
    ///
    /// ```
    /// use tower_trie::Group;
    /// use tower_trie::typed::Path;
    ///
    /// let tenants = Group::new().host("{tenant}.example.com").get("/", async |Path(tenant): Path<String>| tenant);
    /// let app = Group::new().get("/", async || "any other host").merge(tenants);
    /// ```
    #[track_caller]
    #[doc(alias = "domain", alias = "subdomain")]
    pub fn host(mut self, pattern: impl Into<String>) -> Self {
        set_once(&mut self.host, pattern.into(), "host", &mut self.settings.declaration_errors);
        self
    }

    /// Adds a condition that a request must meet to reach this group. If the group has several conditions, a request
    /// must meet all of them.
    ///
    /// A request that fails a condition is routed as if the group's routes, mounts and fallback did not exist.
    ///
    /// ```
    /// use tower_trie::{Group, When};
    ///
    /// let v2 = Group::new().when(When::header("api-version", "2")).get("/users", async || "new");
    /// let api = Group::new().get("/users", async || "old").merge(v2);
    /// ```
    #[track_caller]
    #[doc(alias = "guard")]
    pub fn when(mut self, condition: When) -> Self {
        self.settings.add_condition(condition);
        self
    }
}

impl Default for Group {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let groups: Vec<_> =
            self.children.iter().map(|(prefix, group)| (&prefix.value, group)).collect();
        f.debug_struct("Group")
            .field("routes", &self.routes)
            .field("groups", &groups)
            .finish_non_exhaustive()
    }
}
