//! The options of a router.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use super::Router;
use super::engine::Engine;
use crate::router::compile::{BuildError, RouterOptions, compile};
use crate::router::declare::{ErasedLayer, Group, HttpLayer};
use crate::table::{DataType, DeclaredParam, Host, TrailingSlash};

/// The options of a [`Router`], from [`Router::builder`].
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
    before_routing: Vec<ErasedLayer>,
    route_in_response: Option<bool>,
}

impl RouterBuilder {
    /// What to do when only a trailing slash keeps a path from a route. The default is a 308.
    pub fn trailing_slash(mut self, mode: TrailingSlash) -> Self {
        self.options.trailing_slash = mode;
        self
    }

    /// Redirects a path that would get a 400 or miss to the one with its dots resolved, its
    /// slashes merged and the ASCII case of its literals corrected, if that is served. Off by default.
    #[doc(alias = "RedirectFixedPath")]
    pub fn fix_path(mut self, enabled: bool) -> Self {
        self.options.fix_path = enabled;
        self
    }

    /// Defines a constraint for use as `{param:name}`. `test` sees the decoded value.
    #[track_caller]
    pub fn constraint(
        mut self,
        name: impl Into<String>,
        test: impl Fn(&str) -> bool + Send + Sync + 'static,
    ) -> Self {
        let name = name.into();
        if let Err(advice) = self.options.constraints.define(&name, test) {
            self.options.problems.add(
                format_args!("the constraint `{name}`"),
                Location::caller(),
                advice,
            );
        }
        self
    }

    /// The host, with any port, that `absolute_url` gives a route with no host of its own, as for a
    /// link in an email. A request's `Host` is never used for that, since a client chooses it.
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
        if Host::parse(&host)
            .is_none_or(|it| it.port.is_none() && it.name != host.trim_end_matches('.'))
        {
            let advice = "write it with no scheme or path, as in `example.com` or `localhost:3000`";
            self.options.problems.add(
                format_args!("the public host {host:?}"),
                Location::caller(),
                advice,
            );
        }
        self.options.public_host = Some(host.into());
        self
    }

    /// Says that a router which mounts this one will give it `data` of this type, so that its
    /// [handlers](crate::typed) may take that. The build of that router checks it.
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
        self.options.inherited.data.push(DataType::of::<T>());
        self
    }

    /// Like [`inherit_data`](Self::inherit_data), for the parameters of the mounts' hosts and prefixes, from
    /// the left.
    pub fn inherit_params(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.inherited.params.extend(
            names.into_iter().map(|it| DeclaredParam { name: it.into().into(), constraint: None }),
        );
        self
    }

    /// Adds a layer that runs before matching, and so may change the path, the method or the host.
    /// The first added is the outermost. It sees the root group's `data`.
    #[doc(alias = "pre")]
    pub fn before_routing(mut self, layer: impl HttpLayer) -> Self {
        self.before_routing.push(ErasedLayer::new(None, layer));
        self
    }

    /// Puts the matched route in each response, for a layer outside the router to read with
    /// [`ResponseExt::route`](crate::ResponseExt::route).
    ///
    /// That costs four allocations, so by default it is on only if there is a `before_routing` layer.
    pub fn route_in_response(mut self, enabled: bool) -> Self {
        self.route_in_response = Some(enabled);
        self
    }

    /// Compiles the group and composes its layers, or lists every problem with it.
    pub fn build(self, root: Group) -> Result<Router, BuildError> {
        let (table, fork) = compile(root, self.options)?;
        let route_in_response = self.route_in_response.unwrap_or(!self.before_routing.is_empty());
        Ok(Router(Arc::new(Engine::new(table, fork, &self.before_routing, route_in_response))))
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
