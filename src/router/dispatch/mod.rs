//! The `Router` service, which matches each request in its table and calls the matched endpoint's layers.
//!
//! This module builds on `declare`, which defines groups and routes, and on `compile`, which turns them into the table.
//! Begin with `Engine::dispatch` in `engine.rs`.

mod builder;
mod earlier_match;
mod engine;
mod resolve;
mod router;

pub use builder::RouterBuilder;
pub(crate) use engine::Engine;
pub use router::Router;
pub(crate) use router::impl_services;
