//! The server: connections, timeouts, shutdown and reloading.

mod disconnects;
mod early_responses;
mod grpc;
mod handshakes;
mod lowest_versions;
mod multiplexing;
mod random_clients;
mod reload;
mod serve;
mod shutdown;
pub mod streams;
pub mod timeouts;
