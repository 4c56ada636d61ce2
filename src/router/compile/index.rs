//! Puts the endpoints into tries, which is where conflicts show.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::BuildProblems;
use super::scope::Scope;
use super::services::DataForLayers;
use crate::matcher::pattern::{Pattern, Segment, Wildcard};
use crate::matcher::trie::TrieBuilder;
use crate::table::{
    AllowHeader, CompetingFallbacks, GroupNode, NO_HOST, NamedRoute, Need, PrefixGroups, RouteInfo,
    RouteLeaf, RouteSpelling, RoutesAtShape, Table, TrailingSlash,
};

static TABLES_BUILT: AtomicU64 = AtomicU64::new(0);

type Spellings = BTreeMap<Box<[u8]>, RoutesAtShape>;

/// A table that is still growing.
pub(super) struct Index {
    pub(super) endpoints: Vec<RouteInfo>,
    pub(super) groups: Vec<GroupNode>,
    pub(super) names: HashMap<Box<str>, NamedRoute>,
    pub(super) open_needs: Vec<Need>,
    pub(super) data_for_layers: DataForLayers,
    hosts: TrieBuilder<u32>,
    host_names: Vec<Option<Arc<str>>>,
    pub(super) routes: TrieBuilder<RoutesAtShape>,
    prefixes: TrieBuilder<Vec<u32>>,
    spellings: Option<TrieBuilder<Spellings>>,
    /// The endpoint, root and shape of each route with a constraint, which may hide a sibling.
    pub(super) wide: Vec<(u32, u32, Vec<Segment>)>,
    /// The fallbacks with conditions: each one's endpoint, its root, and the shape `prefix/{*rest}`.
    choosy: Vec<(u32, u32, Vec<Segment>)>,
    /// The groups whose layers own a prefix: each one's 404 endpoint, its root and that prefix.
    pub(super) owners: Vec<(u32, u32, Vec<Segment>)>,
}

impl Index {
    pub(super) fn new(most_hosts: usize, fix_path: bool) -> Self {
        let roots = most_hosts + 1;
        Self {
            endpoints: Vec::new(),
            groups: Vec::new(),
            names: HashMap::new(),
            open_needs: Vec::new(),
            data_for_layers: DataForLayers::default(),
            owners: Vec::new(),
            hosts: TrieBuilder::with_roots(1),
            host_names: vec![None],
            routes: TrieBuilder::with_roots(roots),
            prefixes: TrieBuilder::with_roots(roots),
            spellings: fix_path.then(|| TrieBuilder::with_roots(roots)),
            wide: Vec::new(),
            choosy: Vec::new(),
        }
    }

    pub(super) fn next_endpoint(&self) -> u32 {
        self.endpoints.len() as u32
    }

    /// The trie root of a host. One that did not parse gets its own, so that it conflicts with nothing.
    pub(super) fn root_of(&mut self, written: &Arc<str>, host: Option<&Pattern>) -> u32 {
        let unused = self.host_names.len() as u32;
        let root =
            host.map_or(unused, |it| *self.hosts.entry(0, &it.segments).get_or_insert(unused));
        if root == unused {
            self.host_names.push(Some(written.clone()));
        }
        root
    }

    pub(super) fn add_route(
        &mut self,
        id: u32,
        root: u32,
        path: &Pattern,
        problems: &mut BuildProblems,
    ) {
        let placed = if self.endpoints[id as usize].is_mount() {
            let bare = Some(&path.segments).filter(|it| !it.is_empty());
            self.place(id, root, &path.followed_by(Wildcard::Rest))
                .and_then(|()| bare.map_or(Ok(()), |it| self.place(id, root, it)))
        } else {
            path.shapes().try_for_each(|shape| self.place(id, root, shape))
        };
        self.note_if_wide(id, root, path);
        if let Err(other) = placed {
            let [route, other] = [id, other].map(|id| &self.endpoints[id as usize]);
            let advice = format!(
                "it conflicts with {other} at {}, which takes the same requests; remove one, or \
                 tell them apart by a literal, a constraint or the method{}",
                other.location(),
                if route.has_conditions() {
                    ", or by a condition or a function's label"
                } else {
                    ""
                }
            );
            problems.add(route, route.location(), advice);
        }
    }

    /// Fails with the route that has this method, shape and conditions. A mount's bare prefix is no
    /// shape of its own, and conflicts with nothing.
    fn place(&mut self, id: u32, root: u32, shape: &[Segment]) -> Result<(), u32> {
        let info = |id: u32| &self.endpoints[id as usize];
        let is_bare = |id| {
            info(id).is_mount() && !matches!(shape.last(), Some(Segment::Wildcard(Wildcard::Rest)))
        };
        let conflicts = |&other: &u32| {
            info(other).method() == info(id).method()
                && info(other).details.conditions == info(id).details.conditions
                && !is_bare(id)
                && !is_bare(other)
        };
        let routes =
            &mut self.routes.entry(root, shape).get_or_insert_with(|| RoutesAtShape::at(shape)).ids;
        if let Some(other) = routes.iter().copied().find(conflicts) {
            return Err(other);
        }
        routes.push(id);
        if let Some(spellings) = &mut self.spellings {
            let folded: Vec<_> = shape.iter().map(Segment::folded).collect();
            let spellings = spellings.entry(root, &folded).get_or_insert_default();
            let spelling = spellings.entry(RouteSpelling::literal_bytes(shape));
            spelling.or_insert_with(|| RoutesAtShape::at(shape)).ids.push(id);
        }
        Ok(())
    }

