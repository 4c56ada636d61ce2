//! Dispatches a request to one of several services, depending on which endpoint (a route, a mount or a fallback) the
//! request matched.
//!
//! A group has many routes, but a tower layer can wrap only one service. So the group's layer wraps a service that
//! dispatches, which this crate calls a fork. The fork looks up the route that the request matched, and calls that
//! route's next layer or its handler.

use super::router_response::missing_match_error;
use super::{BoxedFuture, BoxedService, PooledService, ServicePool};
use crate::message::Matched;
use crate::table::RouterResponse;

/// Maps each endpoint of a group to the service to call next, which is the endpoint's handler or an inner layer. The
/// endpoints have consecutive indexes in the routing table.
pub(crate) struct ServicesByEndpoint {
    /// The `id` of the table that the endpoints belong to.
    pub(crate) table_id: u64,
    pub(crate) first_endpoint: u32,
    /// For each endpoint from `first_endpoint` on, the index of its next service in `pool`.
    pub(crate) service_indexes: Box<[u32]>,
    pub(crate) pool: ServicePool,
}

impl ServicesByEndpoint {
    pub(crate) fn for_one_endpoint(table: u64, endpoint: u32, service: BoxedService) -> Self {
        let pool = ServicePool::new(vec![PooledService { service, is_innermost: false }]);
        Self { table_id: table, first_endpoint: endpoint, service_indexes: Box::new([0]), pool }
    }

    /// Returns the index in `pool` of the service to call for `endpoint`, or `Err` with a response to send instead.
    ///
    /// `router_response` is a response that the router makes itself, such as a redirect. The endpoint's layers must
    /// still run for such a request. So `router_response` is returned only when no layers are left and the next service
    /// would be the handler.
    #[inline]
    pub(crate) fn choose(
        &self,
        endpoint: u32,
        router_response: Option<&RouterResponse>,
    ) -> Result<usize, BoxedFuture> {
        let slot = self.service_index_of(endpoint).ok_or_else(missing_match_error)?;
        let router_response = router_response.filter(|_| self.pool.flags[slot].is_innermost);
        router_response.and_then(RouterResponse::respond).map_or(Ok(slot), Err)
    }

    /// Like [`choose`](Self::choose), but takes the endpoint from the `Matched` extension of a request. Returns a 500
    /// if a layer has removed that extension, or replaced it with another router's.
    #[inline]
    pub(super) fn choose_for(&self, matched: Option<&Matched>) -> Result<usize, BoxedFuture> {
        let matched = matched.filter(|matched| matched.table().id == self.table_id);
        let matched = matched.ok_or_else(missing_match_error)?;
        self.choose(matched.endpoint_id, matched.router_response())
    }

    /// Returns `true` if the next service for `endpoint` is a layer, and not the endpoint's handler.
    pub(crate) fn has_layers(&self, endpoint: u32) -> bool {
        self.service_index_of(endpoint).is_some_and(|slot| !self.pool.flags[slot].is_innermost)
    }

    #[inline]
    fn service_index_of(&self, endpoint: u32) -> Option<usize> {
        Some(*self.service_indexes.get(endpoint.wrapping_sub(self.first_endpoint) as usize)?
            as usize)
    }
}
