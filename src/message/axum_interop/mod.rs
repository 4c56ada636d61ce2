//! Reads and writes axum's request extensions, so that this crate's routers and axum's can contain each other.
//!
//! When the feature `axum` is off, `without_axum.rs` supplies functions with the same names that do nothing. Code
//! outside this module can therefore call these functions without depending on axum.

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
