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
//! | choose by header, query or media type | [`When`] | [conditions](manual::routing#conditions) |
//! | compile them | [`Router`], [`RouterBuilder`], [`BuildError`] | |
//! | make URLs, and list routes | [`Router::url`], [`Router::routes`], [`RouteInfo`] | |
//! | write a handler | [`Handler`], and the arguments in [`typed`] | [handlers](manual::handlers) |
//! | read a request | [`RequestExt`], [`Params`], [`Body`], [`BodyLimit`] | |
//! | answer | [`IntoResponse`], [`Html`], [`Redirect`], [`Created`], [`NoContent`] | |
//! | fail | [`Rejection`], [`HandlerError`], [`Group::format_errors`] | [errors](manual::errors) |
//! | add middleware | [`Group::layer`], [`middleware::from_fn`] | [middleware](manual::middleware), [security](manual::security) |
//! | add another service | [`Group::mount`], [`Route::service`] | |
//! | use a database, send events, or deploy | | [recipes](manual::recipes) |
//! | test | tower's `oneshot`, [`ResponseExt`] | |
#![cfg_attr(feature = "json", doc = "| answer with JSON | [`Json`], [`problem_json`] | |")]
#![cfg_attr(
    feature = "multipart",
    doc = "| take uploads | [`typed::Multipart`] | [uploads](manual::handlers#uploads) |"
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
//! The features `serve`, `serde`, `json` and `axum` are on by default. The others are `breaker`, `defaults`,
//! `files`, `metrics`, `multipart`, `openapi`, `proxy`, `regex`, `reload` and `shedder`, and `full` turns on all.

#![forbid(unsafe_code)]
// The core has no gates for the optional parts, so some of what it offers them is unused unless all are on.
#![cfg_attr(not(feature = "full"), allow(dead_code, unused_imports))]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "axum")]
pub mod axum;
#[cfg(feature = "files")]
mod files;
// The package `tests` runs its examples, which need more crates than this one has.
mod extract;
#[cfg(all(doc, not(doctest)))]
pub mod manual;
mod matcher;
mod message;
pub mod middleware;
#[cfg(feature = "openapi")]
pub mod openapi;
#[cfg(feature = "proxy")]
mod proxy;
mod router;
#[cfg(feature = "serve")]
mod serve;
mod stack;
mod table;
pub mod typed;

pub use extract::{Params, RequestExt};
#[cfg(feature = "files")]
pub use files::Files;
pub use http;
pub use matcher::condition::{Condition, RequestHead, When};
#[cfg(any(feature = "serve", feature = "proxy"))]
pub use message::Shutdown;
pub use message::{
    Body, BodyError, BodyLimit, Created, HandlerError, Html, IntoResponse, NoContent, PeerAddr,
    Redirect, Rejection, RejectionKind, Request, Response, ResponseExt, Streaming, WithStatus,
};
#[cfg(feature = "json")]
pub use message::{Json, problem_json};
#[cfg(feature = "proxy")]
pub use proxy::{InvalidUpstream, Proxy};
pub use router::compile::BuildError;
pub use router::declare::{Action, Group, Handler, HttpLayer, Resource, Route};
#[cfg(feature = "reload")]
pub use router::dispatch::Reloadable;
pub use router::dispatch::{Router, RouterBuilder};
#[cfg(feature = "serve")]
pub use serve::{Connected, Listener, Serve, serve};
pub use stack::{HttpService, Inner, ResponseFuture};
pub use table::{Match, ParamInfo, RouteInfo, Routes, TrailingSlash, UrlError, UrlParams};

/// Whether this type of `data` is one of the crate's own markers, which no guard of a user's looks for.
fn is_marker(of: table::DataType) -> bool {
    use table::DataType;
    let markers = [
        DataType::of::<BodyLimit>(),
        DataType::of::<Streaming>(),
        #[cfg(feature = "defaults")]
        DataType::of::<middleware::Decompress>(),
        #[cfg(feature = "defaults")]
        DataType::of::<middleware::TimeLimit>(),
        #[cfg(feature = "openapi")]
        DataType::of::<openapi::Doc>(),
        #[cfg(feature = "shedder")]
        DataType::of::<middleware::Priority>(),
    ];
    markers.into_iter().any(|marker| marker.is(of))
}
