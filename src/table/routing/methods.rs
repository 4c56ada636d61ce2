//! The method step: which of the routes of one shape takes a request.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use http::{HeaderMap, HeaderValue, Method};

use super::CompetingFallbacks;
use super::choices::{ByMethod, Choices};
use super::siblings::Siblings;
use crate::matcher::condition::{ConditionChecker, FailedCondition};
use crate::matcher::pattern::{Segment, Wildcard};
use crate::table::RouteInfo;

const NO_ROUTE: u32 = u32::MAX;
const GET: usize = 0;
const HEAD: usize = 1;
const OTHER: usize = 7;

pub(crate) type RouteIds = smallvec::SmallVec<[u32; 4]>;

/// What a leaf is made of: the routes of one shape, or for a fence the endpoints of its fallbacks.
pub(crate) struct RoutesAtShape {
    pub(crate) ids: RouteIds,
    /// A group with layers owns the fence's prefix, so the fence holds whatever the request.
    pub(crate) is_owned: bool,
    pub(super) reach: Reach,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    /// Any shape but those below. A mount that is here has it as its bare prefix.
    Exact,
    /// `prefix/{*rest}`
    Rest,
    /// `/{*rest}`
    Everything,
    Fence,
}

impl RoutesAtShape {
    pub(crate) fn at(shape: &[Segment]) -> Self {
        let reach = match shape {
            [Segment::Wildcard(Wildcard::Rest)] => Reach::Everything,
            [.., Segment::Wildcard(Wildcard::Rest)] => Reach::Rest,
            [.., Segment::Wildcard(Wildcard::AfterPrefix)] => Reach::Fence,
            _ => Reach::Exact,
        };
        Self { ids: RouteIds::new(), is_owned: false, reach }
    }
}

/// The routes of one shape, or else the fence behind a prefix that has a fallback or layers.
#[repr(align(64))]
pub(crate) struct RouteLeaf {
    /// HEAD's use of GET and any-method routes are filled in when the table is built.
    by_method: [u32; OTHER],
    for_any: u32,
    /// A fence has none.
    pub(crate) routes: RouteIds,
    /// If conditions have a say. `by_method` is then empty, so a leaf that has none never asks.
    choices: Option<Box<Choices>>,
}

#[inline]
fn slot(method: &Method) -> usize {
    match *method {
        Method::GET => GET,
        Method::HEAD => HEAD,
        Method::POST => 2,
        Method::PUT => 3,
        Method::PATCH => 4,
        Method::DELETE => 5,
        Method::OPTIONS => 6,
        _ => OTHER,
    }
}

impl RouteLeaf {
    pub(crate) fn new(
        placed: RoutesAtShape,
        rivals: &CompetingFallbacks,
        endpoints: &[RouteInfo],
    ) -> Self {
        let info = |id: &u32| &endpoints[*id as usize];
        let (mut by_method, mut for_any) = ([NO_ROUTE; OTHER], NO_ROUTE);
        if placed.reach == Reach::Fence {
            let has_conditions = placed.ids.iter().any(|id| info(id).has_conditions());
            let choices = if placed.ids.is_empty() {
                Some(Box::new(Choices::Owned))
            } else if has_conditions && !placed.is_owned {
                Some(Box::new(Choices::Fence(Siblings::of_fallbacks(&placed.ids, endpoints))))
            } else {
                None
            };
            return Self { by_method, for_any, routes: RouteIds::new(), choices };
        }
        if placed.ids.iter().any(|id| info(id).has_conditions() || rivals.contains_key(id)) {
            let choices = Choices::Routes(ByMethod::new(&placed, rivals, endpoints));
            return Self {
                by_method,
                for_any,
                routes: placed.ids,
                choices: Some(Box::new(choices)),
            };
        }
        let routes = placed.ids;
        for id in &routes {
            if let Some(own) = info(id).method().and_then(|it| by_method.get_mut(slot(it))) {
                *own = *id;
            }
        }
        if by_method[HEAD] == NO_ROUTE {
            by_method[HEAD] = by_method[GET];
        }
        // A mount's bare prefix yields to a route that was declared there.
        let takes_any = routes.iter().filter(|id| info(id).method().is_none());
        if let Some(&any) = takes_any.min_by_key(|id| info(id).is_mount()) {
            by_method.iter_mut().filter(|id| **id == NO_ROUTE).for_each(|id| *id = any);
            for_any = any;
        }
        Self { by_method, for_any, routes, choices: None }
    }

    #[inline]
    pub(crate) fn is_fence(&self) -> bool {
        self.routes.is_empty()
    }

