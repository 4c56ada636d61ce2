//! Boxes the service that a layer has made, and records whether the router is allowed to call it without `poll_ready`.
//!
//! The router normally waits for a service to be ready before calling it. Consider
//! `.layer(after_send(log)).layer(ConcurrencyLimitLayer::new(1))`. A second request would wait for the concurrency
//! limit before it entered `after_send`. If the client disconnected during that wait, `after_send` would never log the
//! request. `after_send` cannot simply report that it is always ready, because a `LoadShed` or `Buffer` around it must
//! know whether the inner service is really ready.
//!
//! So the service of a layer like `after_send` has the flag `skips_poll_ready`. The router calls that service at once,
//! and the request waits for readiness inside it. The flag is stored in an [`Inner`], which is the service type that
//! this crate's layers return. When another crate's layer wraps that `Inner`, the flag is no longer visible and the
//! router calls `poll_ready` as usual, which that layer may rely on.

use std::any::Any;

use tower::ServiceExt;
use tower::util::Either;

use super::{BoxedService, HttpService, Inner};
use crate::message::{Request, same_type};

impl BoxedService {
    /// Boxes `service`. The service of a `from_fn` layer is boxed already, and is not boxed twice.
    pub(crate) fn new(service: impl HttpService) -> Self {
        let inner = as_inner(&service);
        let skips_poll_ready = inner.is_some_and(Inner::skips_poll_ready);
        inner
            .and_then(Inner::unwrap_middleware)
            .unwrap_or_else(|| Self { skips_poll_ready, ..Self::box_in_adapter(service) })
    }

    /// Boxes `service`, with `hook` running on each request first.
    pub(crate) fn with_request_hook(
        hook: impl Fn(&mut Request) + Clone + Send + 'static,
        service: impl HttpService,
    ) -> Self {
        let skips_poll_ready = as_inner(&service).is_some_and(Inner::skips_poll_ready);
        let service = service.map_request(move |mut request| {
            hook(&mut request);
            request
        });
        Self { skips_poll_ready, ..Self::box_in_adapter(service) }
    }

    /// Like [`with_request_hook`](Self::with_request_hook), for a service that is boxed already.
    pub(crate) fn prepend_request_hook(self, hook: fn(&mut Request)) -> Self {
        Self {
            skips_poll_ready: self.skips_poll_ready,
            ..Self::with_request_hook(hook, self.service)
        }
    }
}

impl Inner {
    /// Boxes any service in the same way as the router does, so that the service's errors become responses. Use this in
    /// your own layer, so that the service it wraps or returns has the type `Inner` and needs no type parameter.
    ///
    /// ```
    /// use tower::layer::layer_fn;
    /// use tower::limit::ConcurrencyLimit;
    /// use tower_trie::{Group, Inner};
    ///
    /// let limit = Some(64);
    /// let app = Group::new().layer(layer_fn(move |inner: Inner| match limit {
    ///     Some(limit) => Inner::new(ConcurrencyLimit::new(inner, limit)),
    ///     None => inner,
    /// }));
    /// ```
    pub fn new(service: impl HttpService) -> Self {
        match same_type() {
            Some(identity) => identity(service),
            None => Self::from_layer_service(BoxedService::new(service)),
        }
    }
}

/// Downcasts `service` to an [`Inner`]. This also finds an `Inner` inside the `Either` that tower's `option_layer`
/// makes.
fn as_inner(service: &dyn Any) -> Option<&Inner> {
    match service.downcast_ref::<Either<Inner, Inner>>() {
        Some(Either::Left(inner) | Either::Right(inner)) => Some(inner),
        None => service.downcast_ref(),
    }
}
