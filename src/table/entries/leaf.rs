//! The values in the trie of routes, which choose a route by a request's method and conditions.
//!
//! Most values hold the routes of one shape. The others are *prefix boundaries*. A group that has a fallback or layers
//! gets a boundary that ranks below everything else under its prefix. A request that reaches the boundary stops
//! there, so `/admin/typo` cannot match a route such as `/{*rest}` outside the group `/admin`.

use std::collections::HashMap;

use http::{HeaderMap, Method};

use super::allow::{UNCOMMON, method_index};
use super::siblings::{Sibling, Siblings};
use crate::matcher::condition::{ConditionChecker, FailedCondition};
use crate::matcher::pattern::{Segment, Wildcard};
use crate::table::RouteInfo;

const NO_ROUTE: u32 = u32::MAX;

type RouteIds = smallvec::SmallVec<[u32; 4]>;

/// Maps a mount or a route on `prefix/{*rest}` to the fallbacks of that prefix that have more conditions, and so rank
/// above it.
pub(crate) type CompetingFallbacks = HashMap<u32, RouteIds>;

/// The endpoints that are collected for one shape while the trie is built. They become a [`RouteLeaf`].
pub(crate) struct RoutesAtShape {
    /// The routes with this shape or, for a prefix boundary, the fallbacks of the prefix.
    pub(crate) ids: RouteIds,
    /// `true` for the boundary of a group that has layers. Such a boundary stops every request, whatever the
    /// conditions of the fallbacks.
    pub(crate) is_owned: bool,
    kind: ShapeKind,
}

#[derive(Clone, Copy, PartialEq)]
enum ShapeKind {
    /// `/{*rest}`
    RootCatchAll,
    /// `/prefix/{*rest}`
    PrefixedCatchAll,
    PrefixBoundary,
    /// Any other shape. A mount at `/prefix` is stored under two shapes: `/prefix` is of this kind, and
    /// `/prefix/{*rest}` is a `PrefixedCatchAll`.
    Other,
}

impl RoutesAtShape {
    pub(crate) fn at(shape: &[Segment]) -> Self {
        let kind = match shape {
            [Segment::Wildcard(Wildcard::Rest)] => ShapeKind::RootCatchAll,
            [.., Segment::Wildcard(Wildcard::Rest)] => ShapeKind::PrefixedCatchAll,
            [.., Segment::Wildcard(Wildcard::AfterPrefix)] => ShapeKind::PrefixBoundary,
            _ => ShapeKind::Other,
        };
        Self { ids: RouteIds::new(), is_owned: false, kind }
    }
}

/// The routes of one shape, or a prefix boundary, which stops requests from leaving a group's prefix.
#[repr(align(64))]
pub(crate) struct RouteLeaf {
    /// The route for each common method, or `NO_ROUTE`. A GET route is also entered for HEAD, and an any-method route
    /// for every method that is left. All entries are `NO_ROUTE` if `conditional` is set.
    by_method: [u32; UNCOMMON],
    /// All the routes with this shape. Empty for a prefix boundary.
    pub(crate) routes: RouteIds,
    conditional: Option<Box<ConditionalLeaf>>,
    /// For a prefix boundary, `true` if the prefix has a fallback, and `false` if it has only layers.
    pub(crate) has_fallback: bool,
}

/// The endpoints of a leaf whose result depends on a request's headers or query.
enum ConditionalLeaf {
    Routes(ConditionalRoutes),
    /// A prefix boundary that stops only the requests that one of these fallbacks matches.
    Boundary(Box<Siblings>),
}

impl RouteLeaf {
    pub(crate) fn new(
        shape: RoutesAtShape,
        competing: &CompetingFallbacks,
        endpoints: &[RouteInfo],
    ) -> Self {
        let is_conditional = |id: &u32| endpoints[*id as usize].has_conditions();
        let (mut by_method, mut conditional) = ([NO_ROUTE; UNCOMMON], None);
        if shape.kind == ShapeKind::PrefixBoundary {
            if !shape.is_owned && shape.ids.iter().any(is_conditional) {
                let fallbacks = Siblings::of_fallbacks(&shape.ids, endpoints);
                conditional = Some(Box::new(ConditionalLeaf::Boundary(fallbacks)));
            }
            let has_fallback = !shape.ids.is_empty();
            return Self { by_method, routes: RouteIds::new(), conditional, has_fallback };
        }
        if shape.ids.iter().any(|id| is_conditional(id) || competing.contains_key(id)) {
            let routes = ConditionalRoutes::new(&shape, competing, endpoints);
            conditional = Some(Box::new(ConditionalLeaf::Routes(routes)));
        } else {
            by_method = routes_by_common_method(&shape.ids, endpoints);
        }
        Self { by_method, routes: shape.ids, conditional, has_fallback: false }
    }

