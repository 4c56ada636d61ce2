//! Working with axum: its extractors, its routers and its crates.

mod arguments;
mod crates;
mod extractors;
mod routers;
