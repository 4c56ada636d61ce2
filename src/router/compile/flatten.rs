//! Walks the groups, and leaves an index of endpoints and a plan of layers.

use std::collections::HashSet;
use std::panic::Location;
use std::sync::Arc;
use std::task::Poll;

use http::{Method, StatusCode};

use super::BuildProblems;
use super::fallback::{FallbackScope, with_params_of};
use super::index::Index;
use super::needs::{InheritedFromMount, Site};
use super::redirect::{self, ToName};
use super::scope::Scope;
use super::services;
use super::stacks::Plan;
use crate::matcher::pattern::{Constraints, Pattern};
use crate::message::{IntoResponse, Matched, Rejection, Request, Response};
use crate::router::declare::{
    Group, LayerFactory, LeafService, Located, Methods, Route, RouteTarget,
};
use crate::stack::{ErrorFormat, FormatErrorsHook};
use crate::table::{
    DataList, DeclaredParam, EndpointDetails, EndpointKind, Fallback, FormatterKind, GroupNode,
    Need, RouteInfo,
};

struct Flattener<'a> {
    index: Index,
    plan: Plan,
    redirects: Vec<ToName>,
    /// The redirects with conditions: each one's endpoint, root and pattern.
    choosy_redirects: Vec<(u32, u32, Pattern)>,
    constraints: Constraints,
    inherited: InheritedFromMount,
    problems: &'a mut BuildProblems,
    param_lists: HashSet<Arc<[Box<str>]>>,
}

/// What sets one endpoint apart from the others of its scope.
#[derive(Clone, Copy)]
struct Endpoint<'a> {
    kind: EndpointKind,
    method: Option<&'a Method>,
    written: &'a str,
    path: &'a Pattern,
    name: Option<&'a str>,
    takes_any_path: bool,
    leaf: u32,
    handler: &'static str,
    location: &'static Location<'static>,
}

pub(super) fn flatten(
    root: Group,
    constraints: Constraints,
    inherited: InheritedFromMount,
    fix_path: bool,
    public_host: Option<&str>,
    problems: &mut BuildProblems,
) -> (Index, Plan) {
    let mut plan = Plan::default();
    let scope = Scope {
        not_found: plan.add_leaf(LeafService::handler(|request: Request| {
            refuse(&request, StatusCode::NOT_FOUND, Rejection::not_found)
        })),
        refusal: plan.add_leaf(LeafService::not_allowed(|request: Request| {
            refuse(&request, StatusCode::METHOD_NOT_ALLOWED, Rejection::not_allowed)
        })),
        ..Scope::default()
    };
    let index = Index::new(count_hosts(&root), fix_path);
    let mut flattener = Flattener {
        index,
        plan,
        redirects: Vec::new(),
        choosy_redirects: Vec::new(),
        constraints,
        inherited,
        problems,
        param_lists: HashSet::new(),
    };
    flattener.group(Located { value: String::new(), location: root.location }, root, scope);

    let Flattener { index, plan, redirects, choosy_redirects, .. } = flattener;
    redirects.iter().for_each(|redirect| redirect.check(&index, public_host, problems));
    index.check_reachable(problems);
    for (id, root, path) in &choosy_redirects {
        index.check_redirect_gets_get(*id, *root, path, problems);
    }
    index.check_owners(problems);
    (index, plan)
}

/// Misses are common, and with no format to feed, a bare status spares their allocations.
#[inline(always)]
fn refuse(
    request: &Request,
    status: StatusCode,
    rejection: fn() -> Rejection,
) -> impl Future<Output = Response> + use<> {
    let has_format = Matched::of(request.extensions()).and_then(ErrorFormat::of_match).is_some();
    std::future::poll_fn(move |_| match has_format {
        true => Poll::Ready(rejection().into_response()),
        false => Poll::Ready(status.into_response()),
    })
}

fn count_hosts(group: &Group) -> usize {
    let inside: usize = group.children.iter().map(|(_, child)| count_hosts(child)).sum();
    inside + usize::from(group.host.is_some())
}

