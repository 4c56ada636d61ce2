//! What a handler can take as arguments, and what it can return.

mod argument_edges;
mod arguments;
#[cfg(feature = "full")]
mod charsets;
mod handler_positions;
mod needs;
mod param_types;
mod requests_and_responses;
