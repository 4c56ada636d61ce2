//! Walks the groups, and leaves flat lists: endpoints to index and layers to compose.

use std::collections::HashSet;
use std::panic::Location;
use std::rc::Rc;
use std::sync::Arc;

use http::{Method, StatusCode};

use super::Problems;
use super::redirect::{self, ToName};
use super::scope::{HostScope, Scope};
use super::stacks::Plan;
use crate::declare::{Group, Leaf, Located, Methods, Route, Target};
use crate::pattern::{Constraints, Pattern};
use crate::table::{Details, GroupNode, Kind, NO_HOST, RouteInfo};
use crate::trie::Builder;

/// An endpoint's place in the tries.
pub(super) struct Shape {
    pub(super) path: Rc<Pattern>,
    pub(super) host: Option<HostScope>,
}

impl Shape {
    pub(super) fn site(&self) -> u32 {
        self.host.as_ref().map_or(NO_HOST, |host| host.site)
    }
}

pub(super) struct Flat {
    pub(super) endpoints: Vec<RouteInfo>,
    pub(super) shapes: Vec<Shape>,
    pub(super) groups: Vec<GroupNode>,
    pub(super) hosts: Builder<u32>,
    pub(super) site_names: Vec<Option<Arc<str>>>,
    pub(super) redirects: Vec<ToName>,
}

struct Flattener<'a> {
    flat: Flat,
    plan: Plan,
    constraints: Constraints,
    problems: &'a mut Problems,
    param_lists: HashSet<Arc<[Box<str>]>>,
    layers_numbered: u32,
}

/// What sets one endpoint apart from the others of its scope.
struct Endpoint<'a> {
    kind: Kind,
    method: Option<Method>,
    written: &'a str,
    path: &'a Rc<Pattern>,
    is_named: bool,
    is_open_ended: bool,
    leaf: u32,
    handler: &'static str,
    location: &'static Location<'static>,
}

pub(super) fn flatten(
    root: Group,
    constraints: Constraints,
    problems: &mut Problems,
) -> (Flat, Plan) {
    let mut plan = Plan::default();
    let scope = Scope {
        miss: plan.add_leaf(Leaf::handler(|_| async { StatusCode::NOT_FOUND })),
        refusal: plan.add_leaf(Leaf::not_allowed(|_| async { StatusCode::METHOD_NOT_ALLOWED })),
        ..Scope::default()
    };
    let flat = Flat {
        endpoints: Vec::new(),
        shapes: Vec::new(),
        groups: Vec::new(),
        hosts: Builder::with_roots(1),
        site_names: vec![None],
        redirects: Vec::new(),
    };
    let mut flattener = Flattener {
        flat,
        plan,
        constraints,
        problems,
        param_lists: HashSet::new(),
        layers_numbered: 0,
    };
    flattener.group(Located { value: String::new(), location: root.location }, root, scope);
    (flattener.flat, flattener.plan)
}

