//! An OpenAPI 3.1 document from the route table, in [utoipa]'s types.
//!
//! [`Router::openapi`] knows the paths, methods, parameters, names and hosts. A [`Doc`], given as
//! `data`, adds the rest.
//!
//! ```
//! use tower_trie::http::StatusCode;
//! use tower_trie::openapi::{Doc, utoipa};
//! use tower_trie::{Group, Route, Router};
//!
//! #[derive(utoipa::ToSchema)]
//! struct User {
//!     name: String,
//! }
//!
//! let show = Route::get("/users/{id:u64}", |_| async {})
//!     .name("users.show")
//!     .data(Doc::new().summary("Shows a user").json_response::<User>(StatusCode::OK, "The user"));
//! let router = Router::new(Group::new().data(Doc::new().tag("users")).route(show))?;
//!
//! let document = router.openapi(utoipa::openapi::Info::new("Users", "1.0"));
//! let operation = document.paths.paths["/users/{id}"].get.as_ref().unwrap();
//! assert_eq!(operation.operation_id.as_deref(), Some("users.show"));
//! # Ok::<(), tower_trie::BuildError>(())
//! ```

mod doc;
mod document;
mod params;

pub use doc::Doc;
pub use utoipa;
use utoipa::openapi::{Info, OpenApi};

use crate::Router;

impl Router {
    /// The routes as an OpenAPI document. See the module [`openapi`](crate::openapi).
    ///
    /// | In the table | In the document |
    /// |---|---|
    /// | a name | the operation's id, with `.2` and so on for further operations of that route |
    /// | a host | the operation's server, with no scheme |
    /// | optional segments | a path for each length |
    /// | a catch-all | a parameter whose description says that it may hold slashes |
    /// | `any` | GET, POST, PUT, PATCH and DELETE, where no other route has them |
    /// | paths that differ only in their parameters' names | one path, with the names of the first |
    /// | routes that differ only in their constraints or hosts | the first's operation, with all those schemas and servers |
    /// | a constraint of your own, or a regular expression that JavaScript would read otherwise | a string whose description names it |
    /// | a reference to a schema that no `Doc` has added | a schema that allows any value, and a logged warning |
    /// | a mount, a fallback, a method such as `PURGE` | nothing |
    pub fn openapi(&self, info: Info) -> OpenApi {
        document::build(self.routes(), info)
    }
}
