//! Chooses the next service by the request's endpoint, where the endpoints under one layer have different services.

use super::router_response::missing_match_error;
use super::{BoxedFuture, BoxedService, ServicePool, StackPart};
use crate::message::Matched;
use crate::table::RouterResponse;

/// A map from a range of a table's endpoints to the next service of each.
pub(crate) struct Fork {
    /// The `id` of the table that the endpoints belong to.
    pub(crate) table: u64,
    pub(crate) first_endpoint: u32,
    /// For each endpoint from `first_endpoint` on, the index of its next service in `pool`.
    pub(crate) slots: Box<[u32]>,
    pub(crate) pool: ServicePool,
}

impl Fork {
    pub(crate) fn for_one_endpoint(table: u64, endpoint: u32, service: BoxedService) -> Self {
        let pool = ServicePool::new(vec![StackPart { service, is_leaf: false }]);
        Self { table, first_endpoint: endpoint, slots: Box::new([0]), pool }
    }

    /// Returns the slot of the service to call, or `Err` with the response to send instead. A `router_response`, such
    /// as a redirect, passes the endpoint's layers, and then takes the place of its handler.
    #[inline]
    pub(crate) fn choose(
        &self,
        endpoint: u32,
        router_response: Option<&RouterResponse>,
    ) -> Result<usize, BoxedFuture> {
        let slot = self.slot_of(endpoint).ok_or_else(missing_match_error)?;
        let router_response = router_response.filter(|_| self.pool.flags[slot].is_leaf);
        router_response.and_then(RouterResponse::respond).map_or(Ok(slot), Err)
    }

    /// Like [`choose`](Self::choose), with the match that a request has after it has passed a layer.
    #[inline]
    pub(super) fn choose_for(&self, matched: Option<&Matched>) -> Result<usize, BoxedFuture> {
        let matched = matched.filter(|matched| matched.table().id == self.table);
        let matched = matched.ok_or_else(missing_match_error)?;
        self.choose(matched.endpoint, matched.router_response())
    }

    /// Returns `true` if a layer stands between this fork and the endpoint's handler.
    pub(crate) fn has_layers(&self, endpoint: u32) -> bool {
        self.slot_of(endpoint).is_some_and(|slot| !self.pool.flags[slot].is_leaf)
    }

    #[inline]
    fn slot_of(&self, endpoint: u32) -> Option<usize> {
        Some(*self.slots.get(endpoint.wrapping_sub(self.first_endpoint) as usize)? as usize)
    }
}
