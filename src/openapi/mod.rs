//! An OpenAPI 3.1 document from the route table and the handlers' signatures.
//!
//! Wrap a handler in [`described`], and its signature describes its route. The types in that signature
//! derive [`schemars::JsonSchema`]. A [`Doc`], given as `data`, adds the rest. [`document()`] serves the result,
//! and [`Router::openapi`] returns it as JSON. The manual's page is [OpenAPI](crate::manual::openapi).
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

// This module may use the whole core, and no other optional module. Begin reading at `build` in `document.rs`.
// It applies each `Doc` (`doc.rs`) to an `OperationDraft` (`draft.rs`), which holds an `Operation` (`operation.rs`).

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
    /// Keys and parameters have the same order at each run, so the JSON can be kept under version
    /// control. Anything that cannot go into the document is logged as a warning.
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
