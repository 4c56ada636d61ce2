//! Makes this crate's own markers, such as `BodyLimit`, hold without a layer of the user's.
//!
//! `Router::new` adds a layer or a hook to the endpoints that have such a marker as `data`. Other endpoints pay
//! nothing. The list of markers is `MARKERS` in `lib.rs`, since most of them belong to optional parts.

use http_body::Body as _;

use crate::message::{BodyLimit, BodyUsage, Request, limit_body};
use crate::stack::{BoxedService, Inner};
use crate::table::{DataType, RouteInfo};

/// A type of `data` that this crate reads itself, and what the router adds to the endpoints that have it.
pub(crate) struct Marker {
    pub(crate) data_type: fn() -> DataType,
    /// A layer that goes around all of the user's layers.
    pub(crate) outer_layer: Option<fn(Inner) -> BoxedService>,
    /// Returns the hook, if this endpoint needs one, that runs just before its handler or service.
    pub(crate) leaf_hook: fn(&RouteInfo) -> Option<RequestHook>,
}

type RequestHook = fn(&mut Request);

impl Marker {
    pub(crate) const BODY_LIMIT: Self =
        Self { outer_layer: Some(with_body_limit), ..Self::of::<BodyLimit>() };

    /// Describes a marker for which the router adds nothing.
    pub(crate) const fn of<T: Send + Sync + 'static>() -> Self {
        Self { data_type: DataType::of::<T>, outer_layer: None, leaf_hook: |_| None }
    }

    pub(crate) fn is_on(&self, route: &RouteInfo) -> bool {
        route.details.data.types().any(|given| given.is((self.data_type)()))
    }
}

/// Returns `true` if this crate reads this type of `data` itself, so that no guard of a user's looks for it.
pub(super) fn is_marker(data_type: DataType) -> bool {
    crate::MARKERS.iter().any(|marker| (marker.data_type)().is(data_type))
}

/// Limits the request's body, and responds with a 413 if the body went over the limit, whatever its reader returned.
fn with_body_limit(mut inner: Inner) -> BoxedService {
    BoxedService::from_fn(move |mut request| {
        let mut usage = limit_body(&mut request);
        if usage.is_none() && !request.body().is_end_stream() {
            // The body fits, but may fail later if a layer makes it longer.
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
