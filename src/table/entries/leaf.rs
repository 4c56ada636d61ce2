//! The values that are stored in the trie of routes. Once a path has matched a pattern, the pattern's value chooses a
//! route by the request's method and conditions.
//!
//! Most values hold the routes for one pattern, ignoring parameter names. The other values are *prefix boundaries*,
//! which hold no routes. A group that has a fallback or layers gets a boundary, which matches every path under the
//! group's prefix and is tried after all the group's routes. Matching stops at the boundary, so `/admin/typo` cannot
//! match a route such as `/{*rest}` outside the group `/admin`.

use std::collections::HashMap;

use http::{HeaderMap, Method};

use super::allow::{UNCOMMON, method_index};
use super::siblings::{ConditionalEndpoint, ConditionalEndpoints};
use crate::matcher::condition::{ConditionChecker, FailedCondition};
use crate::matcher::pattern::{Segment, Wildcard};
use crate::table::RouteInfo;

const NO_ROUTE: u32 = u32::MAX;

type RouteIds = smallvec::SmallVec<[u32; 4]>;

/// Records the fallbacks that can take a request away from a mount, or from a route with the pattern `prefix/{*rest}`.
/// The key is the id of the mount or route. The value lists the fallbacks that have the same prefix and more
/// conditions.
///
/// The fallback and the route both match every path under the prefix. The fallback is more specific, so it wins if the
/// request meets its conditions.
pub(crate) type CompetingFallbacks = HashMap<u32, RouteIds>;

/// The endpoints that are collected for one trie node while `Router::new` runs. Their patterns differ at most in
/// parameter names, like `/users/{id}` and `/users/{name}`. They are then converted to a [`RouteLeaf`].
pub(crate) struct RoutesAtTrieNode {
    /// The endpoint ids of the routes at this node. A node can also stand for a group's prefix, to catch the paths
    /// under it that match none of the group's routes. These are then the ids of the fallbacks declared at that prefix.
    pub(crate) endpoint_ids: RouteIds,
    /// `true` if this node stands for the prefix of a group that has layers. A request under that prefix must pass
    /// those layers, so it is never allowed to match a route outside the group. This holds even if the request fails
    /// the conditions of the group's fallbacks.
    pub(crate) prefix_has_layers: bool,
    kind: NodePatternKind,
}

#[derive(Clone, Copy, PartialEq)]
enum NodePatternKind {
    /// The pattern `/{*rest}`, which matches every path.
    RootCatchAll,
    /// A pattern such as `/prefix/{*rest}`, which matches every path under a prefix.
    PrefixedCatchAll,
    PrefixBoundary,
    /// Any other pattern. A mount at `/prefix` is stored under two patterns: `/prefix` is of this kind, and
    /// `/prefix/{*rest}` is a `PrefixedCatchAll`.
    Other,
}

impl RoutesAtTrieNode {
    pub(crate) fn for_segments(shape: &[Segment]) -> Self {
        let kind = match shape {
            [Segment::Wildcard(Wildcard::Rest)] => NodePatternKind::RootCatchAll,
            [.., Segment::Wildcard(Wildcard::Rest)] => NodePatternKind::PrefixedCatchAll,
            [.., Segment::Wildcard(Wildcard::AfterPrefix)] => NodePatternKind::PrefixBoundary,
            _ => NodePatternKind::Other,
        };
        Self { endpoint_ids: RouteIds::new(), prefix_has_layers: false, kind }
    }
}

/// The value at one node of the trie of routes. Usually it holds the routes for one pattern, such as `GET /users/{id}`
/// and `PUT /users/{id}`, and chooses among them by method.
///
/// A value with no routes is a *prefix boundary*. It ends the search for a path under a group's prefix, so that
/// `/admin/typo` cannot match `/{*rest}` outside the group `/admin`.
#[repr(align(64))]
pub(crate) struct RouteLeaf {
    /// For each common HTTP method, the id of the route that serves it, or `NO_ROUTE`. A GET route also fills the entry
    /// for HEAD, and a route that accepts any method fills every remaining entry. If `conditional_endpoints` is set,
    /// all entries are `NO_ROUTE`, because the route then depends on conditions as well as on the method.
    by_method: [u32; UNCOMMON],
    /// The endpoint ids of all the routes at this trie node. Empty if the node only marks a group's prefix.
    pub(crate) routes: RouteIds,
    conditional_endpoints: Option<Box<ConditionalLeaf>>,
    /// `true` if this node stands for the prefix of a group that has a fallback. `false` if that group has only layers,
    /// or if this node holds routes.
    pub(crate) has_fallback: bool,
}

