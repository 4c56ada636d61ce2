//! Builds the routing table: puts the endpoints into tries, and reports the routes that conflict.
//!
//! A *shape* is a pattern's segments without the names of its parameters, so `/{id}` and `/{name}` have the same shape.
//! A pattern with optional parts has several: `/posts/{page?}` has the shapes of `/posts` and `/posts/{page}`.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::error::BuildProblems;
use super::scope::Scope;
use super::services::DataForLayers;
use crate::matcher::pattern::{Constraints, Pattern, Segment, Wildcard};
use crate::matcher::trie::TrieBuilder;
use crate::table::{
    AllowHeader, CompetingFallbacks, GroupNode, GroupsAtPrefix, NO_HOST, NamedRoute, Need,
    OriginalCaseRoute, RouteInfo, RouteLeaf, RoutesAtTrieNode, Table, TrailingSlash,
};

static NEXT_TABLE_ID: AtomicU64 = AtomicU64::new(0);

/// The routes whose patterns differ only in letter case, such as `/users` and `/Users`. The option `fix_path` uses this
/// map to correct the case of a path. The key is the exact bytes of a pattern's literal segments.
type RoutesByExactSpelling = BTreeMap<Box<[u8]>, RoutesAtTrieNode>;

/// An endpoint's number, the index of its host's root node in the trie, and the segments of its pattern without
/// parameter names.
type EndpointAndSegments = (u32, u32, Vec<Segment>);

/// The routing table while endpoints are being added. `freeze` turns it into a `Table`, whose fields have the same
/// names.
pub(super) struct TableBuilder {
    pub(super) endpoints: Vec<RouteInfo>,
    pub(super) groups: Vec<GroupNode>,
    pub(super) routes_by_name: HashMap<Box<str>, NamedRoute>,
    pub(super) needs_for_outer_router: Vec<Need>,
    pub(super) data_for_layers: DataForLayers,
    hosts: TrieBuilder<u32>,
    host_names: Vec<Option<Arc<str>>>,
    pub(super) routes: TrieBuilder<RoutesAtTrieNode>,
    group_prefixes: TrieBuilder<Vec<u32>>,
    lowercase_routes: Option<TrieBuilder<RoutesByExactSpelling>>,
    /// The routes that have a constrained parameter, such as `{id:u64}`. A pattern with optional parts has one entry
    /// for each way to include or omit them. These routes are checked later, because such a route can make another
    /// route unreachable.
    pub(super) constrained_routes: Vec<EndpointAndSegments>,
    /// The fallbacks of groups that have conditions. Each is stored with the pattern `prefix/{*rest}`.
    conditional_fallbacks: Vec<EndpointAndSegments>,
    /// The groups that have both a prefix and layers. Routes outside such a group cannot take its requests by matching
    /// with a less specific pattern. Each entry holds the number of the group's 404 endpoint and the segments of its
    /// prefix.
    pub(super) prefixes_with_layers: Vec<EndpointAndSegments>,
}

impl TableBuilder {
    pub(super) fn new(max_hosts: usize, fix_path: bool) -> Self {
        let roots = max_hosts + 1;
        Self {
            endpoints: Vec::new(),
            groups: Vec::new(),
            routes_by_name: HashMap::new(),
            needs_for_outer_router: Vec::new(),
            data_for_layers: DataForLayers::default(),
            prefixes_with_layers: Vec::new(),
            hosts: TrieBuilder::with_roots(1),
            host_names: vec![None],
            routes: TrieBuilder::with_roots(roots),
            group_prefixes: TrieBuilder::with_roots(roots),
            lowercase_routes: fix_path.then(|| TrieBuilder::with_roots(roots)),
            constrained_routes: Vec::new(),
            conditional_fallbacks: Vec::new(),
        }
    }

    /// The number that the next endpoint will get.
    pub(super) fn next_endpoint(&self) -> u32 {
        self.endpoints.len() as u32
    }

    /// Returns the index of the host's root node in the route trie. A host that could not be parsed gets a new root, so
    /// that its routes do not conflict with other routes and cause more errors.
    pub(super) fn trie_root_for_host(&mut self, written: &Arc<str>, host: Option<&Pattern>) -> u32 {
        let unused = self.host_names.len() as u32;
        let root =
            host.map_or(unused, |host| *self.hosts.entry(0, &host.segments).get_or_insert(unused));
        if root == unused {
            self.host_names.push(Some(written.clone()));
        }
        root
    }

