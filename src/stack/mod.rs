//! The machinery between layers: boxing, per-thread copies, readiness and errors.

mod adapter;
mod answer;
mod boxing;
mod fork;
mod format;
mod future;
mod inner;
mod pool;

pub use adapter::HttpService;
pub(crate) use adapter::{BoxedService, OnErrorHook, Responding};
pub(crate) use fork::Fork;
pub(crate) use format::{ErrorFormat, FormatErrorsHook, adapt_error_to_grpc};
pub use future::ResponseFuture;
pub(crate) use future::omit_body;
pub(crate) use future::{BoxedFuture, PostProcessing};
pub(crate) use inner::FallbackService;
pub use inner::Inner;
pub(crate) use pool::{ServicePool, StackPart};
