//! Reads a request into Rust values: parameters, queries, forms, JSON and uploads, and a handler's
//! arguments.
//!
//! This module imports only from `matcher`, `table`, `message` and `stack`. Begin reading at
//! `request_ext.rs`, which has a method for each kind of input, and then read
//! `arguments/handler.rs`.

pub(crate) mod arguments;
#[cfg(feature = "serde")]
mod deserialize_methods;
#[cfg(feature = "serde")]
mod form;
#[cfg(feature = "json")]
mod json;
#[cfg(feature = "serde")]
mod media;
#[cfg(feature = "multipart")]
mod multipart;
mod params;
#[cfg(feature = "serde")]
mod params_serde;
mod read;
mod request_ext;
mod text;
#[cfg(feature = "serde")]
pub(crate) mod type_probe;
#[cfg(feature = "validate")]
mod validation;

#[cfg(feature = "serde")]
pub(crate) use form::from_headers::{field_names, header_name};
#[cfg(feature = "serde")]
pub(crate) use form::unreadable_form_cause;
#[cfg(feature = "multipart")]
pub use multipart::{Field, Multipart};
pub use params::Params;
#[cfg(feature = "serde")]
pub(crate) use params_serde::param_mismatches;
pub use request_ext::RequestExt;
pub(crate) use request_ext::add_axum_extensions;
pub(crate) use request_ext::mount_prefix;
