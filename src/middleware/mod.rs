//! Layers of this crate. Any layer of tower or tower-http works beside them, with no adapter.

#[cfg(any(feature = "breaker", feature = "shedder"))]
mod adaptive;
mod after_send;
#[cfg(any(feature = "breaker", feature = "defaults"))]
mod arrival;
#[cfg(any(feature = "breaker", feature = "defaults", feature = "proxy"))]
mod deadline;
#[cfg(feature = "defaults")]
mod defaults;
mod from_fn;
#[cfg(any(feature = "breaker", feature = "defaults"))]
mod grpc;
mod hooks;
#[cfg(feature = "metrics")]
mod metrics;
mod trust;

#[cfg(feature = "breaker")]
pub use adaptive::breaker::Breaker;
#[cfg(feature = "shedder")]
pub use adaptive::{priority::Priority, shedder::Shedder};
pub use after_send::{Outcome, Sent, after_send};
#[cfg(any(feature = "breaker", feature = "defaults", feature = "proxy"))]
pub use deadline::Deadline;
#[cfg(all(feature = "defaults", feature = "proxy"))]
pub(crate) use defaults::keep_as_sent;
#[cfg(feature = "defaults")]
pub(crate) use defaults::{DECOMPRESS_MARKER, TIME_LIMIT_MARKER};
#[cfg(feature = "defaults")]
pub use defaults::{Decompress, Defaults, TimeLimit, defaults};
pub use from_fn::{FromFn, FromFnLayer, Middleware, Next, from_fn};
pub use hooks::{after, before};
#[cfg(feature = "metrics")]
pub use metrics::metrics;
pub use trust::TrustProxies;

/// The method for a label or a log: a client can invent any number of others.
#[cfg(any(feature = "defaults", feature = "metrics"))]
fn known_method(request: &crate::Request) -> &str {
    const STANDARD: [&str; 10] =
        ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE", "QUERY"];
    let method = request.method();
    let is_declared =
        || crate::RequestExt::route(request).is_some_and(|it| it.method() == Some(method));
    if STANDARD.contains(&method.as_str()) || is_declared() { method.as_str() } else { "_OTHER" }
}
