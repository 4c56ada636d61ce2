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

#[cfg(feature = "json")]
#[doc(no_inline)]
pub use crate::Json;
#[cfg(feature = "axum")]
pub use crate::axum::argument::Axum;
pub use crate::extract::arguments::{ClientIp, Data, Extension, FromRequest, OptionalFromRequest};
#[cfg(feature = "serde")]
pub use crate::extract::arguments::{Form, Path, Query};
#[cfg(feature = "multipart")]
pub use crate::extract::{Field, Multipart};
