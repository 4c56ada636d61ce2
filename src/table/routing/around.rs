//! Whose layers see an answer that no one route gives.

use super::find::Hit;
use crate::condition::{Checker, Standing};
use crate::table::Table;

/// The innermost group around some groups. Only those that would win as siblings count, so that a request
/// for a new version of an API meets that version's guard and format.
#[derive(Default)]
pub(super) struct Around {
    /// With the rank of the host that the first was found under.
    group: Option<(u32, u32)>,
    /// That of those which count.
    best: Option<Standing>,
}

impl Around {
    /// Returns whether it is now the first that counts.
    #[inline]
    pub(super) fn add(
        &mut self,
        own: u32,
        host: u32,
        table: &Table,
        checker: Option<&Checker<'_>>,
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
    fn counts(&mut self, own: u32, table: &Table, checker: &Checker<'_>) -> bool {
        let conditions = table.conditions_of(own);
        // It fails only if a media type of the group's own is what the request is refused for.
        let rank =
            Some(checker.weigh(conditions).unwrap_or_else(|_| conditions.narrowness().into()));
        if rank > self.best {
            *self = Self { group: None, best: rank };
        }
        rank == self.best
    }

    pub(super) fn group(&self) -> Option<u32> {
        self.group.map(|it| it.0)
    }

    #[inline]
    pub(super) fn refusal(&self, table: &Table) -> Option<Hit> {
        self.group.map(|(group, host)| Hit { endpoint: table.group(group).refusal, host })
    }
}
