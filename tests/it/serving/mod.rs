//! The server: connections, timeouts, shutdown and reloading.

mod disconnects;
mod early_responses;
mod lowest_versions;
mod multiplexing;
mod random_clients;
mod reload;
#[cfg(target_os = "linux")]
mod send_queue;
mod serve;
mod shutdown;
mod streams;
mod timeouts;
