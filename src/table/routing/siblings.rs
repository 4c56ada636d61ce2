//! Choosing among routes, or fallbacks, that differ only in their conditions.

use crate::matcher::condition::{
    ConditionChecker, ConditionRank, Conditions, FailedCondition, PreflightMode, Vary,
};
use crate::table::RouteInfo;

/// Endpoints of one shape and method. They are weighed together, so all their answers have one `Vary`.
pub(crate) struct Siblings {
    /// The best first, as far as the request has no say.
    members: Box<[Member]>,
    vary: Vary,
    /// One has `accepts`, so the first that holds need not be the best.
    is_negotiated: bool,
}

pub(crate) struct Member {
    endpoint: u32,
    conditions: Conditions,
    /// For `prefix/{*rest}` or a mount, the fallbacks of that prefix that have more conditions.
    rivals: Option<Box<Siblings>>,
    /// A fallback that a preflight's list says nothing of. It must not keep preflights from a site beside it.
    is_last_resort: bool,
}

impl Member {
    pub(crate) fn new(endpoint: u32, rivals: &[u32], endpoints: &[RouteInfo]) -> Self {
        let it = &endpoints[endpoint as usize];
        Self {
            endpoint,
            conditions: it.details.conditions.clone(),
            rivals: (!rivals.is_empty())
                .then(|| Box::new(Siblings::of_fallbacks(rivals, endpoints))),
            is_last_resort: it.as_route().is_none()
                && !it.details.conditions.are_all_on_header_or_query(),
        }
    }

    #[inline(always)]
    fn evaluate(
        &self,
        checker: &ConditionChecker<'_>,
    ) -> Result<ConditionRank, FailedCondition<'_>> {
        if self.is_last_resort && checker.preflight() == Some(PreflightMode::HeedsItsList)
            || self.rivals.as_ref().is_some_and(|it| it.has_any_for(checker))
        {
            return Err(FailedCondition::Other);
        }
        checker.evaluate(&self.conditions)
    }
}

impl Siblings {
    pub(super) fn new(mut members: Vec<Member>) -> Self {
        members.sort_by(|a, b| a.conditions.rank().cmp(&b.conditions.rank()));
        let mut vary = Vary::default();
        members.iter().for_each(|it| vary.add(&it.conditions.vary()));
        let is_negotiated =
            members.iter().any(|it| it.conditions.accepted_types().next().is_some());
        Self { members: members.into(), vary, is_negotiated }
    }

    /// Of the endpoints for their groups' misses.
    pub(crate) fn of_fallbacks(misses: &[u32], endpoints: &[RouteInfo]) -> Self {
        Self::new(misses.iter().map(|&id| Member::new(id, &[], endpoints)).collect())
    }

    pub(super) fn endpoints(&self) -> impl Iterator<Item = u32> {
        self.members.iter().map(|it| it.endpoint)
    }

    /// Each one's endpoint, and how it fares.
    #[inline]
    pub(super) fn evaluate<'s>(
        &'s self,
        checker: &ConditionChecker<'_>,
    ) -> impl Iterator<Item = (u32, Result<ConditionRank, FailedCondition<'s>>)> {
        checker.add_to_vary(&self.vary);
        self.members.iter().map(|it| (it.endpoint, it.evaluate(checker)))
    }

    /// The best of those whose conditions hold.
    #[inline]
    pub(super) fn choose(&self, checker: &ConditionChecker<'_>) -> Option<u32> {
        if self.is_negotiated {
            return self.negotiate(checker);
        }
        checker.add_to_vary(&self.vary);
        self.members.iter().find(|it| it.evaluate(checker).is_ok()).map(|it| it.endpoint)
    }

    #[inline(never)]
    fn negotiate(&self, checker: &ConditionChecker<'_>) -> Option<u32> {
        let present = self.evaluate(checker).filter_map(|(id, weighed)| Some((id, weighed.ok()?)));
        present.reduce(|best, it| if it.1 > best.1 { it } else { best }).map(|it| it.0)
    }

    /// If one has no conditions, no header has a say in that.
    pub(super) fn has_any_for(&self, checker: &ConditionChecker<'_>) -> bool {
        self.members.iter().any(|it| it.conditions.is_empty())
            || self.evaluate(checker).any(|it| it.1.is_ok())
    }
}
