//! The compiled router.

use std::fmt;
use std::sync::Arc;

use http::Method;

use super::RouterBuilder;
use super::engine::Engine;
use crate::message::Request;
use crate::router::compile::BuildError;
use crate::router::declare::Group;
use crate::stack::ResponseFuture;
use crate::table::{
    Match, RouterSummary, Routes, Table, TreeDisplay, UrlError, UrlPairs, UrlParams,
};

/// An immutable trie of services, compiled from a [`Group`]. A clone is one reference count.
///
/// It is a tower and a hyper `Service` for requests with any body of `Bytes`, and never fails.
///
/// ```
/// use tower::ServiceExt;
/// use tower_trie::{Body, Group, Request, Router};
///
/// # #[tokio::main] async fn main() -> Result<(), tower::BoxError> {
/// let router = Router::new(Group::new().get("/ping", async || "pong"))?;
///
/// let response = router.oneshot(Request::post("/ping").body(Body::empty())?).await?;
/// assert_eq!(response.status(), 405);
/// assert_eq!(response.headers()["allow"], "GET, HEAD, OPTIONS");
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Router(pub(crate) Arc<Engine>);

impl Router {
    /// Compiles a group with the default options.
    pub fn new(root: Group) -> Result<Self, BuildError> {
        Self::builder().build(root)
    }

    /// Starts a router with other options.
    pub fn builder() -> RouterBuilder {
        RouterBuilder::default()
    }

    /// The best route without a host that accepts this method and raw path, which has no query.
    ///
    /// There is no redirect or fallback here, and a dot segment or a capture that is not UTF-8
    /// matches nothing. It allocates only for a path with a `%` or `//`.
    ///
    /// [Conditions](crate::When) are checked as for a request with no headers and no query. So
    /// `accepts` holds, and any other fails, a function without being called.
    #[inline]
    pub fn lookup<'path>(&self, method: &Method, path: &'path str) -> Option<Match<'_, 'path>> {
        self.0.table.lookup(method, None, path)
    }

    /// Like [`lookup`](Self::lookup), for a request whose `Host` is `host`.
    pub fn lookup_host<'path>(
        &self,
        method: &Method,
        host: &str,
        path: &'path str,
    ) -> Option<Match<'_, 'path>> {
        self.0.table.lookup(method, Some(host), path)
    }

    pub(crate) fn table(&self) -> &Arc<Table> {
        &self.0.table
    }

    /// Returns the facts that a router which mounts this one needs for its checks.
    pub(crate) fn summary(&self) -> RouterSummary {
        let Table { data_for_layers, open_needs, .. } = &*self.0.table;
        RouterSummary { data_for_layers: data_for_layers.clone(), open_needs: open_needs.clone() }
    }

    /// The routes and mounts. Print it for a table.
    pub fn routes(&self) -> Routes<'_> {
        self.0.table.list()
    }

    /// The trie, to print as a tree with siblings in the order of their rank.
    pub fn tree(&self) -> impl fmt::Display {
        TreeDisplay(&self.0.table)
    }

    /// The path of a named route, with its values encoded and any spare ones in the query. The
    /// pairs that its [`When::query`](crate::When::query) needs are added.
    ///
    /// The URL is routed before it is returned. A value that is missing, breaks its constraint, or
    /// would not come back to this route as it was given is an error.
    ///
    /// ```
    /// use tower_trie::{Group, Route, Router};
    ///
    /// let user = Route::get("/users/{name}", async || {}).name("user");
    /// let router = Router::new(Group::new().route(user).get("/users/me", async || {}))?;
    ///
    /// assert_eq!(router.url("user", [("name", "a b"), ("tab", "x y")])?, "/users/a%20b?tab=x%20y");
    /// assert!(router.url("user", [("name", "me")]).is_err());
    /// assert!(router.url("user", [("name", "a/b")]).is_err());
    /// # Ok::<(), tower::BoxError>(())
    /// ```
    #[doc(alias = "url_for", alias = "reverse")]
    pub fn url<Form>(&self, name: &str, params: impl UrlParams<Form>) -> Result<String, UrlError> {
        Ok(self.0.table.url(name, UrlPairs::new(params), false, "", &[])?.path_and_query)
    }

    /// Like [`url`](Self::url), as `scheme://host/path`, with the route's host or else the
    /// [`public_host`](RouterBuilder::public_host).
    pub fn absolute_url<Form>(
        &self,
        scheme: &str,
        name: &str,
        params: impl UrlParams<Form>,
    ) -> Result<String, UrlError> {
        let table = &self.0.table;
        table.url(name, UrlPairs::new(params), true, "", &[])?.absolute(
            scheme,
            None,
            table.public_host.as_deref(),
            "",
        )
    }

    #[inline]
    fn respond(&self, request: Request) -> ResponseFuture {
        self.0.respond(request)
    }
}

/// Implements tower's and hyper's `Service` for a type with a method `respond`.
macro_rules! impl_services {
    ($type:ty) => {
        /// This service is always ready. Each request waits in its own future for its route's layers to be ready.
        impl<B> tower::Service<http::Request<B>> for $type
        where
            B: http_body::Body<Data = bytes::Bytes, Error: Into<tower::BoxError>> + Send + 'static,
        {
            type Response = crate::Response;
            type Error = std::convert::Infallible;
            type Future = crate::ResponseFuture;

            #[inline]
            fn poll_ready(
                &mut self,
                _: &mut std::task::Context<'_>,
            ) -> std::task::Poll<Result<(), Self::Error>> {
                std::task::Poll::Ready(Ok(()))
            }

            #[inline]
            fn call(&mut self, request: http::Request<B>) -> Self::Future {
                self.respond(crate::Body::convert(request))
            }
        }

        impl<B> hyper::service::Service<http::Request<B>> for $type
        where
            B: http_body::Body<Data = bytes::Bytes, Error: Into<tower::BoxError>> + Send + 'static,
        {
            type Response = crate::Response;
            type Error = std::convert::Infallible;
            type Future = crate::ResponseFuture;

            #[inline]
            fn call(&self, request: http::Request<B>) -> Self::Future {
                self.respond(crate::Body::convert(request))
            }
        }
    };
}

pub(crate) use impl_services;

impl_services!(Router);

impl fmt::Debug for Router {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Router").field("routes", &self.routes().len()).finish_non_exhaustive()
    }
}
