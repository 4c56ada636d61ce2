//! [`Router`], with its `Service` implementations and its methods for looking up routes and making URLs.

use std::fmt;
use std::sync::Arc;

use http::Method;

use super::engine::Engine;
use crate::message::Request;
use crate::stack::ResponseFuture;
use crate::table::{
    DataType, Match, RouterSummary, Routes, Table, TreeDisplay, UrlError, UrlPairs, UrlParams,
};

/// The service that routes requests, compiled from a [`Group`](crate::Group). It is immutable, and cheap to clone.
///
/// The router implements both tower's and hyper's `Service` trait. It accepts any request body whose data is `Bytes`.
/// Its error type is `Infallible`, because every error becomes a response.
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
    /// Finds the route for a method and a path, without calling any handler or layer. Pass the path as the client sent
    /// it, still percent-encoded, and without the query. Routes that are restricted to a host are ignored.
    ///
    /// Redirects and fallbacks do not apply. A path with a dot segment, or with a parameter that is not UTF-8,
    /// matches nothing. The lookup allocates only for a path with a `%` or `//`.
    ///
    /// [Conditions](crate::When) are checked as for a request with no headers and no query. Such a request meets
    /// `When::accepts`, and fails every other condition. The function of a `When::custom` is not called.
    ///
    /// ```
    /// use tower_trie::http::Method;
    /// use tower_trie::{Group, Router};
    ///
    /// let router = Router::new(Group::new().get("/users/{id}", async || {}))?;
    /// assert!(router.lookup(&Method::GET, "/users/7").is_some());
    /// assert!(router.lookup(&Method::POST, "/users/7").is_none());
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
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

    /// Explains where a request would go, for a developer who wonders why it gets a 404.
    ///
    /// The text names the route, the fallback or the router's own response, and lists the layers in order. If no route
    /// matches, it lists the most similar routes and says why each does not match. No handler or layer runs. If a
    /// `before_routing` layer would change the request, pass the changed request. The wording might change between
    /// releases.
    ///
    /// The text shows source locations and private routes, so never send it to a client.
    ///
    /// ```
    /// use tower_trie::{Group, Request, Router};
    ///
    /// let router = Router::new(Group::new().get("/users/{id:u64}", async || {}))?;
    /// let text = router.explain(&Request::get("/users/ada").body(())?);
    /// assert!(text.starts_with("GET /users/ada: 404"));
    /// assert!(text.contains("`id` is \"ada\", which fails the constraint `u64`"));
    /// # Ok::<(), tower::BoxError>(())
    /// ```
    #[doc(alias = "router:match")]
    pub fn explain<B>(&self, request: &http::Request<B>) -> String {
        let mut head = Request::default();
        (*head.method_mut(), *head.uri_mut()) = (request.method().clone(), request.uri().clone());
        (*head.version_mut(), *head.headers_mut()) = (request.version(), request.headers().clone());
        *head.extensions_mut() = request.extensions().clone();
        self.0.explain(&head)
    }

    pub(crate) fn table(&self) -> &Arc<Table> {
        &self.0.table
    }

    /// Returns the types of `data` that this router has, and the values that it expects an outer router to supply. The
    /// outer router checks both when it mounts this router.
    pub(crate) fn summary(&self) -> RouterSummary {
        let Table { endpoints, data_for_layers, needs_for_outer_router, .. } = &*self.0.table;
        let mut data_types = Vec::<DataType>::new();
        let own = endpoints.iter().flat_map(|endpoint| endpoint.details.data.types());
        let routers = endpoints.iter().filter_map(|endpoint| endpoint.details.target.router());
        let inner = routers.flat_map(|router| router.data_types.iter().copied());
        own.chain(inner).for_each(|data_type| data_type.add_to(&mut data_types));
        RouterSummary {
            data_types,
            data_for_layers: data_for_layers.clone(),
            needs_for_outer_router: needs_for_outer_router.clone(),
        }
    }

    /// Returns an iterator over the routes and mounts, which also displays as a table.
    pub fn routes(&self) -> Routes<'_> {
        self.0.table.list()
    }

    /// Returns a value that displays the patterns as a tree, with each segment's alternatives in the order they are
    /// tried.
    pub fn tree(&self) -> impl fmt::Display {
        TreeDisplay(&self.0.table)
    }

    /// Returns the path of a named route, filled in with `params`.
    ///
    /// Values are percent-encoded. A value whose name is not in the pattern is added to the query. If the route has a
    /// [`When::query`](crate::When::query) condition, the key and value that it requires are added too.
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
    ///
    /// # Errors
    ///
    /// Fails if no route has this name, or if a value is missing or breaks its constraint. The router also matches the
    /// URL that it has made, and fails if the URL would reach another route or yield different parameter values.
    #[doc(alias = "url_for", alias = "reverse")]
    pub fn url<Form>(&self, name: &str, params: impl UrlParams<Form>) -> Result<String, UrlError> {
        Ok(self.0.table.url(name, UrlPairs::new(params), false, "", &[])?.path_and_query)
    }

    /// Like [`url`](Self::url), but returns a full URL of the form `scheme://host/path`. The host is the route's own
    /// host, or the [`public_host`](crate::RouterBuilder::public_host) if the route has no host.
    ///
    /// # Errors
    ///
    /// Fails as `url` does, and also if there is no host or `scheme` is not a valid scheme.
    pub fn absolute_url<Form>(
        &self,
        scheme: &str,
        name: &str,
        params: impl UrlParams<Form>,
    ) -> Result<String, UrlError> {
        let table = &self.0.table;
        let url = table.url(name, UrlPairs::new(params), true, "", &[])?;
        url.absolute(scheme, None, table.public_host.as_deref(), "")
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
                self.respond(crate::Body::convert_request(request))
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
                self.respond(crate::Body::convert_request(request))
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
