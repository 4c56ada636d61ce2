//! The `Handler` trait and the arguments that a handler can take. Users reach them through the module `typed`.

mod built_in;
#[cfg(feature = "serde")]
mod deserialized;
mod from_request;
pub(crate) mod handler;
mod late;
mod needs;

pub use built_in::{ClientIp, Data, Extension};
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
