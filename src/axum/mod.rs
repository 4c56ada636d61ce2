//! Adapters that let axum 0.8's handlers and middleware run in this router, and this router in axum's server.
//!
//! [`handler`] and [`layer`] run axum's handlers and middleware as they are, with all their
//! extractors, `Path` and `MatchedPath` included.
//!
//! ```
//! use axum::extract::{MatchedPath, Path, State};
//! use tower_trie::Group;
//! use tower_trie::axum::handler;
//!
//! async fn show(State(site): State<&'static str>, Path(id): Path<u64>, route: MatchedPath) -> String {
//!     format!("{site}: user {id} by {}", route.as_str())
//! }
//!
//! let users = Group::new().get("/users/{id}", handler(show, "example"));
//! ```
//!
//! Whole routers need no adapter: an `axum::Router` can be [mounted](crate::Group::mount), and a
//! [`Router`](crate::Router) goes into axum's `nest_service` or `fallback_service`.

// Of this crate's modules, this one imports only from `table`, `message`, `stack`, `extract` and the crate root. Begin
// reading at `adapters.rs`.

mod adapters;
pub(crate) mod argument;
mod convert;
mod matching;
mod route_info;

pub use adapters::{AxumFuture, AxumService, handler, layer, service};
