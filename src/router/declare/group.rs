//! Routes, layers and other groups.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use tower::BoxError;

use super::{
    ErasedLayer, Handler, HttpLayer, LeafService, Located, Methods, Resource, Route, RouteTarget,
    SharedSettings, set_once,
};
use crate::matcher::condition::When;
use crate::message::{IntoResponse, Rejection, Request};
use crate::stack::{FormatErrorsHook, HttpService, OnErrorHook};
use crate::table::{Need, RouteInfo};

const MAX_DEPTH: usize = 64;

/// Routes, layers and other groups: a plain value that [`Router::new`](crate::Router::new) compiles.
///
/// The order of calls never matters, except that of the layers among themselves: the first added
/// is the outermost. No call panics; mistakes are reported when the router is built.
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
    /// Each with its prefix.
    pub(crate) children: Vec<(Located<String>, Group)>,
    pub(crate) common: SharedSettings,
    pub(crate) host: Option<Located<String>>,
    pub(crate) fallback: Option<Located<LeafService>>,
    /// The needs of the fallback's handler, or of the handlers of a router that is the fallback.
    pub(crate) fallback_needs: Vec<Need>,
    pub(crate) not_allowed: Option<Located<LeafService>>,
    pub(crate) not_allowed_needs: Vec<Need>,
    pub(crate) on_error: Option<Located<OnErrorHook>>,
    pub(crate) format_errors: Option<Located<FormatErrorsHook>>,
    /// How many levels of groups are inside this one.
    depth: usize,
}

macro_rules! method_routes {
    ($($name:ident $methods:literal),*) => {$(
        #[doc = concat!("Adds a route for ", $methods, ".")]
        #[track_caller]
        pub fn $name<Args>(self, pattern: impl Into<String>, handler: impl Handler<Args>) -> Self {
            self.route(Route::$name(pattern, handler))
        }
    )*};
}

impl Group {
    /// An empty group.
    #[track_caller]
    pub fn new() -> Self {
        Self {
            location: Location::caller(),
            routes: Vec::new(),
            children: Vec::new(),
            common: SharedSettings::default(),
            host: None,
            fallback: None,
            fallback_needs: Vec::new(),
            not_allowed: None,
            not_allowed_needs: Vec::new(),
            on_error: None,
            format_errors: None,
            depth: 0,
        }
    }

    method_routes! {
        get "GET, which also serves HEAD", post "POST", put "PUT", patch "PATCH", delete "DELETE",
        head "HEAD", options "OPTIONS", any "every method that no other route of its shape takes"
    }

    /// Adds a [`Route`], which can have a name, layers or `data` of its own.
    pub fn route(mut self, route: Route) -> Self {
        self.routes.push(route);
        self
    }

    /// Adds a group under a prefix, which may hold parameters and has no trailing slash.
    ///
    /// Prefix and pattern are concatenated: under `/api`, `""` is `/api` and `"/"` is `/api/`. The
    /// routes see the whole URI; only a [`mount`](Self::mount) strips its prefix.
    ///
    /// If the group has layers, it owns the prefix: a mount at `/` or a route such as `/{*page}` gets no request
    /// under it, and an outer fallback is reached there only through those layers.
    #[track_caller]
    #[doc(alias = "group", alias = "party", alias = "scope", alias = "prefix")]
    pub fn nest(self, prefix: impl Into<String>, group: Group) -> Self {
        self.adopt(Located::here(prefix.into()), group)
    }

    /// Adds a group with no prefix. Its layers, `data` and name stay with its own routes.
    #[track_caller]
    pub fn merge(self, group: Group) -> Self {
        self.nest("", group)
    }

    /// Adds the routes of a [`Resource`].
    pub fn resource(self, resource: Resource) -> Self {
        let (prefix, group) = resource.into_group();
        self.adopt(prefix, group)
    }

    pub(super) fn adopt(mut self, prefix: Located<String>, group: Group) -> Self {
        if group.depth < MAX_DEPTH {
            self.depth = self.depth.max(group.depth + 1);
            self.children.push((prefix, group));
        } else {
            // Leaving it out keeps every recursion over groups shallow, `Drop` included.
            let value = format!(
                "groups are more than {MAX_DEPTH} deep at `{}`; add them side by side to one group",
                prefix.value
            );
            self.common.mistakes.push(Located { value, ..prefix });
        }
        self
    }

