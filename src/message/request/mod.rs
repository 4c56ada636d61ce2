//! Reading a request: its parameters, query and body, and who sent it.

#[cfg(feature = "proxy")]
mod client_fields;
#[cfg(feature = "serde")]
mod de;
mod ext;
#[cfg(feature = "serde")]
mod form;
#[cfg(feature = "json")]
mod json;
#[cfg(feature = "serde")]
mod media;
#[cfg(feature = "multipart")]
mod multipart;
mod origin;
mod params;
mod read;
#[cfg(any(feature = "serve", feature = "proxy"))]
mod shutdown;
mod streaming;
#[cfg(any(feature = "breaker", feature = "defaults", feature = "serve"))]
mod usage;

#[cfg(feature = "proxy")]
pub(crate) use client_fields::{ClientFields, is_ambiguous};
#[cfg(feature = "serde")]
pub(crate) use de::misfits;
#[cfg(feature = "proxy")]
pub(crate) use ext::mount_prefix;
pub use ext::{PeerAddr, RequestExt};
pub(crate) use ext::{authority, hand_over, sole_authority};
#[cfg(feature = "multipart")]
pub(crate) use multipart::is_sent as is_multipart;
#[cfg(feature = "multipart")]
pub use multipart::{Field, Multipart};
pub(crate) use origin::{Vouched, known_scheme};
pub use params::Params;
pub use read::BodyLimit;
#[cfg(feature = "defaults")]
pub(crate) use read::{UsualLimit, too_large};
#[cfg(feature = "serve")]
pub(crate) use shutdown::Connection;
#[cfg(any(feature = "serve", feature = "proxy"))]
pub(crate) use shutdown::Served;
#[cfg(any(feature = "serve", feature = "proxy"))]
pub use shutdown::Shutdown;
pub use streaming::Streaming;
#[cfg(any(feature = "breaker", feature = "defaults", feature = "serve"))]
pub(crate) use usage::Usage;
