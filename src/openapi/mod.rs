//! An OpenAPI 3.1 document from the route table and the handlers' signatures.
//!
//! Wrap a handler in [`described`], and its signature describes its route. The types in that signature
//! derive [`schemars::JsonSchema`]. A [`Doc`], given as `data`, adds the rest. [`document()`] serves the result,
//! and [`Router::openapi`] gives it in [utoipa]'s types. The manual's page is [OpenAPI](crate::manual::openapi).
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

mod answers;
mod arguments;
mod body;
mod conditions;
mod constraint;
mod doc;
mod document;
mod draft;
mod fields;
mod given;
mod ids;
mod json;
mod merge;
mod misses;
mod params;
mod query;
mod refusals;
#[cfg(feature = "regex")]
mod regex;
mod routes;
mod schemas;
mod security;
mod served;
mod site;
mod types;
mod valid;

pub use answers::DescribeResponse;
pub use arguments::{Argument, DescribeArgument};
pub use doc::Doc;
pub use routes::described;
pub use served::{document, document_with};
#[doc(no_inline)]
pub use utoipa::openapi::Info;
use utoipa::openapi::OpenApi;
pub use {schemars, utoipa};

use crate::Router;

impl Router {
    /// The routes as an OpenAPI document. See the module [`openapi`](crate::openapi).
    ///
    /// Whatever cannot go into it is logged as a warning.
    pub fn openapi(&self, info: Info) -> OpenApi {
        document::build(&site::Site::new(self.table(), None), info)
    }
}
