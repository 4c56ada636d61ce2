//! Creates a [`Router`], with the default options or through a [`RouterBuilder`].

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use super::Router;
use super::engine::Engine;
use crate::router::compile::{BuildError, RouterOptions, compile};
use crate::router::declare::{ErasedLayer, Group, HttpLayer, Located};
use crate::table::{DataList, DataType, DeclaredParam, Host, TrailingSlash};

impl Router {
    /// Compiles a group into a router with the default options.
    ///
    /// # Errors
    ///
    /// Fails with a list of every problem in the group, such as an invalid pattern or two routes that conflict.
    pub fn new(root: Group) -> Result<Self, BuildError> {
        Self::builder().build(root)
    }

    /// Returns a builder, with which you can change the router's options.
    pub fn builder() -> RouterBuilder {
        RouterBuilder::default()
    }
}

/// A builder that sets the options of a [`Router`]. It comes from [`Router::builder`].
///
/// ```
/// use tower_trie::{Group, Router, TrailingSlash};
///
/// let router = Router::builder()
///     .trailing_slash(TrailingSlash::Ignore)
///     .constraint("lang", |value| ["de", "en"].contains(&value))
///     .build(Group::new().get("/{lang:lang}/help", async || "help"))?;
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone, Default)]
#[must_use = "a builder does nothing until `build` is called"]
pub struct RouterBuilder {
    options: RouterOptions,
    before_routing_layers: Vec<ErasedLayer>,
    adds_route_to_response: Option<bool>,
}

impl RouterBuilder {
    /// Sets what happens when a path differs from a route only by a trailing slash. The default is a 308 redirect.
    pub fn trailing_slash(mut self, mode: TrailingSlash) -> Self {
        self.options.trailing_slash = mode;
        self
    }

    /// Redirects a path that would get a 400 or match no route, if a corrected path has a route. Off by default.
    ///
    /// The correction resolves dot segments, merges repeated slashes, and fixes the ASCII case of literal segments.
    /// For example, `/docs/..//USERS` is redirected to `/users`.
    #[doc(alias = "RedirectFixedPath")]
    pub fn fix_path(mut self, enabled: bool) -> Self {
        self.options.fix_path = enabled;
        self
    }

    /// Defines a constraint that patterns can use as `{param:name}`. `test` receives the parameter's percent-decoded
    /// value, and returns `true` to accept it.
    #[track_caller]
    pub fn constraint(
        mut self,
        name: impl Into<String>,
        test: impl Fn(&str) -> bool + Send + Sync + 'static,
    ) -> Self {
        let name = name.into();
        if let Err(advice) = self.options.constraints.define(&name, test) {
            let subject = format!("the constraint `{name}`");
            self.options.problems.add(subject, Location::caller(), advice);
        }
        self
    }

    /// Sets the host that `absolute_url` uses for a route that has no host of its own, for example to make a link for
    /// an email. The host can include a port. The request's `Host` header is never used instead, because the client
    /// controls it.
    ///
    /// ```
    /// use tower_trie::{Group, Route, Router};
    ///
    /// let app = Group::new().route(Route::get("/reset", async || {}).name("reset"));
    /// let router = Router::builder().public_host("example.com").build(app)?;
    /// assert_eq!(router.absolute_url("https", "reset", [("token", 7)])?, "https://example.com/reset?token=7");
    /// # Ok::<(), tower::BoxError>(())
    /// ```
    #[track_caller]
    pub fn public_host(mut self, host: impl Into<String>) -> Self {
        let host = host.into();
        let name = host.trim_end_matches('.');
        if Host::parse(&host).is_none_or(|parsed| parsed.port.is_none() && parsed.name != name) {
            let advice = "write it with no scheme or path, as in `example.com` or `localhost:3000`";
            let subject = format!("the public host {host:?}");
            self.options.problems.add(subject, Location::caller(), advice);
        }
        self.options.public_host = Some(host.into());
        self
    }

