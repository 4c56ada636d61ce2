//! Defines requests, responses, bodies and rejections, and the routing result that a router stores in a request.
//!
//! This module imports only from `matcher` and `table`. Begin reading at `body.rs` and `matched.rs`. The folder
//! `request` has the other request extensions, such as the body limit and the client's address. The folder `response`
//! converts values and errors into responses.

pub(crate) mod axum_interop;
mod body;
mod chunks;
mod deferred;
mod grpc;
mod matched;
mod matched_url;
mod request;
mod response;
mod same_type;

pub use body::{Body, BodyError};
pub(crate) use chunks::Chunks;
pub(crate) use deferred::DeferredChecks;
pub(crate) use grpc::GrpcVariant;
pub(crate) use matched::{MatchExtras, MatchStage, Matched, TableHandle};
pub(crate) use matched_url::stripped_prefix;
pub use request::*;
pub use response::*;
pub(crate) use same_type::same_type;

/// An [`http::Request`], by default with this crate's [`Body`].
pub type Request<B = Body> = http::Request<B>;

/// An [`http::Response`], by default with this crate's [`Body`].
pub type Response<B = Body> = http::Response<B>;
