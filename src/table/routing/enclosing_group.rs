//! Chooses the group whose layers run for a response that belongs to no single route, such as a 405.

use super::find::EndpointMatch;
use crate::matcher::condition::{ConditionChecker, ConditionRank};
use crate::table::Table;

/// Chooses the group whose layers run for a response that concerns several routes, such as a 405. The caller adds each
/// route's group, and the result is the innermost group that contains them all.
///
/// If the groups have conditions, only the groups whose conditions match the request best are used. For example,
/// suppose that two groups both declare `/users`. One requires the header `api-version: 1`, and the other
/// `api-version: 2`. A request for version 2 then gets its 405 through the layers and error format of the second group.
#[derive(Default)]
pub(super) struct EnclosingGroup {
    /// The first number is the id of the innermost group that contains all the groups added so far. The second is the
    /// index of the host pattern under which the first added group was found.
    group_and_host_rank: Option<(u32, u32)>,
    /// The best rank among the conditions of the groups that were added so far.
    best_condition_rank: Option<ConditionRank>,
    /// Decides how to rank a group whose conditions the request fails. If `false`, the group ranks last. If `true`, it
    /// is ranked by its number of conditions, as if the request met them.
    ignores_media_types: bool,
}

impl EnclosingGroup {
    /// Creates an `EnclosingGroup` for choosing the group that sends a 406 or 415. The `accepts` or `content_type`
    /// condition that the request fails might be declared on the group itself. That group must still be chosen, so a
    /// failed condition does not lower a group's rank here.
    pub(super) fn ignoring_media_types() -> Self {
        Self { ignores_media_types: true, ..Self::default() }
    }

    /// Adds the group `id`. The group is ignored if an earlier group's conditions match the request better, and it
    /// replaces the earlier groups if its own conditions match better.
    ///
    /// Returns `true` if `id` is now the only group under consideration. The caller should then save the parameter
    /// values of the route that it found in this group.
    #[inline]
    pub(super) fn add(
        &mut self,
        id: u32,
        host_pattern_index: u32,
        table: &Table,
        checker: Option<&ConditionChecker<'_>>,
    ) -> bool {
        if checker.is_some_and(|checker| !self.update_best_rank(id, table, checker)) {
            return false;
        }
        let is_first = self.group_and_host_rank.is_none();
        let (group, _) = self.group_and_host_rank.get_or_insert((id, host_pattern_index));
        *group = table.common_ancestor(*group, id);
        is_first
    }

    /// Ranks the conditions of the group `id` against the request. Returns `true` if the rank is at least as high as
    /// the best rank so far. If it is higher, the groups that were added earlier are discarded.
    #[inline(never)]
    fn update_best_rank(&mut self, id: u32, table: &Table, checker: &ConditionChecker<'_>) -> bool {
        let conditions = table.conditions_of(id);
        let excused = self.ignores_media_types.then(|| conditions.condition_counts().into());
        let rank = checker.evaluate(conditions).ok().or(excused);
        if rank > self.best_condition_rank {
            (self.group_and_host_rank, self.best_condition_rank) = (None, rank);
        }
        rank == self.best_condition_rank
    }

    pub(super) fn group(&self) -> Option<u32> {
        self.group_and_host_rank.map(|(group, _)| group)
    }

    #[inline]
    pub(super) fn not_allowed_endpoint(&self, table: &Table) -> Option<EndpointMatch> {
        let (group, host_pattern_index) = self.group_and_host_rank?;
        Some(EndpointMatch {
            endpoint: table.group(group).not_allowed_endpoint,
            host_pattern_index,
        })
    }
}
