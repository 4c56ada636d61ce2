//! Enforces this crate's own `data` markers, such as `BodyLimit`, without the user having to add a layer.
//!
//! `Router::new` adds a layer, or a function that runs before the handler, to the endpoints that have such a marker as
//! `data`. Other endpoints pay nothing. The list of markers is `MARKERS` in `lib.rs`, since most of them belong to
//! optional features.

use http_body::Body as _;

use crate::message::{BodyLimit, BodyUsage, Request, limit_body};
use crate::stack::{BoxedService, Inner};
use crate::table::{DataType, RouteInfo};

/// A type of `data` that this crate reads itself, and what the router adds to the endpoints that have it.
pub(crate) struct BuiltInDataMarker {
    pub(crate) data_type: fn() -> DataType,
    /// A layer that goes around all of the user's layers.
    pub(crate) outer_layer: Option<fn(Inner) -> BoxedService>,
    /// Given an endpoint that has the marker, returns a function to run on each request just before the handler or
    /// service, or `None` if that endpoint needs none.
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

/// Returns `true` if `data_type` is one of this crate's markers, such as `BodyLimit`. The checks for `data` that a
/// user's authorization layer might look for ignore these types.
pub(super) fn is_marker(data_type: DataType) -> bool {
    crate::MARKERS.iter().any(|marker| (marker.data_type)().is(data_type))
}

/// Limits the request's body, and responds with a 413 if the body went over the limit, whatever its reader returned.
fn with_body_limit(mut inner: Inner) -> BoxedService {
    BoxedService::from_fn(move |mut request| {
        let mut usage = limit_body(&mut request);
        if usage.is_none() && !request.body().is_end_stream() {
            // The body is within the limit now, but a layer may make it longer, as by decompressing it. Add a
            // `BodyUsage`, so that a later failure is recorded and still becomes a 413.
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
