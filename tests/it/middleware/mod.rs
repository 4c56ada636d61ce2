//! Layers: their order, readiness, hooks, CORS, and bodies that a layer reads.

mod backpressure;
mod body_replay;
mod body_rereading;
mod browser;
mod cors_preflights;
mod hooks;
mod layers;
mod permits;
pub mod readiness;
mod tower_layers;
