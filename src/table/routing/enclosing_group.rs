//! Chooses the group whose layers run for a response that belongs to no single route, such as a 405.

use super::find::EndpointMatch;
use crate::matcher::condition::{ConditionChecker, ConditionRank};
use crate::table::Table;

/// Chooses the group whose layers run for a response that concerns several routes, such as a 405. The caller adds each
/// route's group, and the result is the innermost group that contains them all.
///
/// If the groups have conditions, only those whose conditions suit the request best are used. For example, two groups
/// may both declare `/users`, one for the header `api-version: 1` and one for `api-version: 2`. A request for version 2
/// then gets its 405 through the layers and error format of the second group.
#[derive(Default)]
pub(super) struct EnclosingGroup {
    /// The innermost group that contains all the groups added so far, and the index of the host pattern under which the
    /// first of them was found.
    group_and_host_rank: Option<(u32, u32)>,
    /// The best rank among the conditions of the groups that were added so far.
    best_condition_rank: Option<ConditionRank>,
    /// Decides how to rank a group whose conditions the request fails. If `false`, the group ranks last. If `true`, it
    /// is ranked by its number of conditions, as if the request met them.
    ignores_media_types: bool,
}

impl EnclosingGroup {
    /// Creates the value for a 406 or 415. The `accepts` or `content_type` condition that the request fails may be
    /// declared on the group itself. That group must still be chosen, so failed conditions do not lower its rank.
    pub(super) fn ignoring_media_types() -> Self {
        Self { ignores_media_types: true, ..Self::default() }
    }

    /// Adds the group `id`, which is ignored if its conditions suit the request worse than those of an earlier group.
    /// Returns `true` if it is now the only group that counts, in which case the caller should keep its route's
    /// parameter values.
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

    /// Returns `true` if the conditions of the group `id` rank as well as the best so far. If they rank better, the
    /// earlier groups are discarded.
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
