//! [`defaults()`]: a request id, a span and access log, panic handling, a timeout and a body limit, in one layer.
//!
//! Start with `service.rs`, which takes a request through these steps. `settings.rs` has the public builder, and
//! each other file is one step.

mod decoder;
mod decompress;
mod log;
mod request_id;
mod service;
mod settings;
mod timeout;

pub(crate) use decompress::DECOMPRESS_MARKER;
pub use decompress::Decompress;
#[cfg(feature = "proxy")]
pub(crate) use decompress::cancel_decompression;
pub use settings::{Defaults, defaults};
pub(crate) use timeout::TIME_LIMIT_MARKER;
pub use timeout::TimeLimit;
