//! Connects layers to each other: boxes their services, waits for readiness, and turns errors into responses.
//!
//! A stack is a chain of layers around a handler, a mounted service or a fallback. This module imports only from
//! `matcher`, `table` and `message`. Begin reading at [`Inner`], the service that every layer wraps, and then read
//! `fork.rs` and `pool.rs`.

mod adapter;
mod boxing;
mod fork;
mod format;
mod future;
mod inner;
mod pool;
mod router_response;

pub use adapter::HttpService;
pub(crate) use adapter::{BoxedService, IntoResponseFuture, OnErrorHook};
pub(crate) use fork::ServicesByEndpoint;
pub(crate) use format::{ErrorFormat, FormatErrorsHook, adapt_error_to_grpc};
pub use future::ResponseFuture;
pub(crate) use future::{BoxedFuture, PostProcessing, omit_body, ready_future};
pub(crate) use inner::FallbackService;
pub use inner::Inner;
pub(crate) use pool::{PooledService, ServicePool};
