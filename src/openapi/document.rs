//! From the routes to paths and operations.

use std::collections::{HashMap, HashSet};

use http::Method;
use utoipa::openapi::path::Operation;
use utoipa::openapi::{Components, Info, OpenApi, PathItem, Paths, Response};

use super::doc::Doc;
use super::draft::{DEFAULT, Draft, Shared, UNKNOWN};
use super::ids::{self, Source, Wish};
use super::json::to_schema;
use super::merge::Merge;
use super::routes::Signature;
use super::site::Site;
use super::{params, valid};
use crate::{RouteInfo, Routes};

static FOR_ANY: [Method; 5] =
    [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];

/// A route, and what its handler says of it.
struct Described<'a> {
    route: &'a RouteInfo,
    signature: Option<Doc>,
}

impl Described<'_> {
    /// `template` has the names that the document gives the path's parameters.
    fn fill(&self, draft: &mut Draft<'_>, template: &str) {
        if let Some(signature) = &self.signature {
            signature.apply(draft);
            draft.refuse_near_misses();
        }
        draft.end_signature();
        let site = draft.site;
        site.docs(draft.route).for_each(|doc| doc.apply(draft));
        if draft.operation.responses.responses.is_empty() {
            draft.add_response(DEFAULT.into(), Response::new(UNKNOWN).into());
        }
        if self.signature.is_none() && self.route.has_conditions() {
            draft.refuse_near_misses();
        }
        draft.spread_default();
        draft.add_conditions();
        draft.complete_params(template);
        if let Some(server) = params::server(self.route) {
            draft.operation.servers.get_or_insert_default().insert(0, server);
        }
    }
}

struct Entry<'a> {
    /// Those that it stands for.
    routes: Vec<&'a RouteInfo>,
    template: String,
    method: String,
    operation: Operation,
    wish: Wish,
}

#[derive(Default)]
struct Document<'a> {
    shared: Shared,
    entries: Vec<Entry<'a>>,
    /// For a template and a method, the place in `entries`.
    places: HashMap<(String, String), usize>,
    /// For each template without its names, the first one with them.
    templates: HashMap<String, String>,
}

pub(super) fn build(site: &Site<'_>, info: Info) -> OpenApi {
    let mut document = Document::default();
    let routes = document.choose(site.table.list());
    let docs = || routes.iter().flat_map(|it| it.signature.iter().chain(site.docs(it.route)));
    docs().flat_map(|it| &it.named).for_each(|define| define(&mut document.shared));
    document.shared.schemas.introduce(docs().flat_map(|it| it.types.iter().copied()));
    docs().flat_map(|it| &it.given).for_each(|adopt| adopt(&mut document.shared));
    routes.iter().for_each(|it| document.add(site, it));
    document.finish(info)
}

fn slot<'a>(item: &'a mut PathItem, method: &str) -> Option<&'a mut Option<Operation>> {
    Some(match method {
        "GET" => &mut item.get,
        "POST" => &mut item.post,
        "PUT" => &mut item.put,
        "PATCH" => &mut item.patch,
        "DELETE" => &mut item.delete,
        "HEAD" => &mut item.head,
        "OPTIONS" => &mut item.options,
        "TRACE" => &mut item.trace,
        _ => return None,
    })
}

fn methods(route: &RouteInfo) -> &[Method] {
    route.method().map_or(&FOR_ANY, std::slice::from_ref)
}

