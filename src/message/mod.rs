//! Requests, responses and bodies, and what a handler reads from and writes to them.

mod body;
#[cfg(feature = "serde")]
mod de;
#[cfg(feature = "serde")]
mod form;
#[cfg(feature = "json")]
mod json;
mod kind;
mod matched;
#[cfg(feature = "serde")]
mod media;
mod page;
mod params;
mod read;
mod rejection;
mod replay;
mod request;
mod response;
#[cfg(any(feature = "serve", feature = "proxy"))]
mod shutdown;

pub use body::{Body, BodyError};
#[cfg(feature = "json")]
pub use json::{Json, problem_json};
pub use kind::RejectionKind;
#[cfg(feature = "proxy")]
pub(crate) use matched::mount_prefix;
pub(crate) use matched::{Anchor, Matched, Stage};
pub use page::{Html, Redirect};
pub use params::Params;
pub use read::BodyLimit;
#[cfg(feature = "serve")]
pub(crate) use read::Pauses;
#[cfg(feature = "defaults")]
pub(crate) use read::too_large;
pub(crate) use rejection::Failed;
pub use rejection::Rejection;
pub(crate) use request::{ClientIp, authority, hand_over, sole_authority};
pub use request::{PeerAddr, RequestExt};
pub use response::{IntoResponse, ResponseExt};
#[cfg(any(feature = "serve", feature = "proxy"))]
pub use shutdown::Shutdown;
#[cfg(feature = "serve")]
pub(crate) use shutdown::{Served, Server};

/// An [`http::Request`], by default with this crate's [`Body`].
pub type Request<B = Body> = http::Request<B>;

/// An [`http::Response`], by default with this crate's [`Body`].
pub type Response<B = Body> = http::Response<B>;

/// The identity function if `From` is `To`. Casting the function, not the value, leaves nothing
/// to do at run time.
#[inline(always)]
pub(crate) fn same_type<From: 'static, To: 'static>() -> Option<fn(From) -> To> {
    let identity: fn(To) -> To = std::convert::identity;
    (&identity as &dyn std::any::Any).downcast_ref().copied()
}
