//! Requests, responses and bodies, and what a handler reads from and writes to them.

pub(crate) mod axum_interop;
mod body;
mod chunks;
mod deferred;
mod grpc;
mod matched;
mod request;
mod response;

pub use body::{Body, BodyError};
pub(crate) use chunks::Chunks;
pub(crate) use deferred::DeferredChecks;
pub(crate) use grpc::Grpc;
pub(crate) use matched::{MatchExtras, MatchStage, Matched, TableHandle, stripped_prefix};
pub use request::*;
pub use response::*;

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
