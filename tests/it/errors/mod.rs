//! Rejections, the error format, and what is logged.

#[cfg(feature = "full")]
mod body_failures;
mod error_edges;
#[cfg(feature = "full")]
mod error_format;
mod handler_errors;
mod logged_causes;
