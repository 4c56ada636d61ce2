//! The machinery between layers: boxing, per-thread copies, readiness and errors.

mod adapter;
mod answer;
mod fork;
mod format;
mod future;
mod inner;
pub(crate) mod intake;
mod pool;

pub use adapter::HttpService;
pub(crate) use adapter::{Boxed, OnError, Responding};
pub(crate) use fork::Fork;
pub(crate) use format::{Format, FormatErrors, fit_to_grpc};
pub use future::ResponseFuture;
#[cfg(feature = "serve")]
pub(crate) use future::omit_body;
pub(crate) use future::{Finish, Pending};
pub(crate) use inner::FallbackService;
pub use inner::Inner;
pub(crate) use pool::{Part, Pool};
