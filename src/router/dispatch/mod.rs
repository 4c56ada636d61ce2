//! The router: a table and its stacks, as a service.

mod builder;
mod engine;
mod history;
#[cfg(feature = "reload")]
mod reload;
mod router;

use std::sync::Arc;

pub use builder::RouterBuilder;
#[cfg(feature = "reload")]
pub use reload::Reloadable;
pub use router::Router;

use crate::table::{DataType, EndpointTarget, RouterSummary};

/// The root group's `format_errors`, if `service` is a router, for what never gets as far as that.
#[cfg(feature = "serve")]
pub(crate) fn root_format(
    service: &dyn std::any::Any,
    request: &mut crate::Request,
) -> Option<crate::stack::ErrorFormat> {
    #[cfg(feature = "reload")]
    if let Some(live) = service.downcast_ref::<Reloadable>() {
        return root_format(&live.current(), request);
    }
    service.downcast_ref::<Router>()?.0.root_format(request)
}

/// Describes a service that requests are passed to. A router inside another service cannot be seen.
pub(crate) fn target_of(service: &dyn std::any::Any) -> EndpointTarget {
    #[cfg(feature = "reload")]
    if let Some(live) = service.downcast_ref::<Reloadable>() {
        return target_of(&live.current());
    }
    #[cfg(feature = "files")]
    if let Some(files) = service.downcast_ref::<crate::Files>() {
        return EndpointTarget::Files(files.clone());
    }
    let Some(router) = service.downcast_ref::<Router>() else { return EndpointTarget::Service };
    let table = router.table();
    let mut types = Vec::<DataType>::new();
    for details in table.endpoints.iter().map(|endpoint| &endpoint.details) {
        for found in details.data.types().chain(details.target.data_types().iter().copied()) {
            if !types.iter().any(|known| known.is(found)) {
                types.push(found);
            }
        }
    }
    EndpointTarget::Router(Arc::new(RouterSummary {
        data_types: types,
        data_for_layers: table.data_for_layers.clone(),
        open_needs: table.open_needs.clone(),
    }))
}

/// Implements tower's and hyper's `Service` for a type with a method `respond`.
macro_rules! impl_services {
    ($type:ty) => {
        /// It is always ready: a request waits for its own route's layers, in the future.
        impl<B> tower::Service<http::Request<B>> for $type
        where
            B: http_body::Body<Data = bytes::Bytes, Error: Into<tower::BoxError>> + Send + 'static,
        {
            type Response = crate::Response;
            type Error = std::convert::Infallible;
            type Future = crate::ResponseFuture;

            #[inline]
            fn poll_ready(
                &mut self,
                _: &mut std::task::Context<'_>,
            ) -> std::task::Poll<Result<(), Self::Error>> {
                std::task::Poll::Ready(Ok(()))
            }

            #[inline]
            fn call(&mut self, request: http::Request<B>) -> Self::Future {
                self.respond(crate::Body::convert(request))
            }
        }

        impl<B> hyper::service::Service<http::Request<B>> for $type
        where
            B: http_body::Body<Data = bytes::Bytes, Error: Into<tower::BoxError>> + Send + 'static,
        {
            type Response = crate::Response;
            type Error = std::convert::Infallible;
            type Future = crate::ResponseFuture;

            #[inline]
            fn call(&self, request: http::Request<B>) -> Self::Future {
                self.respond(crate::Body::convert(request))
            }
        }
    };
}

use impl_services;
