//! What a handler can take as arguments, and what it can return.

mod argument_edges;
mod arguments;
#[cfg(feature = "full")]
mod charsets;
mod handler_positions;
#[cfg(feature = "full")]
mod headers_and_cookies;
mod needs;
mod overridden_data;
mod param_types;
mod requests_and_responses;
