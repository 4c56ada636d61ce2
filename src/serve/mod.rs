//! [`serve`], an HTTP/1.1 and HTTP/2 server on tokio and hyper, with timeouts and graceful shutdown.
//!
//! This module is optional, and the router works without it. Read `builder.rs` for the settings. Then read `accept.rs`,
//! `connection.rs` and `exchange.rs`, which is the order in which a request passes through them. `state.rs` decides
//! when a connection times out.

mod accept;
mod builder;
mod connection;
mod detach;
mod exchange;
mod executor;
mod handshake;
mod limits;
mod listener;
mod request_body;
mod response_body;
mod send_progress;
mod send_queue;
mod shared;
mod shared_body;
mod slots;
mod sniffer;
mod socket;
mod state;
mod stream_stalls;
mod target;
mod unread_body;

pub use builder::{Serve, serve};
pub use handshake::Connected;
pub use listener::Listener;