/// The routes or fallbacks at one trie node, when conditions on the request's headers or query decide among them.
enum ConditionalLeaf {
    Routes(ConditionalRoutes),
    /// The fallbacks at a group's prefix, some of which have conditions. The search for a route stops at this prefix
    /// only if the request meets the conditions of one of them.
    Boundary(Box<ConditionalEndpoints>),
}

impl RouteLeaf {
    pub(crate) fn new(
        shape: RoutesAtTrieNode,
        competing: &CompetingFallbacks,
        endpoints: &[RouteInfo],
    ) -> Self {
        let is_conditional = |id: &u32| endpoints[*id as usize].has_conditions();
        let (mut by_method, mut conditional) = ([NO_ROUTE; UNCOMMON], None);
        if shape.kind == NodePatternKind::PrefixBoundary {
            if !shape.prefix_has_layers && shape.endpoint_ids.iter().any(is_conditional) {
                let fallbacks = ConditionalEndpoints::of_fallbacks(&shape.endpoint_ids, endpoints);
                conditional = Some(Box::new(ConditionalLeaf::Boundary(fallbacks)));
            }
            let has_fallback = !shape.endpoint_ids.is_empty();
            return Self {
                by_method,
                routes: RouteIds::new(),
                conditional_endpoints: conditional,
                has_fallback,
            };
        }
        if shape.endpoint_ids.iter().any(|id| is_conditional(id) || competing.contains_key(id)) {
            let routes = ConditionalRoutes::new(&shape, competing, endpoints);
            conditional = Some(Box::new(ConditionalLeaf::Routes(routes)));
        } else {
            by_method = routes_by_common_method(&shape.endpoint_ids, endpoints);
        }
        Self {
            by_method,
            routes: shape.endpoint_ids,
            conditional_endpoints: conditional,
            has_fallback: false,
        }
    }

    #[inline]
    pub(crate) fn is_group_prefix_boundary(&self) -> bool {
        self.routes.is_empty()
    }

    /// Returns the ids of the routes at this trie node. If the node marks a prefix whose fallbacks have conditions,
    /// returns the ids of those fallbacks.
    pub(crate) fn endpoints(&self) -> Vec<u32> {
        match self.conditional_endpoints.as_deref() {
            Some(ConditionalLeaf::Boundary(fallbacks)) => fallbacks.endpoints().collect(),
            Some(ConditionalLeaf::Routes(_)) | None => self.routes.to_vec(),
        }
    }

    /// Returns the routes at this trie node if conditions are needed to choose among them, and `None` if the method
    /// alone decides.
    pub(crate) fn conditional_routes(&self) -> Option<&ConditionalRoutes> {
        match self.conditional_endpoints.as_deref()? {
            ConditionalLeaf::Routes(routes) => Some(routes),
            ConditionalLeaf::Boundary(_) => None,
        }
    }

    /// Returns `true` if the search for a route must stop here, because this node marks the prefix of a group whose
    /// layers or fallback must get the request.
    #[inline]
    pub(crate) fn stops_route_search(&self, checker: Option<&ConditionChecker<'_>>) -> bool {
        match self.conditional_endpoints.as_deref().zip(checker) {
            Some((ConditionalLeaf::Boundary(fallbacks), checker)) => fallbacks.any_matches(checker),
            Some((ConditionalLeaf::Routes(_), _)) | None => self.is_group_prefix_boundary(),
        }
    }

    /// Chooses a route at this trie node for a request. Returns `Some(Some(id))` if a route matches, and `None` if the
    /// search should go on to the next matching pattern. Returns `Some(None)` if the search must stop with no route,
    /// because this node marks the prefix of a group whose layers or fallback must get the request.
    ///
    /// Without a `checker`, the request is taken to have no headers and no query.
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
        if self.conditional_endpoints.is_some() && checker.is_none() {
            let no_headers = HeaderMap::new();
            let checker = ConditionChecker::for_simulated_request(&no_headers, "", None);
            return self.select_slow(method, Some(&checker), endpoints);
        }
        match self.conditional_routes().zip(checker) {
            Some((routes, checker)) => routes.choose(method, checker).map(Some),
            None if self.is_group_prefix_boundary() => {
                self.stops_route_search(checker).then_some(None)
            }
            None if method_index(method) == UNCOMMON => {
                let has_method = |&id: &u32| endpoints[id as usize].method() == Some(method);
                let exact = self.routes.iter().copied().find(has_method);
                exact.or_else(|| any_method_route(&self.routes, endpoints)).map(Some)
            }
            None => None,
        }
    }
}