    /// Inserts the route or mount `id` into the trie, and reports any conflict with an earlier route. A pattern with
    /// optional parts is inserted several times: `/posts/{page?}` is inserted as `/posts` and as `/posts/{page}`.
    pub(super) fn add_route(
        &mut self,
        id: u32,
        root: u32,
        path: &Pattern,
        problems: &mut BuildProblems,
    ) {
        let inserted = if self.endpoints[id as usize].is_mount() {
            let prefix_alone = Some(&path.segments).filter(|segments| !segments.is_empty());
            self.insert_endpoint_at(id, root, &path.followed_by(Wildcard::Rest)).and_then(|()| {
                prefix_alone.map_or(Ok(()), |shape| self.insert_endpoint_at(id, root, shape))
            })
        } else {
            path.expand_optional_segments()
                .try_for_each(|shape| self.insert_endpoint_at(id, root, shape))
        };
        self.record_if_constrained(id, root, path);
        if let Err(other) = inserted {
            let [route, other] = [id, other].map(|id| &self.endpoints[id as usize]);
            let or_by_condition = if route.has_conditions() {
                ", or by a condition or a function's label"
            } else {
                ""
            };
            let advice = format!(
                "it conflicts with {other} at {}, which takes the same requests; remove one, or \
                 tell them apart by a literal, a constraint or the method{or_by_condition}",
                other.location(),
            );
            problems.add(route, route.location(), advice);
        }
    }

    /// Inserts the endpoint `id` into the trie at the segments `shape`. Fails with the number of an existing route that
    /// has the same segments, method and conditions.
    ///
    /// A mount at `/api` is inserted twice, as `/api/{*rest}` and as `/api`. The second entry never conflicts, so that
    /// a route for `/api` can exist beside the mount.
    fn insert_endpoint_at(&mut self, id: u32, root: u32, shape: &[Segment]) -> Result<(), u32> {
        let info = |id: u32| &self.endpoints[id as usize];
        let is_mount_prefix = |id| {
            info(id).is_mount() && !matches!(shape.last(), Some(Segment::Wildcard(Wildcard::Rest)))
        };
        let conflicts = |&other: &u32| {
            info(other).method() == info(id).method()
                && info(other).details.conditions == info(id).details.conditions
                && !is_mount_prefix(id)
                && !is_mount_prefix(other)
        };
        let routes = &mut self
            .routes
            .entry(root, shape)
            .get_or_insert_with(|| RoutesAtTrieNode::for_segments(shape))
            .endpoint_ids;
        if let Some(other) = routes.iter().copied().find(conflicts) {
            return Err(other);
        }
        routes.push(id);
        if let Some(spellings) = &mut self.lowercase_routes {
            let folded: Vec<_> = shape.iter().map(Segment::to_lowercase).collect();
            let spellings = spellings.entry(root, &folded).get_or_insert_default();
            let spelling = spellings.entry(OriginalCaseRoute::literal_bytes(shape));
            spelling.or_insert_with(|| RoutesAtTrieNode::for_segments(shape)).endpoint_ids.push(id);
        }
        Ok(())
    }

    /// Registers the name of the route `id`, if it has one. Reports a mistake if another route already has that name.
    pub(super) fn add_name(
        &mut self,
        id: u32,
        scope: &Scope,
        path: Pattern,
        problems: &mut BuildProblems,
    ) {
        let route = &self.endpoints[id as usize];
        let Some(name) = route.name() else { return };
        if let Some(first) = self.routes_by_name.get(name) {
            let other = &self.endpoints[first.endpoint as usize];
            let advice = format!(
                "the name `{name}` is taken by {other} at {}; rename one",
                other.location()
            );
            return problems.add(route, route.location(), advice);
        }
        self.routes_by_name.insert(
            name.into(),
            NamedRoute { endpoint: id, host_trie_root: scope.host_trie_root(), path },
        );
    }

