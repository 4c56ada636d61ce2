//! The reverse proxy.

mod addresses;
mod connection_pool;
mod content_encoding;
mod failures;
mod forwarding;
mod headers;
mod stalls_and_shutdown;
mod statuses_and_lengths;
