//! An HTTP router for tower. Declare a [`Group`] of routes, compile it into a [`Router`], and serve that.
//!
//! ```
//! use tower_trie::typed::Path;
//! use tower_trie::{Group, Router};
//!
//! async fn greet(Path(name): Path<String>) -> String {
//!     format!("Hello, {name}!")
//! }
//!
//! let router = Router::new(Group::new().get("/hello/{name}", greet))?;
//! # Ok::<(), tower_trie::BuildError>(())
//! ```
//!
//! The [guide](manual::guide) builds a JSON API step by step. This is a map of the rest:
//!
//! | To | Use | Read |
//! |---|---|---|
//! | declare routes | [`Group`], [`Route`], [`Resource`] | [routing](manual::routing) |
//! | choose by header, query or media type | [`When`] | [conditions](manual::conditions) |
//! | compile them | [`Router`], [`RouterBuilder`], [`BuildError`] | |
//! | make URLs, and list routes | [`Router::url`], [`Router::routes`], [`RouteInfo`] | [URLs](manual::urls) |
//! | write a handler | [`Handler`], and the arguments in [`typed`] | [handlers](manual::handlers), [queries and forms](manual::forms) |
//! | read a request in middleware | [`RequestExt`], [`Params`], [`Body`], [`BodyLimit`] | |
//! | respond | [`IntoResponse`], [`Html`], [`Redirect`], [`Created`], [`NoContent`] | |
//! | return an error | [`Rejection`], [`HandlerError`], [`Group::format_errors`] | [errors](manual::errors) |
//! | add middleware | [`Group::layer`], [`middleware::from_fn`], [`middleware::provide`] | [middleware](manual::middleware), [logins](manual::logins), [security](manual::security) |
//! | add another service | [`Group::mount`], [`Route::service`] | |
//! | use a database, send events, or deploy | | [recipes](manual::recipes) |
//! | test | tower's `oneshot`, [`ResponseExt`] | [testing](manual::testing) |
#![cfg_attr(feature = "json", doc = "| respond with JSON | [`Json`], [`problem_json`] | |")]
#![cfg_attr(
    feature = "validate",
    doc = "| check input against rules | [`typed::Valid`], [`FieldError`] | [validation](manual::validation) |"
)]
#![cfg_attr(
    feature = "multipart",
    doc = "| take uploads | [`typed::Multipart`] | [uploads](manual::uploads) |"
)]
#![cfg_attr(
    feature = "serve",
    doc = "| serve | [`serve()`], [`Shutdown`] | [serving](manual::serving) |"
)]
#![cfg_attr(feature = "reload", doc = "| change routes while serving | [`Reloadable`] | |")]
#![cfg_attr(
    feature = "defaults",
    doc = "| log, time out and limit | [`middleware::defaults`] | [production](manual::production) |"
)]
#![cfg_attr(feature = "files", doc = "| serve files | [`Files`] | [files](manual::files) |")]
#![cfg_attr(
    feature = "proxy",
    doc = "| pass requests upstream | [`Proxy`] | [proxy](manual::proxy) |"
)]
#![cfg_attr(
    feature = "openapi",
    doc = "| describe the API | [`openapi`], [`Router::openapi`] | [OpenAPI](manual::openapi) |"
)]
#![cfg_attr(
    feature = "axum",
    doc = "| run axum's handlers | [`axum::handler`], [`axum::layer`] | [migrating](manual::migrating) |"
)]
//!
//! The features `serve`, `serde`, `json` and `axum` are on by default. The others are `breaker`, `cookies`,
//! `defaults`, `files`, `metrics`, `multipart`, `openapi`, `proxy`, `regex`, `reload`, `shedder` and `validate`, and
//! `full` turns on all. `validate`, and so `full`, needs Rust 1.88. Everything else needs Rust 1.85.