    #[inline]
    pub(crate) fn is_boundary(&self) -> bool {
        self.routes.is_empty()
    }

    /// Returns the leaf's routes or, for a boundary that depends on conditions, its fallbacks.
    pub(crate) fn endpoints(&self) -> Vec<u32> {
        match self.conditional.as_deref() {
            Some(ConditionalLeaf::Boundary(fallbacks)) => fallbacks.endpoints().collect(),
            Some(ConditionalLeaf::Routes(_)) | None => self.routes.to_vec(),
        }
    }

    /// Returns the leaf's routes if the choice among them depends on conditions.
    pub(crate) fn conditional_routes(&self) -> Option<&ConditionalRoutes> {
        match self.conditional.as_deref()? {
            ConditionalLeaf::Routes(routes) => Some(routes),
            ConditionalLeaf::Boundary(_) => None,
        }
    }

    /// Returns `true` if this leaf is a prefix boundary that stops the request.
    #[inline]
    pub(crate) fn ends_walk(&self, checker: Option<&ConditionChecker<'_>>) -> bool {
        match self.conditional.as_deref().zip(checker) {
            Some((ConditionalLeaf::Boundary(fallbacks), checker)) => fallbacks.any_matches(checker),
            Some((ConditionalLeaf::Routes(_), _)) | None => self.is_boundary(),
        }
    }

    /// Chooses this leaf's route for a request. Returns `Some(Some(route))` if there is one, `Some(None)` if the leaf
    /// is a prefix boundary that stops the request, and `None` if the trie's walk should continue. Without a `checker`,
    /// the request is taken to have no headers and no query.
    #[inline(always)]
    pub(crate) fn select(
        &self,
        method: &Method,
        checker: Option<&ConditionChecker<'_>>,
        endpoints: &[RouteInfo],
    ) -> Option<Option<u32>> {
        match self.by_method.get(method_index(method)) {
            Some(&id) if id != NO_ROUTE => Some(Some(id)),
            _ => self.select_slow(method, checker, endpoints),
        }
    }

    #[cold]
    #[inline(never)]
    fn select_slow(
        &self,
        method: &Method,
        checker: Option<&ConditionChecker<'_>>,
        endpoints: &[RouteInfo],
    ) -> Option<Option<u32>> {
        if self.conditional.is_some() && checker.is_none() {
            let no_headers = HeaderMap::new();
            let checker = ConditionChecker::hypothetical(&no_headers, "", None);
            return self.select_slow(method, Some(&checker), endpoints);
        }
        match self.conditional_routes().zip(checker) {
            Some((routes, checker)) => routes.choose(method, checker).map(Some),
            None if self.is_boundary() => self.ends_walk(checker).then_some(None),
            None if method_index(method) == UNCOMMON => {
                let has_method = |&id: &u32| endpoints[id as usize].method() == Some(method);
                let exact = self.routes.iter().copied().find(has_method);
                exact.or_else(|| any_method_route(&self.routes, endpoints)).map(Some)
            }
            None => None,
        }
    }
}

/// Returns the route for each common method: one declared for that method, or else the GET route for HEAD, or else an
/// any-method route.
fn routes_by_common_method(routes: &[u32], endpoints: &[RouteInfo]) -> [u32; UNCOMMON] {
    let mut by_method = [None; UNCOMMON];
    for &id in routes {
        let index = endpoints[id as usize].method().map_or(UNCOMMON, method_index);
        if let Some(entry) = by_method.get_mut(index) {
            *entry = Some(id);
        }
    }
    let [get, head] = [&Method::GET, &Method::HEAD].map(method_index);
    by_method[head] = by_method[head].or(by_method[get]);
    let any = any_method_route(routes, endpoints).unwrap_or(NO_ROUTE);
    by_method.map(|route| route.unwrap_or(any))
}

