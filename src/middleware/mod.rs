//! This crate's own layers. Any layer of tower or tower-http works beside them, with no adapter.
//!
//! [`from_fn`], [`before`], [`after`] and [`after_send`] each turn a function into a layer. The
//! [manual](crate::manual::middleware) explains the order in which layers run.

// This module imports only from `matcher`, `table`, `message`, `stack`, `extract` and `router`. Begin reading
// at `from_fn.rs`, because `before`, `after`, `after_send` and `metrics` are built on it. Then read
// `defaults/service.rs`.

#[cfg(any(feature = "breaker", feature = "shedder"))]
mod adaptive;
mod after_send;
#[cfg(any(feature = "breaker", feature = "defaults"))]
mod body_timer;
#[cfg(any(feature = "breaker", feature = "defaults", feature = "proxy"))]
mod deadline;
#[cfg(feature = "defaults")]
mod defaults;
mod from_fn;
pub(crate) mod function;
#[cfg(any(feature = "breaker", feature = "defaults"))]
mod grpc;
mod hooks;
#[cfg(any(feature = "defaults", feature = "metrics"))]
mod method_label;
#[cfg(feature = "metrics")]
mod metrics;
mod provide;
mod trust;

#[cfg(feature = "breaker")]
pub use adaptive::breaker::Breaker;
#[cfg(feature = "shedder")]
pub use adaptive::{priority::Priority, shedder::Shedder};
pub use after_send::{Outcome, Sent, after_send};
#[cfg(any(feature = "breaker", feature = "defaults", feature = "proxy"))]
pub use deadline::Deadline;
#[cfg(all(feature = "defaults", feature = "proxy"))]
pub(crate) use defaults::cancel_decompression;
#[cfg(feature = "defaults")]
pub(crate) use defaults::{DECOMPRESS_MARKER, TIME_LIMIT_MARKER};
#[cfg(feature = "defaults")]
pub use defaults::{Decompress, Defaults, TimeLimit, defaults};
pub use from_fn::{FromFn, FromFnLayer, Middleware, Next, from_fn};
pub use function::NextWith;
pub use hooks::{after, before};
#[cfg(feature = "metrics")]
pub use metrics::metrics;
pub use provide::{around, provide, provided_by};
pub use trust::TrustProxies;