#![forbid(unsafe_code)]
// Some items in the modules that are always compiled are used only by optional features, and have no `cfg` attribute.
// They are unused when those features are off, so allow unused code unless all features are on. A build with the
// feature `full` still reports all code that is really dead.
#![cfg_attr(not(feature = "full"), allow(dead_code, unused_imports))]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "axum")]
pub mod axum;
mod extract;
#[cfg(feature = "files")]
mod files;
// The manual is left out of this crate's doc tests, because its examples need crates that this one does not depend on.
// The workspace's `tests` package runs those examples instead.
#[cfg(all(doc, not(doctest)))]
pub mod manual;
mod matcher;
mod message;
pub mod middleware;
#[cfg(feature = "openapi")]
pub mod openapi;
#[cfg(feature = "proxy")]
mod proxy;
#[cfg(feature = "reload")]
mod reload;
mod router;
#[cfg(feature = "serve")]
mod serve;
mod stack;
mod table;
pub mod typed;

pub use extract::{Params, RequestExt};
#[cfg(feature = "files")]
pub use files::{Files, SendFile};
pub use http;
pub use matcher::condition::{Condition, RequestHead, When};
pub use message::{
    Body, BodyError, BodyLimit, Created, FieldError, HandlerError, Html, IntoResponse, NoContent,
    PeerAddr, Redirect, Rejection, RejectionKind, Request, Response, ResponseExt, Shutdown,
    Streaming, WithStatus,
};
#[cfg(feature = "json")]
pub use message::{Json, problem_json};
#[cfg(feature = "proxy")]
pub use proxy::{InvalidUpstream, Proxy};
#[cfg(feature = "reload")]
pub use reload::Reloadable;
pub use router::compile::BuildError;
pub use router::declare::{Action, Group, Handler, HttpLayer, IntoLayer, Resource, Route};
pub use router::dispatch::{Router, RouterBuilder};
#[cfg(feature = "serve")]
pub use serve::{Connected, Listener, Serve, serve};
pub use stack::{HttpService, Inner, ResponseFuture};
pub use table::{Match, ParamInfo, RouteInfo, Routes, TrailingSlash, UrlError, UrlParams};

// The modules `matcher`, `table`, `message`, `stack`, `extract` and `router` never import a module of an optional
// feature, such as `proxy` or `files`. When they need something from such a module, they use one of the items below,
// which do the importing for them.

use std::any::Any;
use std::sync::Arc;

use router::compile::BuiltInDataMarker;
use table::EndpointTarget;

/// Lists the types that have a built-in effect when they are given to a route as `data`, such as `BodyLimit`. Some of
/// these types add a layer to the route. If a route has several of those, a type that is later in this list wraps its
/// layer around the layers of the earlier types.
const MARKERS: &[BuiltInDataMarker] = &[
    BuiltInDataMarker::BODY_LIMIT,
    BuiltInDataMarker::of::<Streaming>(),
    #[cfg(feature = "defaults")]
    middleware::DECOMPRESS_MARKER,
    #[cfg(feature = "defaults")]
    middleware::TIME_LIMIT_MARKER,
    #[cfg(feature = "openapi")]
    BuiltInDataMarker::of::<openapi::Doc>(),
    #[cfg(feature = "shedder")]
    BuiltInDataMarker::of::<middleware::Priority>(),
];

/// Lets the proxy record which headers the client itself sent, before any layer adds or changes headers. `serve` and
/// every router call this when they receive a request.
#[inline]
#[cfg_attr(not(feature = "proxy"), expect(unused_variables))]
fn record_client_headers(request: &mut Request) {
    #[cfg(feature = "proxy")]
    proxy::client_fields::OriginalClientHeaders::record(request);
}

/// Checks whether a service that the user mounted or added as a route is a router or a `Files` service. `Router::new`
/// runs extra checks on those two. A service that is wrapped in a layer has another type, so it is not recognized.
fn describe_service(service: &dyn Any) -> EndpointTarget {
    #[cfg(feature = "files")]
    if let Some(files) = service.downcast_ref::<Files>().cloned() {
        return EndpointTarget::CheckedService(Arc::new(move || files.check_directory()));
    }
    match as_router(service) {
        Some(router) => EndpointTarget::Router(Arc::new(router.summary())),
        None => EndpointTarget::Service,
    }
}

/// Returns `service` if it is a `Router`, or the current router of a `Reloadable`.
fn as_router(service: &dyn Any) -> Option<Router> {
    #[cfg(feature = "reload")]
    if let Some(reloadable) = service.downcast_ref::<Reloadable>() {
        return Some(reloadable.current());
    }
    service.downcast_ref().cloned()
}
