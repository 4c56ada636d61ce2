//! The request extensions that this crate shares with axum when the feature `axum` is on. With it
//! off, nothing here does anything. No other part of the core knows of axum.

#[cfg(feature = "axum")]
mod around;
#[cfg(feature = "axum")]
pub(crate) mod mint;
#[cfg(feature = "axum")]
mod with_axum;
#[cfg(not(feature = "axum"))]
mod without_axum;

#[cfg(not(feature = "axum"))]
pub(crate) use without_axum::*;
#[cfg(feature = "axum")]
pub(crate) use {around::*, with_axum::*};
