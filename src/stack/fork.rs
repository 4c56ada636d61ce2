//! Where one stack ends and the match chooses the next.

use super::answer::lost_match;
use super::{Pool, ResponseFuture};
use crate::message::{Matched, Request};
use crate::table::Resolution;

pub(crate) struct Fork {
    pub(crate) table: u64,
    pub(crate) first_endpoint: u32,
    /// For each endpoint from the first, its next service in the pool.
    pub(crate) slots: Box<[u32]>,
    pub(crate) pool: Pool,
}

impl Fork {
    #[inline]
    pub(crate) fn slot_of(&self, endpoint: u32) -> Option<usize> {
        self.slots
            .get(endpoint.wrapping_sub(self.first_endpoint) as usize)
            .map(|&slot| slot as usize)
    }

    /// The slot to call, or else the router's own answer, which takes the place of a leaf.
    #[inline]
    pub(crate) fn choose(&self, resolution: &Resolution) -> Result<usize, ResponseFuture> {
        let slot = self.slot_of(resolution.endpoint).ok_or_else(lost_match)?;
        match resolution.answer.as_ref().filter(|_| self.pool.is_leaf(slot)) {
            Some(answer) => answer.respond().map_or(Ok(slot), Err),
            None => Ok(slot),
        }
    }

    #[inline]
    pub(super) fn call(&self, request: Request) -> ResponseFuture {
        let matched = Matched::of(request.extensions()).filter(|it| it.table().id == self.table);
        match matched.ok_or_else(lost_match).and_then(|it| self.choose(&it.resolution)) {
            Ok(slot) => self.pool.call(slot, request),
            Err(answer) => answer,
        }
    }
}
