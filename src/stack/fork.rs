//! Where one stack ends and the match chooses the next.

use super::answer::lost_match;
use super::{BoxedFuture, ServicePool};
use crate::message::Matched;
use crate::table::RouterResponse;

pub(crate) struct Fork {
    pub(crate) table: u64,
    pub(crate) first_endpoint: u32,
    /// For each endpoint from the first, its next service in the pool.
    pub(crate) slots: Box<[u32]>,
    pub(crate) pool: ServicePool,
}

impl Fork {
    /// The slot to call, or else the router's own answer, which takes the place of a leaf.
    #[inline]
    pub(crate) fn choose(
        &self,
        endpoint: u32,
        answer: Option<&RouterResponse>,
    ) -> Result<usize, BoxedFuture> {
        let slot = self.slots.get(endpoint.wrapping_sub(self.first_endpoint) as usize);
        let slot = *slot.ok_or_else(lost_match)? as usize;
        match answer.filter(|_| self.pool.traits[slot].is_leaf) {
            Some(answer) => answer.respond().map_or(Ok(slot), Err),
            None => Ok(slot),
        }
    }

    /// Whether a request for this endpoint passes a layer from here.
    pub(crate) fn has_layers(&self, endpoint: u32) -> bool {
        let slot = self.slots.get(endpoint.wrapping_sub(self.first_endpoint) as usize);
        slot.is_some_and(|&slot| !self.pool.traits[slot as usize].is_leaf)
    }

    #[inline]
    pub(super) fn choose_for(&self, matched: Option<&Matched>) -> Result<usize, BoxedFuture> {
        let matched = matched.filter(|it| it.table().id == self.table).ok_or_else(lost_match)?;
        self.choose(matched.endpoint, matched.router_response())
    }
}