impl Flattener<'_> {
    fn group(&mut self, prefix: Located<String>, group: Group, mut scope: Scope) {
        let (id, parent) = (self.flat.groups.len() as u32, scope.group);
        let (first_endpoint, first_layer) =
            (self.next_endpoint(), self.number_layers(group.common.layers.len()));
        scope.group = id;
        if let Some(host) = group.host {
            self.enter_host(host, &mut scope);
        }
        let path = Rc::new(self.enter_prefix(&prefix, &mut scope));
        for Located { value, location } in scope.extend(&group.common, first_layer) {
            self.problems.add(scope.describe_group(), location, value);
        }
        if let Some(hook) = group.on_error {
            scope.hooks = Default::default();
            scope.hooks.insert(hook.value);
        }
        if let Some(leaf) = group.not_allowed {
            scope.refusal = self.plan.add_leaf(leaf.value);
        }
        let has_fallback = group.fallback.is_some();
        let location = group.fallback.as_ref().map_or(group.location, |it| it.location);
        if let Some(leaf) = group.fallback {
            (scope.miss, scope.has_fallback) = (self.plan.add_leaf(leaf.value), true);
        }

        let [miss, refusal] = [(scope.miss, scope.has_fallback), (scope.refusal, false)].map(
            |(leaf, is_open_ended)| {
                let (kind, written, path) = (Kind::Group, &*scope.prefix, &path);
                let endpoint = Endpoint {
                    kind,
                    method: None,
                    written,
                    path,
                    is_named: false,
                    is_open_ended,
                    leaf,
                    handler: "",
                    location,
                };
                self.add_endpoint(endpoint, &scope)
            },
        );
        self.flat.groups.push(GroupNode { parent, end: id, has_fallback, miss, refusal });

        for route in group.routes {
            self.route(route, scope.clone());
        }
        for (prefix, child) in group.children {
            self.group(prefix, child, scope.clone());
        }
        self.flat.groups[id as usize].end = self.flat.groups.len() as u32;
        self.plan.add_layers(
            group.common.layers,
            first_layer,
            first_endpoint..self.next_endpoint(),
        );
    }

    fn enter_host(
        &mut self,
        Located { value: written, location }: Located<String>,
        scope: &mut Scope,
    ) {
        let unused = self.flat.site_names.len() as u32;
        let parsed = match &scope.host {
            Some(outer) => Err(format!(
                "it is inside the host `{}`; declare the two side by side",
                outer.written
            )),
            None => Pattern::parse_host(&written, &mut self.constraints),
        };
        let (pattern, site) = match parsed {
            Ok(pattern) => {
                let site = *self.flat.hosts.entry(0, &pattern.segments).get_or_insert(unused);
                (pattern, site)
            }
            Err(advice) => {
                self.problems.add(format_args!("the host {written}"), location, advice);
                (Pattern::default(), unused)
            }
        };
        let written = Arc::<str>::from(written);
        if site == unused {
            self.flat.site_names.push(Some(written.clone()));
        }
        scope.host = Some(HostScope { written, pattern: Rc::new(pattern), site });
    }

    fn enter_prefix(&mut self, prefix: &Located<String>, scope: &mut Scope) -> Pattern {
        let own = if prefix.value == "/" { "" } else { &prefix.value };
        let parsed = self.parse_prefix(own, scope);
        scope.prefix = format!("{}{own}", scope.prefix).into();
        match parsed {
            Ok(pattern) => {
                scope.sound_prefix = format!("{}{own}", scope.sound_prefix).into();
                pattern
            }
            Err(advice) => {
                self.problems.add(scope.describe_group(), prefix.location, advice);
                scope.sound_prefix = format!("/%00{}", scope.group).into();
                Pattern::parse(&scope.sound_prefix, &mut self.constraints).unwrap_or_default()
            }
        }
    }

    fn parse_prefix(&mut self, own: &str, scope: &Scope) -> Result<Pattern, String> {
        if own.ends_with('/') {
            return Err(format!(
                "a prefix has no trailing slash; write `{}`",
                own.trim_end_matches('/')
            ));
        }
        let pattern = self.parse(own, scope)?;
        if pattern.last_is_optional {
            return Err("no part of a prefix is optional; remove the `?`".into());
        }
        Ok(pattern)
    }

    /// Parses the scope's prefix followed by `own`.
    fn parse(&mut self, own: &str, scope: &Scope) -> Result<Pattern, String> {
        // On its own if it lacks its slash, so that it is refused and not glued to the prefix.
        let prefix = if own.is_empty() || own.starts_with('/') { &scope.sound_prefix } else { "" };
        let pattern = Pattern::parse(&format!("{prefix}{own}"), &mut self.constraints)?;
        scope.host.as_ref().map_or(Ok(()), |host| pattern.check_joins(&host.pattern))?;
        Ok(pattern)
    }

    fn route(&mut self, route: Route, mut scope: Scope) {
        let Route { methods, pattern: Located { value: own, location }, target, common } = route;
        let kind = if matches!(methods, Methods::Mount) { Kind::Mount } else { Kind::Route };
        let own = match (kind, &*own) {
            (Kind::Mount, "/") => "",
            (Kind::Route, "") if scope.prefix.is_empty() => "/",
            (_, own) => own,
        };
        let mut written = format!("{}{own}", scope.prefix);
        if written.is_empty() {
            written.push('/');
        }
        let subject = || format!("{} {written}", describe(&methods));

        let (first_endpoint, first_layer) =
            (self.next_endpoint(), self.number_layers(common.layers.len()));
        for Located { value, location } in scope.extend(&common, first_layer) {
            self.problems.add(subject(), location, value);
        }
        let (path, leaf) = match self.prepare(&methods, own, target, &scope) {
            Ok((path, leaf)) => (Rc::new(path), leaf),
            Err(advice) => return self.problems.add(subject(), location, advice),
        };
        let (handler, leaf) = (leaf.type_name, self.plan.add_leaf(leaf));
        let is_open_ended = kind == Kind::Mount || path.has_catch_all();
        let mut add = |method: Option<&Method>| {
            let (method, written, path, is_named) =
                (method.cloned(), &*written, &path, common.name.is_some());
            let endpoint = Endpoint {
                kind,
                method,
                written,
                path,
                is_named,
                is_open_ended,
                leaf,
                handler,
                location,
            };
            self.add_endpoint(endpoint, &scope);
        };
        match &methods {
            Methods::Listed(list) => {
                let distinct = list.iter().enumerate().filter(|(at, it)| !list[..*at].contains(it));
                distinct.for_each(|(_, method)| add(Some(method)));
            }
            Methods::Any | Methods::Mount => add(None),
        }
        self.plan.add_layers(common.layers, first_layer, first_endpoint..self.next_endpoint());
    }

    fn prepare(
        &mut self,
        methods: &Methods,
        own: &str,
        target: Target,
        scope: &Scope,
    ) -> Result<(Pattern, Leaf), String> {
        let path = match methods {
            Methods::Listed(list) if list.is_empty() => {
                return Err("it has no method; list one, or use `Route::any`".into());
            }
            Methods::Listed(_) | Methods::Any => self.parse(own, scope)?,
            Methods::Mount => Some(self.parse_prefix(own, scope)?)
                .filter(|prefix| !prefix.ends_in_catch_all())
                .ok_or("a mount takes the rest of the path itself; remove the catch-all")?,
        };
        let leaf = match target {
            Target::Leaf(leaf) => leaf,
            Target::Redirect(destination, status) => {
                let source =
                    redirect::Source { endpoint: self.next_endpoint(), path: &path, scope };
                redirect::leaf(
                    source,
                    destination,
                    status,
                    &mut self.constraints,
                    &mut self.flat.redirects,
                )?
            }
        };
        Ok((path, leaf))
    }

    fn add_endpoint(&mut self, endpoint: Endpoint<'_>, scope: &Scope) -> u32 {
        let host_params = scope.host.as_ref().map_or(&[][..], |host| &host.pattern.names);
        let params = self.share([host_params, &endpoint.path.names].concat());
        let details = Details {
            method: endpoint.method,
            host: scope.host.as_ref().map(|host| host.written.clone()),
            pattern: endpoint.written.into(),
            name: endpoint.is_named.then(|| (*scope.name).into()),
            handler: endpoint.handler,
            layers: scope.labels.clone(),
            data: scope.data.clone(),
            hooks: scope.hooks.clone(),
            location: endpoint.location,
            group: scope.group,
            host_params: host_params.len(),
            is_open_ended: endpoint.is_open_ended,
        };
        let id = self.next_endpoint();
        self.flat.endpoints.push(RouteInfo {
            params,
            kind: endpoint.kind,
            details: Arc::new(details),
        });
        self.flat.shapes.push(Shape { path: endpoint.path.clone(), host: scope.host.clone() });
        self.plan.add_endpoint(endpoint.leaf, scope.layers.clone());
        id
    }

    /// Many routes have the same names, and one list for them all stays in the cache.
    fn share(&mut self, names: Vec<Box<str>>) -> Arc<[Box<str>]> {
        self.param_lists.get(&names[..]).cloned().unwrap_or_else(|| {
            let names = Arc::<[_]>::from(names);
            self.param_lists.insert(names.clone());
            names
        })
    }

    fn next_endpoint(&self) -> u32 {
        self.flat.endpoints.len() as u32
    }

    fn number_layers(&mut self, count: usize) -> u32 {
        self.layers_numbered += count as u32;
        self.layers_numbered - count as u32
    }
}

fn describe(methods: &Methods) -> String {
    match methods {
        Methods::Listed(list) if list.is_empty() => "the route".into(),
        Methods::Listed(list) => Vec::from_iter(list.iter().map(Method::as_str)).join(", "),
        Methods::Any => "ANY".into(),
        Methods::Mount => "MOUNT".into(),
    }
}
