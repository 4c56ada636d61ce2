//! Facts that travel with a request: who sent it, the limits on its body, and the state of its connection.
//!
//! Most of these are request extensions, through which the core and the optional parts share facts without naming
//! each other. Begin with `usage.rs`, and then read `limit.rs`.

mod blame;
mod cancellable;
mod connection;
mod limit;
mod origin;
mod streaming;
mod usage;

pub(crate) use cancellable::{AllowCancel, Cancellable};
pub use connection::Shutdown;
pub(crate) use connection::{Connection, ServedConnection, ShutdownSignal};
pub use limit::BodyLimit;
pub(crate) use limit::{Capped, DefaultsBodyLimit, check_length, limit_body, too_large};
pub use origin::PeerAddr;
pub(crate) use origin::{TrustedOrigin, authority, known_scheme, unique_authority};
pub use streaming::Streaming;
pub(crate) use usage::BodyUsage;
