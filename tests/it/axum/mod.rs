//! Working with axum: its extractors and its routers.

mod arguments;
mod extractors;
mod routers;