    /// Hands every method at and under `prefix` to a tower service, which sees the URI without
    /// that prefix. Any route that ranks better is served first.
    #[track_caller]
    #[doc(alias = "nest_service")]
    pub fn mount(self, prefix: impl Into<String>, service: impl HttpService) -> Self {
        let leaf = LeafService::mount(service);
        let needs = leaf.target.open_needs();
        let mount = Route::declare(Methods::Mount, prefix.into(), RouteTarget::Leaf(leaf));
        self.route(Route { needs, ..mount })
    }

    /// Adds a layer around all of this group, inside those added before it.
    ///
    /// `Layer::layer` runs once, so a concurrency limit of 4 admits 4 requests to all the routes.
    #[doc(alias = "use", alias = "middleware")]
    pub fn layer(mut self, layer: impl HttpLayer) -> Self {
        self.common.layers.push(ErasedLayer::new(None, layer));
        self
    }

    /// Adds a layer that the listing shows by this name, and that a route or an inner group can
    /// opt out of with `without_layer`.
    pub fn layer_named(mut self, name: impl Into<String>, layer: impl HttpLayer) -> Self {
        self.common.layers.push(ErasedLayer::new(Some(name.into()), layer));
        self
    }

    /// Makes a layer for each route and mount in this group, at this place in the order. Misses do
    /// not pass it.
    #[doc(alias = "route_layer")]
    pub fn layer_each<L: HttpLayer>(
        mut self,
        make: impl FnMut(&RouteInfo) -> L + Send + 'static,
    ) -> Self {
        self.common.layers.push(ErasedLayer::each(make));
        self
    }

    /// Opts all of this group out of the outer groups' layers [of this name](Self::layer_named).
    #[track_caller]
    #[doc(alias = "withoutMiddleware")]
    pub fn without_layer(mut self, name: impl Into<String>) -> Self {
        self.common.without.push(Located::here(name.into()));
        self
    }