/// Returns the route that accepts every method. A route that was declared on a mount's prefix beats the mount.
fn any_method_route(routes: &[u32], endpoints: &[RouteInfo]) -> Option<u32> {
    let any = routes.iter().copied().filter(|&id| endpoints[id as usize].method().is_none());
    any.min_by_key(|&id| endpoints[id as usize].is_mount())
}

/// The routes of one shape, grouped by method, for a leaf at which some route has conditions.
pub(crate) struct ConditionalRoutes {
    by_method: Vec<(Method, Siblings)>,
    /// The any-method routes, and then the mounts whose prefix is exactly this shape.
    any_method: Vec<Siblings>,
    is_root_catch_all: bool,
}

impl ConditionalRoutes {
    fn new(shape: &RoutesAtShape, competing: &CompetingFallbacks, endpoints: &[RouteInfo]) -> Self {
        let mut by_method = Vec::<(Method, Vec<Sibling>)>::new();
        let (mut any_method, mut mounts) = (Vec::new(), Vec::new());
        for &id in &shape.ids {
            let sibling = Sibling::new(id, competing.get(&id).map_or(&[], |ids| ids), endpoints);
            let route = &endpoints[id as usize];
            match route.method() {
                Some(method) => match by_method.iter_mut().find(|(other, _)| other == method) {
                    Some((_, siblings)) => siblings.push(sibling),
                    None => by_method.push((method.clone(), vec![sibling])),
                },
                None if route.is_mount() && shape.kind == ShapeKind::Other => mounts.push(sibling),
                None => any_method.push(sibling),
            }
        }
        let any_method = [any_method, mounts].into_iter().filter(|all| !all.is_empty());
        Self {
            by_method: by_method.into_iter().map(|(key, all)| (key, Siblings::new(all))).collect(),
            any_method: any_method.map(Siblings::new).collect(),
            is_root_catch_all: shape.kind == ShapeKind::RootCatchAll,
        }
    }

    /// Returns the routes that were declared for `method` and then, if it is HEAD, the routes for GET.
    #[inline]
    fn declared_for(&self, method: &Method) -> impl Iterator<Item = &Siblings> {
        let find = |method: &Method| self.by_method.iter().find(|(other, _)| other == method);
        let get = (method == Method::HEAD).then(|| find(&Method::GET)).flatten();
        find(method).into_iter().chain(get).map(|(_, siblings)| siblings)
    }

    #[inline(never)]
    fn choose(&self, method: &Method, checker: &ConditionChecker<'_>) -> Option<u32> {
        self.declared_for(method).chain(&self.any_method).find_map(|set| set.choose(checker))
    }

    /// Returns the routes whose methods belong in the `Allow` header: those whose conditions the request meets. A route
    /// for one method also counts if only its media type fails, since a request with that method could send another.
    pub(crate) fn allowed_routes(&self, checker: &ConditionChecker<'_>) -> RouteIds {
        let exact = self.by_method.iter().flat_map(|(_, siblings)| siblings.evaluate(checker));
        let exact = exact.filter(|(_, rank)| !matches!(rank, Err(FailedCondition::Other)));
        let any = self.any_method.iter().flat_map(|siblings| siblings.evaluate(checker));
        exact.chain(any.filter(|(_, rank)| rank.is_ok())).map(|(id, _)| id).collect()
    }

    /// Yields each route for `method` that the request does not match, with the condition that fails. A route for every
    /// method and path, such as a mount at `/`, is left out, because it would turn every 404 into a 406 or 415.
    pub(crate) fn failed_conditions<'s>(
        &'s self,
        method: &Method,
        checker: &ConditionChecker<'_>,
    ) -> impl Iterator<Item = (u32, FailedCondition<'s>)> {
        let any = self.any_method.iter().filter(|_| !self.is_root_catch_all);
        let results = self.declared_for(method).chain(any).flat_map(|set| set.evaluate(checker));
        results.filter_map(|(id, rank)| Some((id, rank.err()?)))
    }
}
