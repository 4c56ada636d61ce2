//! Requests, responses and bodies, and what a handler reads from and writes to them.

mod body;
#[cfg(feature = "serde")]
mod de;
#[cfg(feature = "serde")]
mod form;
#[cfg(feature = "json")]
mod json;
mod matched;
mod params;
mod read;
mod rejection;
mod request;
mod response;

pub use body::{Body, BodyError};
#[cfg(feature = "json")]
pub use json::Json;
pub(crate) use matched::{Anchor, Matched, Stage};
pub use params::Params;
pub use read::BodyLimit;
pub use rejection::Rejection;
pub(crate) use request::authority;
pub use request::{PeerAddr, RequestExt};
pub use response::{IntoResponse, ResponseExt};

/// An [`http::Request`], by default with this crate's [`Body`].
pub type Request<B = Body> = http::Request<B>;

/// An [`http::Response`], by default with this crate's [`Body`].
pub type Response<B = Body> = http::Response<B>;

/// Turns a value into a `T` if it is one. The check compiles away.
#[inline]
pub(crate) fn downcast<T: 'static, V: 'static>(value: V) -> Result<T, V> {
    let mut slot = Some(value);
    match (&mut slot as &mut dyn std::any::Any).downcast_mut::<Option<T>>().and_then(Option::take) {
        Some(same) => Ok(same),
        None => Err(slot.expect("only a successful downcast takes the value")),
    }
}
