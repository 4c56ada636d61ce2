//! Making a response, from a handler's value or from a failure.

mod convert;
mod errors;
#[cfg(feature = "json")]
mod json;
mod kind;
mod page;
mod rejection;
#[cfg(feature = "json")]
mod staged;
mod status;
mod values;

pub(crate) use convert::set_headers;
pub use convert::{IntoResponse, ResponseExt};
pub use errors::HandlerError;
pub(crate) use errors::causes;
#[cfg(feature = "json")]
pub use json::{Json, problem_json};
pub use kind::RejectionKind;
pub use page::{Html, Redirect};
pub use rejection::Rejection;
pub(crate) use rejection::RejectionRecord;
pub use status::{Created, NoContent, WithStatus};
