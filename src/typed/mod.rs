//! The arguments of a [`Handler`](crate::Handler). `Router::new` checks that each route has what they need.
//!
//! ```
//! use tower_trie::typed::{Data, Path};
//! use tower_trie::{Group, Json, Router};
//!
//! struct Greeting(&'static str);
//!
//! async fn greet(greeting: Data<Greeting>, Path(room): Path<u64>, Json(name): Json<String>) -> String {
//!     format!("{}, {name} in room {room}", greeting.0.0)
//! }
//!
//! let rooms = Group::new().post("/rooms/{room}", greet);
//! assert!(Router::new(rooms.clone()).is_err());
//! assert!(Router::new(rooms.data(Greeting("Hello"))).is_ok());
//! ```
//!
//! [`FromRequest`] lists the arguments, and makes your own. The manual's page is
//! [handlers](crate::manual::handlers).

mod arguments;
#[cfg(feature = "serde")]
mod deserialized;
mod from_request;
pub(crate) mod handler;
mod late;
mod needs;

#[cfg(feature = "json")]
#[doc(no_inline)]
pub use crate::Json;
#[cfg(feature = "axum")]
pub use crate::axum::argument::Axum;
#[cfg(feature = "multipart")]
pub use crate::message::{Field, Multipart};
pub use arguments::{ClientIp, Data, Extension};
#[cfg(feature = "serde")]
pub use deserialized::{Form, Path, Query};
pub(crate) use from_request::Sealed;
pub use from_request::{FromRequest, OptionalFromRequest};
pub(crate) use handler::Signature;
#[cfg(feature = "openapi")]
pub(crate) use handler::{Function, Responds};
pub(crate) use needs::Needs;
#[cfg(feature = "axum")]
pub(crate) use {handler::Argument, late::Late, late::TakesBody};