impl Flattener<'_> {
    fn group(&mut self, prefix: Located<String>, group: Group, mut scope: Scope) {
        let (id, parent) = (self.index.groups.len() as u32, scope.group);
        let first_endpoint = self.index.next_endpoint();
        let first_layer = self.plan.number_layers(&group.common.layers);
        scope.group = id;
        let has_host = group.host.is_some();
        if let Some(host) = group.host {
            let root_of = |written: &_, pattern: Option<&_>| self.index.root_of(written, pattern);
            scope.enter_host(host, root_of, &mut self.constraints, self.problems);
        }
        let path = scope.enter_prefix(&prefix, &mut self.constraints, self.problems);
        for Located { value, location } in scope.extend(&group.common, first_layer) {
            self.problems.add(format_args!("the group {}", scope.place()), location, value);
        }
        self.index.data_for_layers.declare(group.common.data.types());
        let mut hooks = DataList::default();
        if let Some(hook) = group.on_error {
            hooks.insert(hook.value);
        }
        if let Some(hook) = group.format_errors {
            scope.format_depth = Some(path.segments.len());
            hooks.insert(hook.value);
        }
        scope.hooks = scope.hooks.overridden_by(&hooks);
        let patterns = scope.host.iter().map(|host| &*host.pattern).chain([&path]);
        let params = &Vec::from_iter(patterns.flat_map(DeclaredParam::all_in));
        if let Some(leaf) = group.not_allowed {
            let subject = format!("the `method_not_allowed` of {}", scope.place()).into();
            let site = Site {
                subject,
                location: leaf.location,
                scope: &scope,
                params,
                is_get_only: false,
            };
            let leaf = with_params_of(first_endpoint, leaf.value, &group.not_allowed_needs);
            self.check_leaf(&leaf, group.not_allowed_needs, &site);
            scope.refusal = self.plan.add_leaf(leaf);
        }
        let (layers, mut data_step) = (group.common.layers, None);
        let location = group.fallback.as_ref().map_or(group.location, |it| it.location);
        if let Some(leaf) = group.fallback {
            let subject = format!("the fallback of {}", scope.place()).into();
            let params = if leaf.value.target.router().is_some() { &[][..] } else { params };
            let site = Site { subject, location, scope: &scope, params, is_get_only: false };
            let leaf = with_params_of(first_endpoint, leaf.value, &group.fallback_needs);
            self.check_leaf(&leaf, group.fallback_needs, &site);
            let id = self.plan.add_leaf(leaf.clone());
            scope.fallback = Some(FallbackScope::new(&leaf, id, &scope));
        } else {
            data_step = scope.guard_fallback(&layers, first_layer, first_endpoint);
        }

        let endpoint = Endpoint {
            kind: EndpointKind::Group,
            method: None,
            written: &scope.prefix,
            path: &path,
            name: None,
            takes_any_path: false,
            leaf: scope.not_found,
            handler: "",
            location: prefix.location,
        };
        let node = GroupNode {
            parent,
            end: id,
            owns_prefix: !layers.is_empty() && !matches!(&*prefix.value, "" | "/"),
            has_layer_each: layers.iter().any(|layer| matches!(layer.wrap, LayerFactory::Each(_))),
            format_depth: scope.format_depth,
            not_found: self.add_endpoint(endpoint, &scope),
            not_allowed: self.add_endpoint(Endpoint { leaf: scope.refusal, ..endpoint }, &scope),
            fallback: scope.fallback.as_ref().map(|fallback| {
                let FallbackScope { group, leaf, .. } = *fallback;
                let way = Endpoint { leaf, takes_any_path: true, location, ..endpoint };
                Fallback { group, endpoint: self.add_endpoint(way, &scope.on_way_to(fallback)) }
            }),
        };
        if (node.owns_prefix || has_host) && !layers.is_empty() && !node.has_layer_each {
            self.check_outer_fallback(&scope, prefix.location);
        }
        self.index.add_group(node, &scope, &path, self.problems);

        for route in group.routes {
            self.route(route, scope.clone());
        }
        for (prefix, child) in group.children {
            self.group(prefix, child, scope.clone());
        }
        self.index.groups[id as usize].end = self.index.groups.len() as u32;
        let around = first_endpoint..self.index.next_endpoint();
        self.plan.add_layers(layers, first_layer, around.clone());
        self.plan.add_layers(Vec::from_iter(data_step), first_layer - 1, around);
    }

    /// Checks that the layers of a group on the way to an outer fallback can guard it, if that fallback is a router.
    fn check_outer_fallback(&mut self, scope: &Scope, location: &'static Location<'static>) {
        let Some(fallback) = scope.fallback.as_ref().filter(|way| way.group != scope.group) else {
            return;
        };
        let target = &self.plan.callees[fallback.leaf as usize];
        if let Err(advice) = services::check_hidden_data(target, &scope.labels) {
            self.problems.add(
                format_args!("the fallback behind the group {}", scope.place()),
                location,
                advice,
            );
        }
    }

    /// Checks a leaf's service, and that `site` gives its handlers what they need.
    fn check_leaf(&mut self, leaf: &LeafService, needs: Vec<Need>, site: &Site<'_>) {
        if let Err(advice) = services::check(&leaf.target, &site.scope.labels) {
            self.problems.add(&site.subject, site.location, advice);
        }
        if let Some(router) = leaf.target.router() {
            // A router that mounts this one may have layers.
            self.index.data_for_layers.declare(router.data_for_layers.iter().copied());
        }
        self.index.data_for_layers.take(&needs);
        self.index.open_needs.extend(self.inherited.check(needs, site, self.problems));
    }

    fn route(&mut self, route: Route, mut scope: Scope) {
        let Route { methods, pattern: Located { value: own, location }, target, needs, common } =
            route;
        let kind = if matches!(methods, Methods::Mount) {
            EndpointKind::Mount
        } else {
            EndpointKind::Route
        };
        let own = match (kind, &*own) {
            (EndpointKind::Mount, "/") => "",
            (EndpointKind::Route, "") if scope.prefix.is_empty() => "/",
            (_, own) => own,
        };
        let written = [&scope.prefix, own].concat();
        let written = if written.is_empty() { "/" } else { &written };
        let subject = || format!("{} {written}", describe(&methods));

        let first_layer = self.plan.number_layers(&common.layers);
        for Located { value, location } in scope.extend(&common, first_layer) {
            self.problems.add(subject(), location, value);
        }
        let (path, leaf) = match self.prepare(&methods, own, target, &scope) {
            Ok(prepared) => prepared,
            Err(advice) => return self.problems.add(subject(), location, advice),
        };
        self.index.data_for_layers.declare(common.data.types());
        let is_service = leaf.target.is_service();
        if let Some(fallback) = is_service.then(|| scope.reachable_fallback()).flatten() {
            scope.hooks.insert(fallback);
        }
        if is_service || !needs.is_empty() {
            let patterns = scope.host.iter().map(|it| &*it.pattern).chain([&path]);
            let params = &Vec::from_iter(patterns.flat_map(DeclaredParam::all_in));
            let is_get = |method: &Method| matches!(*method, Method::GET | Method::HEAD);
            let is_get_only = matches!(&methods, Methods::Listed(list) if list.iter().all(is_get));
            let site =
                Site { subject: subject().into(), location, scope: &scope, params, is_get_only };
            self.check_leaf(&leaf, needs, &site);
        }
        let endpoint = Endpoint {
            kind,
            method: None,
            written,
            path: &path,
            name: common.name.as_ref().map(|_| &*scope.name),
            takes_any_path: kind == EndpointKind::Mount || path.has_catch_all(),
            handler: leaf.type_name,
            leaf: self.plan.add_leaf(leaf),
            location,
        };
        let first = self.index.next_endpoint();
        let mut add = |method| {
            let id = self.add_endpoint(Endpoint { method, ..endpoint }, &scope);
            self.index.add_route(id, scope.host_root(), &path, self.problems);
        };
        match &methods {
            Methods::Listed(list) => {
                let distinct = list.iter().enumerate().filter(|(at, it)| !list[..*at].contains(it));
                distinct.for_each(|(_, method)| add(Some(method)));
            }
            Methods::Any | Methods::Mount => add(None),
        }
        self.index.add_name(first, &scope, path, self.problems);
        self.plan.add_layers(common.layers, first_layer, first..self.index.next_endpoint());
    }

    fn prepare(
        &mut self,
        methods: &Methods,
        own: &str,
        target: RouteTarget,
        scope: &Scope,
    ) -> Result<(Pattern, LeafService), String> {
        let path = match methods {
            Methods::Listed(list) if list.is_empty() => {
                return Err("it has no method; list one, or use `Route::any`".into());
            }
            Methods::Listed(_) | Methods::Any => scope.parse(own, &mut self.constraints)?,
            Methods::Mount => Some(scope.parse_prefix(own, &mut self.constraints)?)
                .filter(|prefix| !prefix.ends_in_catch_all())
                .ok_or("a mount takes the rest of the path itself; remove the catch-all")?,
        };
        let leaf = match target {
            RouteTarget::Leaf(leaf) => leaf,
            RouteTarget::Redirect(destination, status) => {
                if !scope.conditions.is_empty() {
                    self.choosy_redirects.push((
                        self.index.next_endpoint(),
                        scope.host_root(),
                        path.clone(),
                    ));
                }
                let source =
                    redirect::Source { endpoint: self.index.next_endpoint(), path: &path, scope };
                redirect::leaf(
                    source,
                    destination,
                    status,
                    &mut self.constraints,
                    &mut self.redirects,
                )?
            }
        };
        Ok((path, leaf))
    }

    fn add_endpoint(&mut self, endpoint: Endpoint<'_>, scope: &Scope) -> u32 {
        let params = match scope.host_params() {
            [] => self.share(&endpoint.path.names),
            host_params => self.share(&[host_params, &endpoint.path.names].concat()),
        };
        let details = EndpointDetails {
            method: endpoint.method.cloned(),
            host: scope.host.as_ref().map(|host| host.written.clone()),
            host_pattern: scope.host.as_ref().map(|host| host.pattern.clone()),
            pattern: endpoint.written.into(),
            name: endpoint.name.map(Box::from),
            handler: endpoint.handler,
            target: self.plan.callees[endpoint.leaf as usize].clone(),
            conditions: scope.conditions.clone(),
            layers: scope.labels.clone(),
            data: scope.data.clone(),
            hooks: scope.hooks.clone(),
            location: endpoint.location,
            group: scope.group,
            host_params: scope.host_params().len(),
            catch_all_mask: endpoint.path.catch_all_mask(),
            unconstrained_mask: endpoint.path.unconstrained_mask(),
            takes_any_path: endpoint.takes_any_path,
            #[cfg(feature = "axum")]
            adapter_cache: Default::default(),
        };
        self.index.endpoints.push(RouteInfo {
            params,
            kind: endpoint.kind,
            formatter_kind: match scope.hooks.get() {
                None => FormatterKind::None,
                Some(FormatErrorsHook::Plain(_)) => FormatterKind::Plain,
                Some(FormatErrorsHook::Reading(_)) => FormatterKind::ReadsRequest,
            },
            details: Arc::new(details),
        });
        self.plan.add_endpoint(endpoint.leaf, scope.layers.clone());
        self.index.next_endpoint() - 1
    }

    /// Many routes have the same names, and one list for them all stays in the cache.
    fn share(&mut self, names: &[Box<str>]) -> Arc<[Box<str>]> {
        self.param_lists.get(names).cloned().unwrap_or_else(|| {
            let names = Arc::<[_]>::from(names);
            self.param_lists.insert(names.clone());
            names
        })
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
