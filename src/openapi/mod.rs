//! Generates an OpenAPI 3.1 document from a router's routes and its handlers' signatures.
//!
//! Wrap a handler in [`described`] to derive its parameters, body and responses from its signature. The types in the
//! signature must implement [`schemars::JsonSchema`]. To add other information, such as a summary, pass a [`Doc`] to
//! the route's `data` method. [`document()`] creates a route that serves the document, and [`Router::openapi`] returns
//! the document as JSON. The manual has a page on [OpenAPI](crate::manual::openapi).
//!
//! ```
//! use tower_trie::openapi::{Doc, Info, described, document};
//! use tower_trie::typed::Path;
//! use tower_trie::{Group, Json, Route, Router};
//!
//! #[derive(serde::Serialize, schemars::JsonSchema)]
//! struct User {
//!     id: u64,
//! }
//!
//! async fn show(Path(id): Path<u64>) -> Json<User> {
//!     Json(User { id })
//! }
//!
//! let app = Group::new()
//!     .route(Route::get("/users/{id}", described(show)).data(Doc::new().summary("Shows a user")))
//!     .route(document("/openapi.json", Info::new("Users", "1.0")));
//! let router = Router::new(app)?;
//! # Ok::<(), tower_trie::BuildError>(())
//! ```

// Begin reading at `build` in `document.rs`. It applies each `Doc` (`doc.rs`) to an `OperationDraft` (`draft.rs`),
// which holds an `Operation` (`operation.rs`). This module builds on the modules that are always compiled, such as
// `router`, `table` and `extract`. It must not require any other optional feature.

mod arguments;
mod body;
mod client_limits;
mod conditions;
mod constraint;
mod described;
mod doc;
mod document;
mod draft;
mod edit;
mod fields;
mod ids;
mod info;
mod json;
mod merge;
mod mounted;
mod names;
mod operation;
mod parameters;
mod path;
#[cfg(feature = "regex")]
mod regex;
mod rejections;
mod requirements;
mod responses;
mod results;
mod router_errors;
mod rules;
mod schemas;
mod security;
mod served;
mod transforms;
mod types;

pub use arguments::{Argument, DescribeArgument};
pub use described::described;
pub use doc::Doc;
pub use info::Info;
pub use results::DescribeResponse;
pub use security::Security;
pub use served::{document, document_with};
pub use {schemars, serde_json};

use crate::Router;

impl Router {
    /// Describes the routes as an OpenAPI 3.1 document. See the module [`openapi`](crate::openapi).
    ///
    /// Keys and parameters are in the same order on every run, so the JSON can be kept under version control. If
    /// something cannot be expressed in the document, a warning is logged.
    ///
    /// ```
    /// use tower_trie::openapi::{Info, described};
    /// use tower_trie::{Group, Router};
    ///
    /// let router = Router::new(Group::new().get("/ping", described(async || "pong")))?;
    /// let document = router.openapi(Info::new("Ping", "1.0"));
    /// assert_eq!(document["paths"]["/ping"]["get"]["operationId"], "get_ping");
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    pub fn openapi(&self, info: Info) -> serde_json::Value {
        document::build(&mounted::MountedTable::new(self.table(), None), info, |_| {})
    }
}