    /// Attaches state or metadata, for [`DataList`](crate::typed::DataList) and
    /// [`RequestExt::data`](crate::RequestExt::data) to find by its type.
    /// Everything inside inherits it, the innermost value wins, and no request copies it.
    #[track_caller]
    #[doc(alias = "with_state", alias = "state")]
    pub fn data<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.common.add_data(value);
        self
    }

    /// Answers what no route under this group's prefix takes. The group then owns its prefix:
    /// routes from outside that rank lower, such as a mount at `/`, get none of it.
    #[track_caller]
    #[doc(alias = "not_found", alias = "NoRoute")]
    pub fn fallback<Args, H: Handler<Args>>(mut self, handler: H) -> Self {
        self.fallback_needs = self.common.needs_of(&H::SIGNATURE);
        set_once(
            &mut self.fallback,
            LeafService::fallback(handler),
            "fallback",
            &mut self.common.mistakes,
        );
        self
    }

    /// Like [`fallback`](Self::fallback), with a tower service. It sees the whole URI.
    #[track_caller]
    pub fn fallback_service(mut self, service: impl HttpService) -> Self {
        let leaf = LeafService::service(service);
        self.fallback_needs = leaf.target.open_needs();
        set_once(&mut self.fallback, leaf, "fallback", &mut self.common.mistakes);
        self
    }

    /// Answers in place of the empty 405. The handler sets the status; the router adds `AllowHeader`.
    #[track_caller]
    #[doc(alias = "NoMethod")]
    pub fn method_not_allowed<Args, H: Handler<Args>>(mut self, handler: H) -> Self {
        self.not_allowed_needs = self.common.needs_of(&H::SIGNATURE);
        let leaf = LeafService::not_allowed(handler);
        set_once(&mut self.not_allowed, leaf, "method_not_allowed", &mut self.common.mistakes);
        self
    }

    /// Answers when a layer or service fails on a request for this group, even an outer group's
    /// layer. The innermost `on_error` wins. `Rejection::from(error)` is the default answer.
    ///
    /// A handler's `Err` is a response already, and does not come here.
    #[track_caller]
    pub fn on_error<R: IntoResponse>(
        mut self,
        respond: impl Fn(BoxError) -> R + Send + Sync + 'static,
    ) -> Self {
        let hook = OnErrorHook(Arc::new(move |error| respond(error).into_response()));
        set_once(&mut self.on_error, hook, "on_error", &mut self.common.mistakes);
        self
    }

    /// Gives every failure of this group's requests one format: each [`Rejection`] and error of a
    /// handler or layer, and the router's own, such as its 404s and 405s.
    ///
    /// The innermost group's wins, a mounted router inherits it, and its place among the layers does
    /// not matter. Headers such as `AllowHeader` are kept. A response that you built passes as it is.
    ///
    /// A function that returns `impl IntoResponse` must add `+ use<>`. Without it, its answer could
    /// borrow the rejection.
    ///
    /// ```
    /// use tower_trie::http::StatusCode;
    /// use tower_trie::{Group, Rejection, RejectionKind, problem_json};
    ///
    /// let api = Group::new().format_errors(problem_json);
    ///
    /// let strict = Group::new().format_errors(|it: &Rejection| match it.kind() {
    ///     RejectionKind::JsonShape => problem_json(&it.clone().with_status(StatusCode::UNPROCESSABLE_ENTITY)),
    ///     _ => problem_json(it),
    /// });
    /// ```
    ///
    /// A 5xx displays only its reason phrase. Its [`cause`](Rejection::cause) has been logged.
    #[track_caller]
    #[doc(alias = "HTTPErrorHandler", alias = "error_handler")]
    pub fn format_errors<R: IntoResponse>(
        mut self,
        format: impl Fn(&Rejection) -> R + Send + Sync + 'static,
    ) -> Self {
        let hook =
            FormatErrorsHook::Plain(Arc::new(move |rejection| format(rejection).into_response()));
        set_once(&mut self.format_errors, hook, "format_errors", &mut self.common.mistakes);
        self
    }

    /// Like [`format_errors`](Self::format_errors), for a format that knows something of the request.
    ///
    /// The request is gone by the time that it has failed. So `read` takes what the format needs from each
    /// request as it enters each layer and the handler, and should be quick. It also gets those that have no route.
    ///
    /// ```
    /// use tower_trie::{Group, Request, problem_json};
    ///
    /// let id = |req: &Request| Some(req.headers().get("x-request-id")?.to_str().ok()?.to_owned());
    /// let api = Group::new().format_errors_with(id, |it, id| {
    ///     problem_json(&it.clone().with_member("request_id", id.clone()))
    /// });
    /// ```
    #[track_caller]
    pub fn format_errors_with<T: Send + Sync + 'static, R: IntoResponse>(
        mut self,
        read: impl Fn(&Request) -> T + Send + Sync + 'static,
        format: impl Fn(&Rejection, &T) -> R + Send + Sync + 'static,
    ) -> Self {
        let format = Arc::new(format);
        let hook = FormatErrorsHook::Reading(Arc::new(move |request| {
            let (format, known) = (format.clone(), read(request));
            Arc::new(move |rejection| format(rejection, &known).into_response())
        }));
        set_once(&mut self.format_errors, hook, "format_errors", &mut self.common.mistakes);
        self
    }

    /// Puts `prefix`, such as `"admin."`, before the name of every named route inside.
    #[track_caller]
    pub fn name(mut self, prefix: impl Into<String>) -> Self {
        self.common.set_name(prefix.into());
        self
    }

    /// Serves this group only for a host, such as `api.example.com` or `{tenant}.example.com`.
    /// Captures come in lower case, before the path's parameters.
    #[track_caller]
    #[doc(alias = "domain", alias = "subdomain")]
    pub fn host(mut self, pattern: impl Into<String>) -> Self {
        set_once(&mut self.host, pattern.into(), "host", &mut self.common.mistakes);
        self
    }

    /// Serves this group only to requests that meet this condition and its others. For any other
    /// request its routes, mounts and fallback are not there.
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
        self.common.add_condition(condition);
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
