//! Rejections, the error format, and what is logged.

mod body_failures;
mod error_edges;
mod error_format;
mod handler_errors;
mod logged_causes;
