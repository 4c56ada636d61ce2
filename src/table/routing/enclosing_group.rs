//! Whose layers see an answer that no one route gives.

use super::find::Hit;
use crate::matcher::condition::{ConditionChecker, ConditionRank};
use crate::table::Table;

/// The innermost group around some groups. Only those that would win as siblings count, so that a request
/// for a new version of an API meets that version's guard and format.
#[derive(Default)]
pub(super) struct EnclosingGroup {
    /// With the rank of the host that the first was found under.
    group: Option<(u32, u32)>,
    /// That of those which count.
    best: Option<ConditionRank>,
    /// Whether a group that fails only on a media type ranks as if it did not. Otherwise it ranks last.
    excuses_media_types: bool,
}

impl EnclosingGroup {
    /// For a 406 or a 415, where a media type of the group's own may be what the request is refused for.
    pub(super) fn excusing_media_types() -> Self {
        Self { excuses_media_types: true, ..Self::default() }
    }

    /// Returns whether it is now the first that counts.
    #[inline]
    pub(super) fn add(
        &mut self,
        own: u32,
        host: u32,
        table: &Table,
        checker: Option<&ConditionChecker<'_>>,
    ) -> bool {
        if checker.is_some_and(|it| !self.counts(own, table, it)) {
            return false;
        }
        let is_first = self.group.is_none();
        let (group, _) = self.group.get_or_insert((own, host));
        *group = table.common_ancestor(*group, own);
        is_first
    }

    #[inline(never)]
    fn counts(&mut self, own: u32, table: &Table, checker: &ConditionChecker<'_>) -> bool {
        let conditions = table.conditions_of(own);
        let excused = self.excuses_media_types.then(|| conditions.narrowness().into());
        let rank = checker.evaluate(conditions).ok().or(excused);
        if rank > self.best {
            (self.group, self.best) = (None, rank);
        }
        rank == self.best
    }

    pub(super) fn group(&self) -> Option<u32> {
        self.group.map(|it| it.0)
    }

    #[inline]
    pub(super) fn refusal(&self, table: &Table) -> Option<Hit> {
        self.group.map(|(group, host)| Hit { endpoint: table.group(group).not_allowed, host })
    }
}
