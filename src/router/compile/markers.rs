//! Makes this crate's own `data` types, such as `BodyLimit`, take effect without the user having to add a layer. These
//! types are called markers.
//!
//! If an endpoint has a marker in its `data`, `Router::new` adds a layer to the endpoint, or a function that runs
//! before the handler. Nothing is added to other endpoints. The markers are listed in `MARKERS` in `lib.rs`, because
//! most of them belong to optional features.

use http_body::Body as _;

use crate::message::{BodyLimit, BodyUsage, Request, limit_body};
use crate::stack::{BoxedService, Inner};
use crate::table::{DataType, RouteInfo};

/// Describes a built-in type of `data`, such as `BodyLimit`, and the layer or function that the router adds to enforce
/// it.
pub(crate) struct BuiltInDataMarker {
    pub(crate) data_type: fn() -> DataType,
    /// A layer that goes around all of the user's layers.
    pub(crate) outer_layer: Option<fn(Inner) -> BoxedService>,
    /// Takes an endpoint that has this type of `data`. Returns a function to run on each request just before the
    /// handler or service, or `None` if the endpoint needs no such function.
    pub(crate) hook_before_handler: fn(&RouteInfo) -> Option<RequestHook>,
}

type RequestHook = fn(&mut Request);

impl BuiltInDataMarker {
    pub(crate) const BODY_LIMIT: Self =
        Self { outer_layer: Some(with_body_limit), ..Self::of::<BodyLimit>() };

    /// Describes the marker type `T`, with no layer or function for the router to add.
    pub(crate) const fn of<T: Send + Sync + 'static>() -> Self {
        Self { data_type: DataType::of::<T>, outer_layer: None, hook_before_handler: |_| None }
    }

    pub(crate) fn is_set_on(&self, route: &RouteInfo) -> bool {
        route.details.data.types().any(|given| given.is((self.data_type)()))
    }
}

/// Returns `true` if `data_type` is defined and enforced by this crate, as `BodyLimit` is.
///
/// Some checks in `Router::new` assume that a user's `data`, such as `AdminsOnly`, might control an authorization
/// layer. They call this function to leave out the built-in types, which have nothing to do with authorization.
pub(super) fn is_marker(data_type: DataType) -> bool {
    crate::MARKERS.iter().any(|marker| (marker.data_type)().is(data_type))
}

/// Wraps `inner` in a service that limits the size of the request's body. If the body exceeds the limit, the response
/// of `inner` is replaced with a 413.
fn with_body_limit(mut inner: Inner) -> BoxedService {
    BoxedService::from_fn(move |mut request| {
        let mut usage = limit_body(&mut request);
        if usage.is_none() && !request.body().is_end_stream() {
            // The body is within the limit now, but a layer might make it longer, for example by decompressing it. Add
            // a `BodyUsage` to record whether the longer body exceeds the limit, so that the response still becomes a
            // 413.
            request.extensions_mut().insert(usage.insert(BodyUsage::default()).clone());
        }
        let future = inner.forward(request);
        async move {
            let Ok(mut response) = future.await;
            if let Some(usage) = usage {
                usage.replace_response_if_read_failed(&mut response);
            }
            Ok(response)
        }
    })
}
