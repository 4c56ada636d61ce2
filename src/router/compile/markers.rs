//! The layers that a router adds by itself, so that a marker given as `data` holds without a layer of the user's.

use http_body::Body as _;

use crate::message::{BodyLimit, BodyUsage, Request, limit_body};
use crate::stack::{BoxedService, Inner};
use crate::table::RouteInfo;

/// A layer, and the test for the endpoints that pass it. Other endpoints pay nothing.
#[derive(Clone, Copy)]
pub(crate) struct MarkerLayer {
    pub(crate) applies_to: fn(&RouteInfo) -> bool,
    pub(crate) wrap: fn(Inner) -> BoxedService,
}

/// The layers that go around all of the user's, innermost first.
pub(crate) const OUTER_LAYERS: &[MarkerLayer] = &[
    MarkerLayer { applies_to: |route| route.data::<BodyLimit>().is_some(), wrap: with_body_limit },
    #[cfg(feature = "defaults")]
    crate::middleware::TIME_LIMIT_LAYER,
];

/// A change to the request behind all of the user's layers, and the test for the endpoints that need it.
pub(crate) struct LeafHook {
    pub(crate) applies_to: fn(&RouteInfo) -> bool,
    pub(crate) enter: fn(&mut Request),
}

pub(super) const LEAF_HOOKS: &[LeafHook] = &[
    // A layer may have made the body longer, as by decompressing it.
    LeafHook {
        applies_to: |route| route.data::<BodyLimit>().is_some() && !route.details.layers.is_empty(),
        enter: |request| drop(limit_body(request)),
    },
    #[cfg(feature = "defaults")]
    crate::middleware::DECOMPRESS_HOOK,
];

fn with_body_limit(mut inner: Inner) -> BoxedService {
    BoxedService::from_fn(move |mut request| {
        let mut usage = limit_body(&mut request);
        if usage.is_none() && !request.body().is_end_stream() {
            // The body fits, but may fail at the leaf's hook once a layer has made it longer.
            request.extensions_mut().insert(usage.insert(BodyUsage::default()).clone());
        }
        let future = inner.forward(request);
        async move {
            let Ok(mut response) = future.await;
            if let Some(usage) = usage {
                usage.correct_response(&mut response);
            }
            Ok(response)
        }
    })
}
