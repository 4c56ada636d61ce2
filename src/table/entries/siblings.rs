//! Chooses among routes, or among fallbacks, that differ only in their conditions.

use crate::matcher::condition::{
    ConditionChecker, ConditionRank, Conditions, FailedCondition, PreflightHeaderCheck, Vary,
};
use crate::table::RouteInfo;

/// The result of checking one endpoint's conditions. `Ok` holds the endpoint's rank if the request meets them all.
/// `Err` holds the first condition that the request fails.
type RankOrFailure<'s> = Result<ConditionRank, FailedCondition<'s>>;

/// A set of endpoints that differ only in their conditions. They are either routes with the same pattern and method, or
/// fallbacks with the same prefix.
pub(crate) struct ConditionalEndpoints {
    /// The endpoints, with the most specific conditions first. The first one that matches a request wins, unless the
    /// request's `Accept` header prefers a later one.
    members: Box<[ConditionalEndpoint]>,
    /// The headers that the conditions of all the endpoints in this set read. The response's `Vary` lists all of them,
    /// whichever endpoint is chosen.
    vary: Vary,
    /// `true` if an endpoint in this set has an `accepts` condition. All the endpoints must then be checked, because
    /// the client might prefer a later one to the first that matches.
    has_accept_condition: bool,
}

/// One route or fallback in a set of [`ConditionalEndpoints`].
pub(super) struct ConditionalEndpoint {
    endpoint: u32,
    conditions: Conditions,
    /// The fallbacks that take precedence over this endpoint when a request meets their conditions. They have the same
    /// prefix as this endpoint, and more conditions. Only a mount or a route with the pattern `prefix/{*rest}` can have
    /// such fallbacks.
    competing_fallbacks: Option<Box<ConditionalEndpoints>>,
    /// `true` for a fallback with a `custom`, `accepts` or `content_type` condition. A CORS preflight does not show
    /// whether the real request will meet such a condition. So the first attempt to route a preflight skips this
    /// fallback, which would otherwise capture preflights that are meant for other routes.
    is_skipped_for_preflights: bool,
}

impl ConditionalEndpoint {
    pub(super) fn new(endpoint: u32, competing: &[u32], endpoints: &[RouteInfo]) -> Self {
        let info = &endpoints[endpoint as usize];
        let conditions = info.details.conditions.clone();
        let is_skipped_for_preflights =
            info.as_route().is_none() && !conditions.are_all_on_header_or_query();
        let competing_fallbacks = (!competing.is_empty())
            .then(|| ConditionalEndpoints::of_fallbacks(competing, endpoints));
        Self { endpoint, conditions, competing_fallbacks, is_skipped_for_preflights }
    }

    #[inline(always)]
    fn evaluate(&self, checker: &ConditionChecker<'_>) -> RankOrFailure<'_> {
        if self.is_skipped_for_preflights
            && checker.preflight_mode() == Some(PreflightHeaderCheck::CheckListedHeaders)
            || self.competing_fallbacks.as_ref().is_some_and(|others| others.any_matches(checker))
        {
            return Err(FailedCondition::Other);
        }
        checker.evaluate(&self.conditions)
    }
}

impl ConditionalEndpoints {
    pub(super) fn new(mut members: Vec<ConditionalEndpoint>) -> Self {
        members.sort_by(|a, b| {
            a.conditions.specificity_sort_key().cmp(&b.conditions.specificity_sort_key())
        });
        let mut vary = Vary::default();
        members.iter().for_each(|member| vary.add(&member.conditions.vary()));
        let has_accept_condition =
            members.iter().any(|member| member.conditions.accepted_types().next().is_some());
        Self { members: members.into(), vary, has_accept_condition }
    }

    /// Creates the set from the endpoint ids of some fallbacks.
    pub(super) fn of_fallbacks(ids: &[u32], endpoints: &[RouteInfo]) -> Box<Self> {
        Box::new(Self::new(
            ids.iter().map(|&id| ConditionalEndpoint::new(id, &[], endpoints)).collect(),
        ))
    }

    pub(super) fn endpoints(&self) -> impl Iterator<Item = u32> {
        self.members.iter().map(|member| member.endpoint)
    }

    /// Checks the request against each member in turn, and yields the member's endpoint with the result.
    #[inline]
    pub(super) fn evaluate<'s>(
        &'s self,
        checker: &ConditionChecker<'_>,
    ) -> impl Iterator<Item = (u32, RankOrFailure<'s>)> {
        checker.add_to_vary(&self.vary);
        self.members.iter().map(|member| (member.endpoint, member.evaluate(checker)))
    }

    /// Returns the best endpoint whose conditions the request meets. If ranks are equal, the first member wins.
    #[inline]
    pub(crate) fn choose(&self, checker: &ConditionChecker<'_>) -> Option<u32> {
        let mut matching = self.evaluate(checker).filter_map(|(id, rank)| Some((id, rank.ok()?)));
        let mut best = matching.next()?;
        if self.has_accept_condition {
            best = matching.fold(best, |best, next| if next.1 > best.1 { next } else { best });
        }
        Some(best.0)
    }

    /// Returns `true` if the request meets the conditions of any endpoint in this set. If one endpoint has no
    /// conditions, the result is `true` whatever headers the request has, so nothing is added to `Vary`.
    pub(super) fn any_matches(&self, checker: &ConditionChecker<'_>) -> bool {
        self.members.iter().any(|member| member.conditions.is_empty())
            || self.evaluate(checker).any(|(_, rank)| rank.is_ok())
    }
}
