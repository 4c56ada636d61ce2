//! Chooses the group whose layers run for a response that belongs to no single route, such as a 405.

use super::find::EndpointMatch;
use crate::matcher::condition::{ConditionChecker, ConditionRank};
use crate::table::Table;

/// Finds the innermost group that contains all the groups added to it.
///
/// Only the groups whose conditions rank best for the request count. So a request for version 2 of an API gets its 405
/// through the layers and the error format of version 2, although version 1 has the same path.
#[derive(Default)]
pub(super) struct EnclosingGroup {
    /// The result so far, and the rank of the host pattern under which the first group was found.
    group: Option<(u32, u32)>,
    /// The best rank among the conditions of the groups that were added so far.
    best_rank: Option<ConditionRank>,
    /// If `true`, a group is ranked by how many conditions it has even if the request fails them. If `false`, such a
    /// group ranks last.
    ignores_media_types: bool,
}

impl EnclosingGroup {
    /// Creates the search for a 406 or 415. There, the media type that fails may be a condition of the group itself,
    /// which must not rank the group last.
    pub(super) fn ignoring_media_types() -> Self {
        Self { ignores_media_types: true, ..Self::default() }
    }

    /// Adds the group `id`. Returns `true` if it is the first group with the best rank so far.
    #[inline]
    pub(super) fn add(
        &mut self,
        id: u32,
        host_rank: u32,
        table: &Table,
        checker: Option<&ConditionChecker<'_>>,
    ) -> bool {
        if checker.is_some_and(|checker| !self.update_best_rank(id, table, checker)) {
            return false;
        }
        let is_first = self.group.is_none();
        let (group, _) = self.group.get_or_insert((id, host_rank));
        *group = table.common_ancestor(*group, id);
        is_first
    }

    /// Returns `true` if the conditions of the group `id` rank as well as the best so far. If they rank better, the
    /// earlier groups are discarded.
    #[inline(never)]
    fn update_best_rank(&mut self, id: u32, table: &Table, checker: &ConditionChecker<'_>) -> bool {
        let conditions = table.conditions_of(id);
        let excused = self.ignores_media_types.then(|| conditions.narrowness().into());
        let rank = checker.evaluate(conditions).ok().or(excused);
        if rank > self.best_rank {
            (self.group, self.best_rank) = (None, rank);
        }
        rank == self.best_rank
    }

    pub(super) fn group(&self) -> Option<u32> {
        self.group.map(|(group, _)| group)
    }

    #[inline]
    pub(super) fn not_allowed_endpoint(&self, table: &Table) -> Option<EndpointMatch> {
        let (group, host_rank) = self.group?;
        Some(EndpointMatch { endpoint: table.group(group).not_allowed, host_rank })
    }
}