impl<'a> Document<'a> {
    /// The routes to describe, with those for any method last.
    fn choose(&mut self, routes: Routes<'a>) -> Vec<Described<'a>> {
        let all = routes.map(|route| Described {
            route,
            signature: route.details.hooks.get().map(|Signature(make)| make()),
        });
        let shown = all.filter(|Described { route, signature }| {
            signature.iter().chain(route.all_data()).filter_map(|doc| doc.is_hidden).last()
                != Some(true)
        });
        let (mut chosen, others): (Vec<_>, Vec<_>) =
            shown.partition(|Described { route, .. }| {
                !route.is_mount()
                    && slot(&mut PathItem::default(), methods(route)[0].as_str()).is_some()
            });
        let docs = |it: &Described<'a>| it.route.all_data::<Doc>().map(std::ptr::from_ref);
        let used: HashSet<_> = chosen.iter().flat_map(docs).collect();
        for other in others.iter().filter(|it| docs(it).any(|doc| !used.contains(&doc))) {
            self.shared.warn(other.route, "it is no operation, so its `Doc` is left out");
        }
        chosen.sort_by_key(|it| it.route.method().is_none());
        chosen
    }

    fn add(&mut self, site: &Site<'a>, described: &Described<'a>) {
        let route = described.route;
        for own in route.path_templates() {
            let shape = Vec::from_iter(params::pieces(&own).step_by(2)).join("{}");
            let template = self.templates.entry(shape).or_insert_with(|| own.clone()).clone();
            for method in methods(route) {
                let mut draft = Draft::new(site, route, method, &own, &mut self.shared);
                described.fill(&mut draft, &template);
                let Draft { mut operation, is_id_edited, .. } = draft;
                let lower = method.as_str().to_ascii_lowercase();
                let (source, id) = match (operation.operation_id.take(), route.name()) {
                    (Some(id), _) if is_id_edited => (Source::Edit, id),
                    (_, Some(name)) => (Source::Name, name.into()),
                    (Some(id), None) => (Source::Attribute, id),
                    (None, None) => (Source::Path, ids::from_path(&lower, &own)),
                };
                let wish = Wish { source, id, method: lower, is_for_any: route.method().is_none() };
                self.place(Entry {
                    routes: vec![route],
                    template: template.clone(),
                    method: method.to_string(),
                    operation,
                    wish,
                });
            }
        }
    }

    fn place(&mut self, new: Entry<'a>) {
        let (key, route) = ((new.template.clone(), new.method.clone()), new.routes[0]);
        let at = *self.places.entry(key).or_insert(self.entries.len());
        let Some(first) = self.entries.get_mut(at) else { return self.entries.push(new) };
        let takes_its_method = |it: &&RouteInfo| {
            it.method().is_some()
                && it.host() == route.host()
                && it.details.conditions.are_among(&route.details.conditions)
        };
        if route.method().is_none() && first.routes.iter().any(takes_its_method) {
            return;
        }
        let loses_id = first.wish.source == Source::Edit && new.wish.source == Source::Edit;
        if !first.operation.merge(new.operation) || loses_id && first.wish.id != new.wish.id {
            self.shared.warn(
                route,
                "it shares an operation with another route, and not all of both fits into that",
            );
        }
        if new.wish.source < first.wish.source {
            first.wish = new.wish;
        }
        first.routes.push(route);
    }

    fn finish(mut self, info: Info) -> OpenApi {
        let ids = ids::grant(&Vec::from_iter(self.entries.iter().map(|it| &it.wish)));
        let mut paths = Paths::new();
        for (Entry { template, method, mut operation, .. }, id) in
            self.entries.into_iter().zip(&ids)
        {
            operation.operation_id = Some(id.clone());
            valid::check_links(&operation, &ids, &mut self.shared.warnings);
            valid::complete_operation(&mut operation, &mut self.shared);
            if let Some(slot) = slot(paths.paths.entry(template).or_default(), &method) {
                *slot = Some(operation);
            }
        }
        let Shared { schemas, schemes, mut warnings } = self.shared;
        let mut components = Components::new();
        components.schemas.extend(schemas.all.into_iter().map(|(name, it)| (name, to_schema(it))));
        components.add_security_schemes_from_iter(schemes);
        let mut document = OpenApi::new(info, paths);
        document.components = Some(components).filter(|it| *it != Components::default());
        valid::define_missing(&mut document, &mut warnings);
        warnings.iter().for_each(|it| tracing::warn!("OpenAPI: {it}"));
        document
    }
}