    /// Declares that this router will be mounted in an outer router that has `data` of type `T`. This router's
    /// [handlers](crate::typed) can then take that `data` as an argument. Creating the outer router fails if it has no
    /// such `data`.
    ///
    /// ```
    /// use tower_trie::typed::{Data, Path};
    /// use tower_trie::{Group, Router};
    ///
    /// struct Database;
    ///
    /// async fn show(_: Data<Database>, Path((org, id)): Path<(String, u64)>) {}
    ///
    /// let members = Group::new().get("/members/{id}", show);
    /// let members = Router::builder().inherit_data::<Database>().inherit_params(["org"]).build(members)?;
    /// let router = Router::new(Group::new().data(Database).mount("/orgs/{org}", members))?;
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    pub fn inherit_data<T: Send + Sync + 'static>(mut self) -> Self {
        self.options.inherited_from_mount.data_types.push(DataType::of::<T>());
        self
    }

    /// Declares the parameters that outer routers capture before they pass a request to this router, such as `org` for
    /// a mount at `/orgs/{org}`. List the names from left to right, including those in host patterns. See
    /// [`inherit_data`](Self::inherit_data) for an example.
    pub fn inherit_params(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let param = |name: String| DeclaredParam { name: name.into(), constraint: None };
        self.options
            .inherited_from_mount
            .params
            .extend(names.into_iter().map(Into::into).map(param));
        self
    }

    /// Declares that middleware outside this router provides a `T`, so that handlers can take a
    /// [`Provided<T>`](crate::typed::Provided) argument. This works like [`inherit_data`](Self::inherit_data).
    pub fn inherit_provided<T: Clone + Send + Sync + 'static>(mut self) -> Self {
        self.options.inherited_from_mount.provided_types.push(DataType::of::<T>());
        self
    }

    /// Replaces the [`data`](Group::data) of type `T` wherever a group or a route declares it. A test can use this to
    /// replace a real dependency, such as a mail server, with a fake. If this is called twice for one type, the last
    /// value is used.
    ///
    /// [`build`](Self::build) fails if nothing declares a `T`, or if a mounted router has its own `T`, which cannot be
    /// replaced. Without that error, the test would silently use the real value.
    ///
    /// ```
    /// use tower_trie::typed::Data;
    /// use tower_trie::{Group, Router};
    ///
    /// struct MailServer(&'static str);
    ///
    /// fn app() -> Group {
    ///     Group::new().data(MailServer("mail.example.com")).get("/", async |server: Data<MailServer>| server.0.0)
    /// }
    ///
    /// let router = Router::builder().override_data(MailServer("localhost")).build(app())?;
    /// assert!(Router::builder().override_data("localhost").build(app()).is_err());
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    #[track_caller]
    #[doc(alias = "dependency_overrides")]
    pub fn override_data<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.options.data_overrides.push(Located::here(DataList::of(value)));
        self
    }

    /// Adds a layer that runs before the request is matched to a route. The layer can therefore affect routing by
    /// changing the path, the method or the host. The first layer added is the outermost. These layers see the root
    /// group's `data`.
    ///
    /// ```
    /// use tower::util::MapRequestLayer;
    /// use tower_trie::http::Uri;
    /// use tower_trie::{Group, Request, Router};
    ///
    /// let rewrite = MapRequestLayer::new(|mut req: Request| {
    ///     if req.uri() == "/index.html" {
    ///         *req.uri_mut() = Uri::from_static("/");
    ///     }
    ///     req
    /// });
    /// let router = Router::builder().before_routing(rewrite).build(Group::new().get("/", async || "home"))?;
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    #[doc(alias = "pre")]
    pub fn before_routing(mut self, layer: impl HttpLayer) -> Self {
        self.before_routing_layers.push(ErasedLayer::new(None, layer));
        self
    }

    /// Puts the matched route in each response, for a layer outside the router to read with
    /// [`ResponseExt::route`](crate::ResponseExt::route).
    ///
    /// This costs four allocations for each response, so by default it is enabled only if the router has a
    /// `before_routing` layer.
    pub fn route_in_response(mut self, enabled: bool) -> Self {
        self.adds_route_to_response = Some(enabled);
        self
    }

    /// Compiles the group into a router with these options.
    ///
    /// # Errors
    ///
    /// Fails with a list of every problem in the group and in the options.
    pub fn build(self, root: Group) -> Result<Router, BuildError> {
        let (table, fork) = compile(root, self.options)?;
        let route_in_response =
            self.adds_route_to_response.unwrap_or(!self.before_routing_layers.is_empty());
        let engine = Engine::new(Arc::new(table), fork, route_in_response);
        Ok(Router(Arc::new(engine.wrap_in_before_routing(&self.before_routing_layers))))
    }
}

impl fmt::Debug for RouterBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RouterBuilder")
            .field("trailing_slash", &self.options.trailing_slash)
            .field("fix_path", &self.options.fix_path)
            .finish_non_exhaustive()
    }
}
