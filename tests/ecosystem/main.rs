//! The tests that need large outside crates, and those that run code from the manual.

mod axum_crates;
mod axum_statuses;
mod exchanges;
mod grpc;
mod handshakes;
mod notes;
mod pasted;
mod prometheus;
mod recipes;
mod sessions;
#[allow(dead_code, reason = "the tests in `tests/it` use the rest")]
#[path = "../it/support/mod.rs"]
mod support;
mod tls;