    /// Inserts a group at its prefix. Reports a mistake if the group has a fallback, and another group with the same
    /// prefix and conditions also has one.
    pub(super) fn add_group(
        &mut self,
        group: GroupNode,
        scope: &Scope,
        prefix: &Pattern,
        problems: &mut BuildProblems,
    ) {
        let (root, under_prefix) =
            (scope.host_trie_root(), prefix.followed_by(Wildcard::AfterPrefix));
        let groups_here = self.group_prefixes.entry(root, &under_prefix).get_or_insert_default();
        let own_fallback = |id: u32, node: &GroupNode| {
            Some(node.fallback.filter(|fallback| fallback.group == id)?.endpoint)
        };
        let fallback = own_fallback(scope.group_id, &group);
        if let Some(fallback) = fallback {
            let others =
                groups_here.iter().filter_map(|&id| own_fallback(id, &self.groups[id as usize]));
            let mut others = others.map(|id| &self.endpoints[id as usize]);
            if let Some(other) = others.find(|other| other.details.conditions == scope.conditions) {
                let advice =
                    format!("its prefix has a fallback already, at {}; keep one", other.location());
                let location = self.endpoints[fallback as usize].location();
                problems.add(
                    format_args!("the fallback for {}", scope.host_and_prefix()),
                    location,
                    advice,
                );
            }
            if !scope.conditions.is_empty() {
                self.conditional_fallbacks.push((
                    fallback,
                    root,
                    prefix.followed_by(Wildcard::Rest),
                ));
            }
        }
        // If the group has a fallback or layers, add a "fence": a trie entry for `prefix/*` that stops less specific
        // routes, such as `/{*page}`, from matching under the prefix. A group with no prefix and no host needs no
        // fence, since no route is less specific.
        let can_fence = root != NO_HOST || !prefix.segments.is_empty();
        if can_fence && (fallback.is_some() || group.owns_prefix) {
            let fence = self
                .routes
                .entry(root, &under_prefix)
                .get_or_insert_with(|| RoutesAtTrieNode::for_segments(&under_prefix));
            fence.endpoint_ids.extend(fallback);
            fence.prefix_has_layers |= group.owns_prefix;
        }
        if group.owns_prefix {
            self.prefixes_with_layers.push((
                group.not_found_endpoint,
                root,
                prefix.segments.clone(),
            ));
        }
        groups_here.push(scope.group_id);
        // The order in which constrained parameters are tried depends on which constraints the trie contains. Insert a
        // prefix such as `/{id:u64}` even if its group has no route, so that its constraint counts in that order.
        if prefix.captures().any(|(_, constraint)| constraint.is_some()) {
            self.routes.entry(root, &prefix.segments);
        }
        self.groups.push(group);
    }

    /// For each mount or catch-all route, finds the fallbacks that have the same prefix and stricter conditions. If a
    /// request meets those conditions, it goes to the fallback and not to the mount or route.
    fn competing_fallbacks(&self) -> CompetingFallbacks {
        let mut competing = CompetingFallbacks::new();
        for (fallback, root, shape) in &self.conditional_fallbacks {
            for &id in
                self.routes.get(*root, shape).into_iter().flat_map(|routes| &routes.endpoint_ids)
            {
                let condition_counts =
                    |id: u32| self.endpoints[id as usize].details.conditions.condition_counts();
                if condition_counts(*fallback) > condition_counts(id) {
                    competing.entry(id).or_default().push(*fallback);
                }
            }
        }
        competing
    }

    /// Turns the tries into their compact, read-only form.
    pub(super) fn freeze(
        mut self,
        trailing_slash: TrailingSlash,
        public_host: Option<Box<str>>,
        constraints: Constraints,
    ) -> Table {
        for (_, root, shape) in &self.constrained_routes {
            self.group_prefixes.add_edges_for_ordering(*root, shape);
        }
        let competing = self.competing_fallbacks();
        let leaf = |routes| RouteLeaf::new(routes, &competing, &self.endpoints);
        let spell = |all: RoutesByExactSpelling| {
            all.into_iter().map(|(bytes, ids)| OriginalCaseRoute::new(leaf(ids), bytes)).collect()
        };
        let mut all_methods = AllowHeader::default();
        all_methods.extend(self.endpoints.iter().filter_map(RouteInfo::method));
        Table {
            has_fallback: self.groups.iter().any(|group| group.fallback.is_some()),
            has_conditions: self.endpoints.iter().any(RouteInfo::has_conditions),
            id: NEXT_TABLE_ID.fetch_add(1, Ordering::Relaxed),
            hosts: (self.host_names.len() > 1).then(|| self.hosts.freeze(|root| root)),
            routes: self.routes.freeze(leaf),
            group_prefixes: self
                .group_prefixes
                .freeze(|groups| GroupsAtPrefix::new(groups, &self.groups, &self.endpoints)),
            lowercase_routes: self.lowercase_routes.map(|trie| trie.freeze(spell)),
            allow_header_for_all_routes: all_methods.into_header(),
            endpoints: self.endpoints.into(),
            groups: self.groups.into(),
            host_names: self.host_names,
            routes_by_name: self.routes_by_name,
            needs_for_outer_router: self.needs_for_outer_router,
            data_for_layers: self.data_for_layers.finish(),
            constraints,
            trailing_slash,
            reload_generation: AtomicU64::new(0),
            public_host,
        }
    }
}