/// Builds the array that maps each common HTTP method to a route. A route that was declared for the method is
/// preferred. HEAD otherwise uses the GET route. Any method that still has no route uses the route that accepts every
/// method, if there is one.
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

/// Returns the route in `routes` that accepts every method. If there is both such a route and a mount, as with an
/// any-method route on `/files` and a mount at `/files`, the route wins.
fn any_method_route(routes: &[u32], endpoints: &[RouteInfo]) -> Option<u32> {
    let any = routes.iter().copied().filter(|&id| endpoints[id as usize].method().is_none());
    any.min_by_key(|&id| endpoints[id as usize].is_mount())
}

/// The routes for one pattern, grouped by method, when at least one of them has conditions.
pub(crate) struct ConditionalRoutes {
    by_method: Vec<(Method, ConditionalEndpoints)>,
    /// The routes that accept every method, in the order in which they are tried: first the any-method routes, and then
    /// the mounts whose prefix is exactly this pattern.
    any_method: Vec<ConditionalEndpoints>,
    is_root_catch_all: bool,
}

impl ConditionalRoutes {
    fn new(
        shape: &RoutesAtTrieNode,
        competing: &CompetingFallbacks,
        endpoints: &[RouteInfo],
    ) -> Self {
        let mut by_method = Vec::<(Method, Vec<ConditionalEndpoint>)>::new();
        let (mut any_method, mut mounts) = (Vec::new(), Vec::new());
        for &id in &shape.endpoint_ids {
            let sibling =
                ConditionalEndpoint::new(id, competing.get(&id).map_or(&[], |ids| ids), endpoints);
            let route = &endpoints[id as usize];
            match route.method() {
                Some(method) => match by_method.iter_mut().find(|(other, _)| other == method) {
                    Some((_, siblings)) => siblings.push(sibling),
                    None => by_method.push((method.clone(), vec![sibling])),
                },
                None if route.is_mount() && shape.kind == NodePatternKind::Other => {
                    mounts.push(sibling)
                }
                None => any_method.push(sibling),
            }
        }
        let any_method = [any_method, mounts].into_iter().filter(|all| !all.is_empty());
        Self {
            by_method: by_method
                .into_iter()
                .map(|(key, all)| (key, ConditionalEndpoints::new(all)))
                .collect(),
            any_method: any_method.map(ConditionalEndpoints::new).collect(),
            is_root_catch_all: shape.kind == NodePatternKind::RootCatchAll,
        }
    }

    /// Returns the routes that were declared for `method` and then, if it is HEAD, the routes for GET.
    #[inline]
    fn declared_for(&self, method: &Method) -> impl Iterator<Item = &ConditionalEndpoints> {
        let find = |method: &Method| self.by_method.iter().find(|(other, _)| other == method);
        let get = (method == Method::HEAD).then(|| find(&Method::GET)).flatten();
        find(method).into_iter().chain(get).map(|(_, siblings)| siblings)
    }

    #[inline(never)]
    fn choose(&self, method: &Method, checker: &ConditionChecker<'_>) -> Option<u32> {
        self.declared_for(method).chain(&self.any_method).find_map(|set| set.choose(checker))
    }

    /// Returns the routes whose methods belong in the `Allow` header of a 405. These are the routes whose conditions
    /// the request meets.
    ///
    /// A route for a specific method is also included if the request fails only its `Accept` or `Content-Type`
    /// condition. A client that retries with that method is likely to send different media types too.
    pub(crate) fn allowed_routes(&self, checker: &ConditionChecker<'_>) -> RouteIds {
        let exact = self.by_method.iter().flat_map(|(_, siblings)| siblings.evaluate(checker));
        let exact = exact.filter(|(_, rank)| !matches!(rank, Err(FailedCondition::Other)));
        let any = self.any_method.iter().flat_map(|siblings| siblings.evaluate(checker));
        exact.chain(any.filter(|(_, rank)| rank.is_ok())).map(|(id, _)| id).collect()
    }

    /// Yields each route for `method` whose conditions the request fails, together with the failed condition. The
    /// caller uses these to choose a 406 or 415. A route that matches every method and every path, such as a mount at
    /// `/`, is left out, because it would turn every 404 into a 406 or 415.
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
