//! The layers that a router adds by itself, so that a marker given as `data` holds without a layer of the user's.

use crate::message::{BodyLimit, limit_body};
use crate::stack::{Boxed, Inner};
use crate::table::RouteInfo;

/// A layer, and the test for the endpoints that pass it. Other endpoints pay nothing.
#[derive(Clone, Copy)]
pub(crate) struct MarkerLayer {
    pub(crate) applies_to: fn(&RouteInfo) -> bool,
    pub(crate) wrap: fn(Inner) -> Boxed,
}

/// The layers that go around all of the user's, innermost first.
pub(crate) const OUTER_LAYERS: &[MarkerLayer] = &[
    MarkerLayer { applies_to: |route| route.data::<BodyLimit>().is_some(), wrap: with_body_limit },
    #[cfg(feature = "defaults")]
    crate::middleware::TIME_LIMIT_LAYER,
];

fn with_body_limit(mut inner: Inner) -> Boxed {
    Boxed::answering(move |mut request| {
        let usage = limit_body(&mut request);
        let future = inner.forward(request);
        async move {
            let Ok(mut response) = future.await;
            if let Some(usage) = usage {
                usage.correct(&mut response);
            }
            Ok(response)
        }
    })
}
