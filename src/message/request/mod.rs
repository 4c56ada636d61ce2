//! Facts that travel with a request: who sent it, the limits on its body, and the state of its connection.

mod blame;
#[cfg(feature = "serve")]
mod cancellable;
#[cfg(feature = "proxy")]
mod client_fields;
mod limit;
mod origin;
#[cfg(any(feature = "serve", feature = "proxy"))]
mod shutdown;
mod streaming;
mod usage;

#[cfg(feature = "serve")]
pub(crate) use cancellable::Cancellable;
#[cfg(feature = "proxy")]
pub(crate) use client_fields::{ClientFields, is_ambiguous, is_forwarded_claim};
pub use limit::BodyLimit;
#[cfg(feature = "defaults")]
pub(crate) use limit::DefaultsBodyLimit;
#[cfg(any(feature = "defaults", feature = "proxy"))]
pub(crate) use limit::check_length;
pub(crate) use limit::limit_body;
pub(crate) use limit::{Capped, too_large};
pub use origin::PeerAddr;
pub(crate) use origin::{TrustedOrigin, authority, known_scheme, unique_authority};
#[cfg(feature = "serve")]
pub(crate) use shutdown::Connection;
#[cfg(any(feature = "serve", feature = "proxy"))]
pub(crate) use shutdown::ServedConnection;
#[cfg(any(feature = "serve", feature = "proxy"))]
pub use shutdown::Shutdown;
pub use streaming::Streaming;
pub(crate) use usage::BodyUsage;
