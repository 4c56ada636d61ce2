//! The method step where routes have conditions.

use std::collections::HashMap;

use http::Method;

use super::siblings::{Member, Siblings};
use super::{Reach, RouteIds, RoutesAtShape};
use crate::matcher::condition::{ConditionChecker, FailedCondition};
use crate::table::RouteInfo;

/// For each route that has any, its [`Member`]'s rivals.
pub(crate) type CompetingFallbacks = HashMap<u32, RouteIds>;

pub(super) enum Choices {
    Routes(ByMethod),
    /// It is a fence only for requests that one of these fallbacks takes.
    Fence(Siblings),
    /// A fence for every request, behind a prefix that has layers but no fallback.
    Owned,
}

pub(super) struct ByMethod {
    exact: Vec<(Method, Siblings)>,
    /// The routes for any method, and then any mounts whose bare prefix this is.
    any: Vec<Siblings>,
    takes_every_path: bool,
}

impl ByMethod {
    pub(super) fn new(
        placed: &RoutesAtShape,
        rivals: &CompetingFallbacks,
        endpoints: &[RouteInfo],
    ) -> Self {
        let (mut exact, mut any) = (Vec::<(Method, Vec<Member>)>::new(), [Vec::new(), Vec::new()]);
        for &id in &placed.ids {
            let member = Member::new(id, rivals.get(&id).map_or(&[], |it| it), endpoints);
            let route = &endpoints[id as usize];
            let Some(method) = route.method() else {
                any[usize::from(route.is_mount() && placed.reach == Reach::Exact)].push(member);
                continue;
            };
            match exact.iter_mut().find(|it| it.0 == method) {
                Some((_, members)) => members.push(member),
                None => exact.push((method.clone(), vec![member])),
            }
        }
        Self {
            exact: exact.into_iter().map(|(method, it)| (method, Siblings::new(it))).collect(),
            any: any.into_iter().filter(|it| !it.is_empty()).map(Siblings::new).collect(),
            takes_every_path: placed.reach == Reach::Everything,
        }
    }

    /// Those declared for this method, and then those for GET if it is HEAD.
    #[inline]
    fn named_for(&self, method: &Method) -> impl Iterator<Item = &Siblings> {
        let of = |method: &Method| self.exact.iter().find(|it| it.0 == method).map(|it| &it.1);
        of(method).into_iter().chain((method == Method::HEAD).then(|| of(&Method::GET)).flatten())
    }

    #[inline]
    pub(super) fn choose(&self, method: &Method, checker: &ConditionChecker<'_>) -> Option<u32> {
        let choose = |it: &Siblings| it.choose(checker);
        self.named_for(method).find_map(choose).or_else(|| self.any.iter().find_map(choose))
    }

    /// The routes that count for `AllowHeader`: those whose conditions hold, and those with a method of their
    /// own that fail only on a media type, since a request with that method could name the right one.
    pub(super) fn present(&self, checker: &ConditionChecker<'_>) -> RouteIds {
        let exact = self.exact.iter().flat_map(|(_, siblings)| siblings.evaluate(checker));
        let exact = exact.filter(|(_, weighed)| !matches!(weighed, Err(FailedCondition::Other)));
        let any = self.any.iter().flat_map(|siblings| siblings.evaluate(checker));
        exact.chain(any.filter(|(_, weighed)| weighed.is_ok())).map(|(id, _)| id).collect()
    }

    /// What keeps the request from each route for its method. One that takes every method and path, as a
    /// mount at `/` does, is left out: it would turn every miss beside it into a 415.
    pub(super) fn obstacles<'s>(
        &'s self,
        method: &Method,
        checker: &ConditionChecker<'_>,
    ) -> impl Iterator<Item = (u32, FailedCondition<'s>)> {
        let any = self.any.iter().filter(|_| !self.takes_every_path);
        let weighed = self.named_for(method).chain(any).flat_map(|it| it.evaluate(checker));
        weighed.filter_map(|(id, it)| Some((id, it.err()?)))
    }
}
