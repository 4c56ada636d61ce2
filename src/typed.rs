//! The types that a [`Handler`](crate::Handler) takes as arguments, such as `Path`, `Query` and `Data`.
//!
//! `Router::new` checks that each route has the parameters, `data` and providers that its handler's arguments need.
//!
//! ```
//! use tower_trie::typed::{Data, Path};
//! use tower_trie::{Group, Json, Router};
//!
//! struct Greeting(&'static str);
//!
//! async fn greet(Data(greeting): Data<Greeting>, Path(room): Path<u64>, Json(name): Json<String>) -> String {
//!     format!("{}, {name} in room {room}", greeting.0)
//! }
//!
//! let rooms = Group::new().post("/rooms/{room}", greet);
//! assert!(Router::new(rooms.clone()).is_err());
//! assert!(Router::new(rooms.data(Greeting("Hello"))).is_ok());
//! ```
//!
//! [`FromRequest`] has a table of all the arguments, and shows how to write your own. The manual explains them under
//! [handlers](crate::manual::handlers).

#[cfg(feature = "json")]
#[doc(no_inline)]
pub use crate::Json;
#[cfg(feature = "axum")]
pub use crate::axum::argument::Axum;
#[cfg(feature = "cookies")]
pub use crate::extract::arguments::Cookies;
#[cfg(feature = "validate")]
pub use crate::extract::arguments::Valid;
pub use crate::extract::arguments::{
    ClientIp, Data, Extension, FromRequest, OptionalFromRequest, Provided,
};
#[cfg(feature = "serde")]
pub use crate::extract::arguments::{Form, Headers, Path, Query};
#[cfg(feature = "multipart")]
pub use crate::extract::{Field, Multipart};
