//! Reads and writes axum's request extensions, so that this crate's routers and axum's can contain each other.
//!
//! Without the feature `axum`, `without_axum.rs` supplies the same functions, which then do nothing. That keeps
//! every other part of the core free of axum.

#[cfg(feature = "axum")]
mod outer_match;
#[cfg(feature = "axum")]
pub(crate) mod synthetic;
#[cfg(feature = "axum")]
mod with_axum;
#[cfg(not(feature = "axum"))]
mod without_axum;

#[cfg(not(feature = "axum"))]
pub(crate) use without_axum::*;
#[cfg(feature = "axum")]
pub(crate) use {outer_match::*, with_axum::*};
