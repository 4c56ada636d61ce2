//! The `Handler` trait and the arguments that a handler can take. Users reach the arguments through the module `typed`.
//!
//! Begin with `from_request.rs`, which defines an argument, and then read `handler.rs`, which calls a function with
//! its arguments.

mod built_in;
#[cfg(feature = "serde")]
mod deserialized;
mod from_request;
mod handler;
#[cfg(feature = "serde")]
mod headers;
mod late;
mod needs;
#[cfg(feature = "validate")]
mod valid;

pub use built_in::{ClientIp, Data, Extension, Provided};
#[cfg(feature = "serde")]
pub use deserialized::{Form, Path, Query};
pub(crate) use from_request::{ErrorResponse, Extract, Sealed};
pub use from_request::{FromRequest, OptionalFromRequest};
pub use handler::Handler;
pub(crate) use handler::{Argument, Function, HandlerFuture, Signature};
#[cfg(feature = "cookies")]
pub use headers::Cookies;
#[cfg(feature = "serde")]
pub use headers::Headers;
pub(crate) use late::{LateSlot, TakesBody};
pub(crate) use needs::DeclaredNeeds;
#[cfg(feature = "validate")]
pub use valid::Valid;
