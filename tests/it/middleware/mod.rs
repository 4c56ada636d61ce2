//! Layers: their order, readiness, hooks, CORS, and bodies that a layer reads.

#[cfg(feature = "full")]
mod backpressure;
mod body_replay;
mod body_rereading;
#[cfg(feature = "full")]
mod browser;
mod cors_preflights;
mod hooks;
mod layers;
#[cfg(feature = "full")]
mod permits;
mod provider_checks;
mod providers;
pub mod readiness;
mod tower_layers;
