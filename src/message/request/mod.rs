//! Reading a request: its parameters, query and body, and who sent it.

mod blame;
#[cfg(feature = "serve")]
mod cancellable;
#[cfg(feature = "proxy")]
mod client_fields;
#[cfg(feature = "serde")]
mod de;
mod ext;
#[cfg(feature = "serde")]
mod form;
#[cfg(feature = "json")]
mod json;
mod limit;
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
pub(crate) mod text;
mod usage;

#[cfg(feature = "serve")]
pub(crate) use cancellable::Cancellable;
#[cfg(feature = "proxy")]
pub(crate) use client_fields::{ClientFields, is_ambiguous, is_forwarded_claim};
#[cfg(feature = "serde")]
pub(crate) use de::misfits;
#[cfg(feature = "proxy")]
pub(crate) use ext::mount_prefix;
pub use ext::{PeerAddr, RequestExt};
pub(crate) use ext::{authority, hand_over, sole_authority};
#[cfg(feature = "serde")]
pub(crate) use form::unreadable;
pub use limit::BodyLimit;
#[cfg(feature = "defaults")]
pub(crate) use limit::UsualLimit;
#[cfg(any(feature = "defaults", feature = "proxy"))]
pub(crate) use limit::check_length;
pub(crate) use limit::limit_body;
use limit::too_large;
#[cfg(feature = "multipart")]
pub use multipart::{Field, Multipart};
pub(crate) use origin::{Vouched, known_scheme};
pub use params::Params;
#[cfg(feature = "serve")]
pub(crate) use shutdown::Connection;
#[cfg(any(feature = "serve", feature = "proxy"))]
pub(crate) use shutdown::Served;
#[cfg(any(feature = "serve", feature = "proxy"))]
pub use shutdown::Shutdown;
pub use streaming::Streaming;
pub(crate) use usage::Usage;
