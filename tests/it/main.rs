//! The integration tests: one binary, with a folder for each topic of the manual.
//!
//! A test that needs more than the library's default features is marked `#[cfg(feature = "full")]`.
#![cfg_attr(not(feature = "full"), allow(dead_code, unused_imports))]

mod axum;
mod conditions;
mod errors;
#[cfg(feature = "full")]
mod files;
mod forms;
mod fuzzed;
mod guards;
mod handlers;
mod manual;
mod middleware;
#[cfg(feature = "full")]
mod openapi;
#[cfg(feature = "full")]
mod production;
#[cfg(feature = "full")]
mod proxy;
mod routing;
#[cfg(feature = "full")]
mod serving;
mod support;
#[cfg(feature = "full")]
mod uploads;
mod urls;
#[cfg(feature = "full")]
mod validation;
