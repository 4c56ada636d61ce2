//! Puts the endpoints into tries, which is where conflicts show.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Problems;
use super::flatten::{Flat, Shape};
use crate::pattern::{Segment, Wild};
use crate::table::{
    Kind, Leaf, NO_HOST, Named, RouteInfo, Spelling, Table, TrailingSlash, allow_header,
};
use crate::trie::Builder;

static TABLES_BUILT: AtomicU64 = AtomicU64::new(0);

type Spellings = BTreeMap<Box<[u8]>, Vec<u32>>;

struct Indexer<'a> {
    flat: &'a Flat,
    problems: &'a mut Problems,
    routes: Builder<Vec<u32>>,
    prefixes: Builder<Vec<u32>>,
    spellings: Option<Builder<Spellings>>,
    names: HashMap<Box<str>, Named>,
}

pub(super) fn index(
    flat: Flat,
    trailing_slash: TrailingSlash,
    fix_path: bool,
    problems: &mut Problems,
) -> Table {
    let sites = flat.site_names.len();
    let mut indexer = Indexer {
        flat: &flat,
        problems,
        routes: Builder::with_roots(sites),
        prefixes: Builder::with_roots(sites),
        spellings: fix_path.then(|| Builder::with_roots(sites)),
        names: HashMap::new(),
    };
    for (id, route) in (0..).zip(&flat.endpoints).filter(|(_, it)| it.kind != Kind::Group) {
        indexer.add_route(id, route);
        indexer.add_name(id, route);
    }
    (0..flat.groups.len() as u32).for_each(|id| indexer.add_group(id));

    let Indexer { routes, prefixes, spellings, names, problems, .. } = indexer;
    flat.redirects.iter().for_each(|it| it.check(&flat.endpoints, &names, problems));
    let leaf = |routes| Leaf::new(routes, &flat.endpoints);
    let spell = |all: Spellings| {
        all.into_iter().map(|(bytes, ids)| Spelling::new(leaf(ids), bytes)).collect()
    };
    Table {
        id: TABLES_BUILT.fetch_add(1, Ordering::Relaxed),
        hosts: (sites > 1).then(|| flat.hosts.freeze(|site| site)),
        routes: routes.freeze(leaf),
        prefixes: prefixes.freeze(|groups| groups),
        spellings: spellings.map(|it| it.freeze(spell)),
        all_methods: allow_header(flat.endpoints.iter().filter_map(RouteInfo::method)),
        endpoints: flat.endpoints.into(),
        groups: flat.groups.into(),
        site_names: flat.site_names,
        names,
        trailing_slash,
    }
}

impl Indexer<'_> {
    fn add_route(&mut self, id: u32, route: &RouteInfo) {
        let shape = &self.flat.shapes[id as usize];
        let path = &shape.path;
        let placed = if route.is_mount() {
            let placed = self.place(id, shape, &path.followed_by(Wild::Rest), false);
            if placed.is_ok() && !path.segments.is_empty() {
                self.place(id, shape, &path.segments, true)
            } else {
                placed
            }
        } else {
            let placed = self.place(id, shape, &path.segments, false);
            placed.and_then(|()| {
                path.without_optional().map_or(Ok(()), |it| self.place(id, shape, &it, false))
            })
        };
        if let Err(other) = placed {
            let other = &self.flat.endpoints[other as usize];
            let advice = format!(
                "it conflicts with {other} at {}, which takes the same requests; remove one, or \
                 tell them apart by a literal, a constraint or the method",
                other.location()
            );
            self.problems.add(route, route.location(), advice);
        }
    }

    /// Fails with the route that has this method and shape. A mount's bare prefix is no shape of
    /// its own, and conflicts with nothing.
    fn place(
        &mut self,
        id: u32,
        shape: &Shape,
        segments: &[Segment],
        is_bare: bool,
    ) -> Result<(), u32> {
        let info = |id: u32| &self.flat.endpoints[id as usize];
        let is_tail = matches!(segments.last(), Some(Segment::Wild(Wild::Rest)));
        let conflicts = |other: &&u32| {
            let other = info(**other);
            !is_bare && (is_tail || !other.is_mount()) && other.method() == info(id).method()
        };
        let routes = self.routes.entry(shape.site(), segments).get_or_insert_default();
        if let Some(&other) = routes.iter().find(conflicts) {
            return Err(other);
        }
        routes.push(id);
        if let Some(spellings) = &mut self.spellings {
            let folded: Vec<_> = segments.iter().map(Segment::folded).collect();
            let spellings = spellings.entry(shape.site(), &folded).get_or_insert_default();
            spellings.entry(Spelling::literal_bytes(segments)).or_default().push(id);
        }
        Ok(())
    }

    fn add_name(&mut self, id: u32, route: &RouteInfo) {
        let Some(name) = route.name() else { return };
        let [before, shape] = [id - 1, id].map(|id| &self.flat.shapes[id as usize]);
        // The methods of one route stand together and share a pattern. The first has the name.
        if Rc::ptr_eq(&before.path, &shape.path) {
            return;
        }
        if let Some(first) = self.names.get(name) {
            let other = &self.flat.endpoints[first.endpoint as usize];
            let advice = format!(
                "the name `{name}` is taken by {other} at {}; rename one",
                other.location()
            );
            return self.problems.add(route, route.location(), advice);
        }
        let host = shape.host.as_ref().map(|host| (*host.pattern).clone());
        let named = Named { endpoint: id, site: shape.site(), host, path: (*shape.path).clone() };
        self.names.insert(name.into(), named);
    }

    fn add_group(&mut self, id: u32) {
        let Flat { groups, shapes, endpoints, .. } = self.flat;
        let group = &groups[id as usize];
        let shape = &shapes[group.miss as usize];
        let cover = shape.path.followed_by(Wild::Cover);
        let here = self.prefixes.entry(shape.site(), &cover).get_or_insert_default();
        if group.has_fallback {
            if let Some(other) =
                here.iter().map(|&id| &groups[id as usize]).find(|it| it.has_fallback)
            {
                let [this, other] = [group, other].map(|it| &endpoints[it.miss as usize]);
                let advice =
                    format!("its prefix has a fallback already, at {}; keep one", other.location());
                let prefix = Some(this.pattern()).filter(|it| !it.is_empty()).unwrap_or("/");
                let subject =
                    format_args!("the fallback for {}{prefix}", this.host().unwrap_or_default());
                self.problems.add(subject, this.location(), advice);
            }
            // A fence, unless nothing can rank below it.
            if shape.site() != NO_HOST || !shape.path.segments.is_empty() {
                self.routes.entry(shape.site(), &cover).get_or_insert_default();
            }
        }
        here.push(id);
    }
}
