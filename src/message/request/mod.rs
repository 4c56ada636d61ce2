//! Information that is attached to a request: who sent it, the limits on its body, and the state of its connection.
//!
//! Most of these are request extensions, so that modules such as `serve`, `middleware` and `proxy` can share them
//! without importing each other. For the limits on a body, read `limit.rs`, `usage.rs` and `limited_body.rs` in that
//! order.

mod body_error;
mod cancellable;
mod connection;
mod limit;
mod limited_body;
mod origin;
mod streaming;
mod usage;

pub(crate) use body_error::replace_body;
pub(crate) use cancellable::{AllowCancel, Cancellable};
pub use connection::Shutdown;
pub(crate) use connection::{Connection, ServedConnection, ShutdownSignal};
pub use limit::BodyLimit;
pub(crate) use limit::{DefaultsBodyLimit, check_declared_body_length, too_large};
pub(crate) use limited_body::{LimitedBody, limit_body};
pub use origin::PeerAddr;
pub(crate) use origin::{TrustedOrigin, authority, known_scheme, unique_authority};
pub use streaming::Streaming;
pub(crate) use usage::BodyUsage;