    pub(super) fn add_name(
        &mut self,
        id: u32,
        scope: &Scope,
        path: Pattern,
        problems: &mut BuildProblems,
    ) {
        let route = &self.endpoints[id as usize];
        let Some(name) = route.name() else { return };
        if let Some(first) = self.names.get(name) {
            let other = &self.endpoints[first.endpoint as usize];
            let advice = format!(
                "the name `{name}` is taken by {other} at {}; rename one",
                other.location()
            );
            return problems.add(route, route.location(), advice);
        }
        self.names.insert(name.into(), NamedRoute { endpoint: id, root: scope.host_root(), path });
    }

    pub(super) fn add_group(
        &mut self,
        group: GroupNode,
        scope: &Scope,
        prefix: &Pattern,
        problems: &mut BuildProblems,
    ) {
        let (root, cover) = (scope.host_root(), prefix.followed_by(Wildcard::AfterPrefix));
        let here = self.prefixes.entry(root, &cover).get_or_insert_default();
        let own_fallback =
            |id: u32, node: &GroupNode| Some(node.fallback.filter(|way| way.group == id)?.endpoint);
        let fallback = own_fallback(scope.group, &group);
        if let Some(fallback) = fallback {
            let others = here.iter().filter_map(|&id| own_fallback(id, &self.groups[id as usize]));
            let mut others = others.map(|id| &self.endpoints[id as usize]);
            if let Some(other) = others.find(|other| other.details.conditions == scope.conditions) {
                let advice =
                    format!("its prefix has a fallback already, at {}; keep one", other.location());
                let location = self.endpoints[fallback as usize].location();
                problems.add(format_args!("the fallback for {}", scope.place()), location, advice);
            }
            if !scope.conditions.is_empty() {
                self.choosy.push((fallback, root, prefix.followed_by(Wildcard::Rest)));
            }
        }
        // Nothing ranks below the empty prefix with no host, so that needs no fence.
        let can_fence = root != NO_HOST || !prefix.segments.is_empty();
        if can_fence && (fallback.is_some() || group.owns_prefix) {
            let fence =
                self.routes.entry(root, &cover).get_or_insert_with(|| RoutesAtShape::at(&cover));
            fence.ids.extend(fallback);
            fence.is_owned |= group.owns_prefix;
        }
        if group.owns_prefix {
            self.owners.push((group.not_found, root, prefix.segments.clone()));
        }
        here.push(scope.group);
        // A prefix takes part in the rank of the routes beside it, even if its group has no route.
        if prefix.captures().any(|(_, constraint)| constraint.is_some()) {
            self.routes.entry(root, &prefix.segments);
        }
        self.groups.push(group);
    }

    fn rivals(&self) -> CompetingFallbacks {
        let mut rivals = CompetingFallbacks::new();
        for (miss, root, shape) in &self.choosy {
            for &id in self.routes.get(*root, shape).into_iter().flat_map(|it| &it.ids) {
                let narrowness =
                    |id: u32| self.endpoints[id as usize].details.conditions.narrowness();
                if narrowness(*miss) > narrowness(id) {
                    rivals.entry(id).or_default().push(*miss);
                }
            }
        }
        rivals
    }

    pub(super) fn freeze(
        mut self,
        trailing_slash: TrailingSlash,
        public_host: Option<Box<str>>,
    ) -> Table {
        for (_, root, shape) in &self.wide {
            self.prefixes.add_for_rank(*root, shape);
        }
        let rivals = self.rivals();
        let leaf = |placed| RouteLeaf::new(placed, &rivals, &self.endpoints);
        let spell = |all: Spellings| {
            all.into_iter().map(|(bytes, ids)| RouteSpelling::new(leaf(ids), bytes)).collect()
        };
        let mut all_methods = AllowHeader::default();
        all_methods.extend(self.endpoints.iter().filter_map(RouteInfo::method));
        Table {
            has_fallback: self.groups.iter().any(|group| group.fallback.is_some()),
            has_conditions: self.endpoints.iter().any(RouteInfo::has_conditions),
            id: TABLES_BUILT.fetch_add(1, Ordering::Relaxed),
            hosts: (self.host_names.len() > 1).then(|| self.hosts.freeze(|root| root)),
            routes: self.routes.freeze(leaf),
            prefixes: self
                .prefixes
                .freeze(|it| PrefixGroups::new(it, &self.groups, &self.endpoints)),
            spellings: self.spellings.map(|it| it.freeze(spell)),
            all_methods: all_methods.into_header(),
            endpoints: self.endpoints.into(),
            groups: self.groups.into(),
            host_names: self.host_names,
            names: self.names,
            open_needs: self.open_needs,
            data_for_layers: self.data_for_layers.finish(),
            trailing_slash,
            reload_generation: AtomicU64::new(0),
            public_host,
        }
    }
}
