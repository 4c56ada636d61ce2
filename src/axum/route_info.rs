//! Lets axum's handlers and middleware extract the matched route as a `RouteInfo`.

use axum::extract::{FromRequestParts, OptionalFromRequestParts};
use http::request::Parts;

use crate::message::Matched;
use crate::{Rejection, RouteInfo};

/// Extracts the matched route, with its name and `data`.
///
/// If the request matched no route, the extractor fails with a 500 and logs the cause. Middleware also runs for
/// requests that match no route, so extract an `Option<RouteInfo>` in middleware.
impl<S: Sync> FromRequestParts<S> for RouteInfo {
    type Rejection = Rejection;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Rejection> {
        route_of(parts).ok_or_else(|| {
            Rejection::internal("the request has no route; extract `Option<RouteInfo>`")
                .client_triggered()
        })
    }
}

impl<S: Sync> OptionalFromRequestParts<S> for RouteInfo {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Self::Rejection> {
        Ok(route_of(parts))
    }
}

fn route_of(parts: &Parts) -> Option<RouteInfo> {
    Matched::of(&parts.extensions)?.route().cloned()
}
