//! The service `Files`, which serves a directory.
//!
//! tower-http's `ServeDir` finds the file, its media type and its precompressed variant. This module decides which
//! files are allowed to be served, and handles conditional requests and ranges.
//!
//! This module imports from `matcher`, `table`, `message` and `stack`. Begin with `service.rs`, and then read
//! `respond.rs`.

mod blocking;
mod cache;
mod content;
mod lookup;
mod open;
mod preconditions;
mod range;
mod respond;
mod routing;
mod send;
mod service;
mod settings;

pub use send::SendFile;
pub use service::Files;