    /// The word for a fence in the printed tree.
    pub(crate) fn fence_label(&self) -> &'static str {
        if matches!(self.choices.as_deref(), Some(Choices::Owned)) { "layers" } else { "fallback" }
    }

    /// Its routes, or the fallbacks of a fence if one of them has conditions.
    pub(crate) fn endpoints(&self) -> impl Iterator<Item = u32> {
        let fallbacks = match self.choices.as_deref() {
            Some(Choices::Fence(fallbacks)) => Some(fallbacks.endpoints()),
            _ => None,
        };
        self.routes.iter().copied().chain(fallbacks.into_iter().flatten())
    }

    /// Whether it is a fence that holds for this request.
    #[inline]
    pub(super) fn ends_walk(&self, checker: Option<&ConditionChecker<'_>>) -> bool {
        match (self.choices.as_deref(), checker) {
            (Some(Choices::Fence(fallbacks)), Some(checker)) => fallbacks.has_any_for(checker),
            _ => self.is_fence(),
        }
    }

    /// An offer for [`Trie::walk`](crate::matcher::trie::Trie::walk): stops with the route that accepts
    /// `method`, or with nothing at a fence. With no `checker`, the request has no headers or query.
    #[inline(always)]
    pub(super) fn offer(
        &self,
        method: &Method,
        checker: Option<&ConditionChecker<'_>>,
        endpoints: &[RouteInfo],
    ) -> Option<Option<u32>> {
        match self.by_method.get(slot(method)) {
            Some(&id) if id != NO_ROUTE => Some(Some(id)),
            _ => self.offer_slowly(method, checker, endpoints),
        }
    }

    #[cold]
    #[inline(never)]
    fn offer_slowly(
        &self,
        method: &Method,
        checker: Option<&ConditionChecker<'_>>,
        endpoints: &[RouteInfo],
    ) -> Option<Option<u32>> {
        match &self.choices {
            Some(choices) => choose(choices, method, checker),
            None if self.is_fence() => Some(None),
            None if slot(method) == OTHER => self.other(method, endpoints).map(Some),
            None => None,
        }
    }

    #[inline(never)]
    fn other(&self, method: &Method, endpoints: &[RouteInfo]) -> Option<u32> {
        let exact = self.routes.iter().find(|&&id| endpoints[id as usize].method() == Some(method));
        exact.copied().or(Some(self.for_any).filter(|&id| id != NO_ROUTE))
    }

    fn with_conditions(&self) -> Option<&ByMethod> {
        match self.choices.as_deref()? {
            Choices::Routes(routes) => Some(routes),
            Choices::Fence(_) | Choices::Owned => None,
        }
    }

    /// Those of its routes that are there for this request, unless all are for every request.
    #[inline]
    pub(super) fn present(&self, checker: &ConditionChecker<'_>) -> Option<RouteIds> {
        Some(self.with_conditions()?.present(checker))
    }

    /// See [`ByMethod::obstacles`].
    pub(super) fn obstacles<'s>(
        &'s self,
        method: &Method,
        checker: &ConditionChecker<'_>,
    ) -> impl Iterator<Item = (u32, FailedCondition<'s>)> {
        self.with_conditions().into_iter().flat_map(|it| it.obstacles(method, checker))
    }
}

#[inline(never)]
fn choose(
    choices: &Choices,
    method: &Method,
    checker: Option<&ConditionChecker<'_>>,
) -> Option<Option<u32>> {
    match (choices, checker) {
        (Choices::Owned, _) => Some(None),
        (Choices::Routes(routes), Some(checker)) => routes.choose(method, checker).map(Some),
        (Choices::Fence(fallbacks), Some(checker)) => {
            fallbacks.has_any_for(checker).then_some(None)
        }
        (_, None) => choose(
            choices,
            method,
            Some(&ConditionChecker::hypothetical(&HeaderMap::new(), "", None)),
        ),
    }
}

/// The value of `AllowHeader`: sorted, with OPTIONS, and with HEAD beside GET.
#[derive(Default)]
pub(crate) struct AllowHeader<'a> {
    /// A bit for each of `USUAL`.
    usual: u8,
    others: BTreeSet<&'a str>,
}

/// In the order of `slot`.
const USUAL: [&str; OTHER] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

impl<'a> AllowHeader<'a> {
    #[inline(always)]
    pub(crate) fn extend(&mut self, methods: impl IntoIterator<Item = &'a Method>) {
        for method in methods {
            match slot(method) {
                OTHER => drop(self.others.insert(method.as_str())),
                slot => self.usual |= 1 << slot,
            }
        }
    }

    pub(crate) fn into_header(self) -> HeaderValue {
        static OF_USUAL: [OnceLock<HeaderValue>; 1 << OTHER] =
            [const { OnceLock::new() }; 1 << OTHER];
        if self.others.is_empty() {
            // A static value is cloned with no count of references for threads to share.
            let value = &OF_USUAL[usize::from(self.usual)];
            return value.get_or_init(|| HeaderValue::from_static(self.text().leak())).clone();
        }
        HeaderValue::try_from(self.text()).expect("methods are tokens")
    }

    fn text(self) -> String {
        let Self { usual, others: mut names } = self;
        names.extend((0..OTHER).filter(|slot| usual & 1 << slot != 0).map(|slot| USUAL[slot]));
        names.insert("OPTIONS");
        if names.contains("GET") {
            names.insert("HEAD");
        }
        Vec::from_iter(names).join(", ")
    }
}
