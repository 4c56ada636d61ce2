//! Turns a handler's return value or an error into a response.
//!
//! Read `into_response.rs` for the values that a handler may return, and `rejection.rs` for the error type
//! that every failure becomes.

mod attached_data;
mod browser;
mod built_in_rejections;
mod field_errors;
mod from_error;
mod into_response;
#[cfg(feature = "json")]
mod json;
mod kind;
mod rejection;
mod response_ext;
mod status;

pub use browser::{Html, Redirect};
pub use field_errors::FieldError;
pub(crate) use field_errors::MAX_FIELD_ERRORS;
pub use from_error::HandlerError;
pub(crate) use from_error::causes;
pub use into_response::IntoResponse;
pub(crate) use into_response::set_headers;
#[cfg(feature = "json")]
pub use json::{Json, problem_json};
pub use kind::RejectionKind;
pub use rejection::Rejection;
pub(crate) use rejection::RejectionExtension;
pub use response_ext::ResponseExt;
pub use status::{Created, NoContent, WithStatus};
