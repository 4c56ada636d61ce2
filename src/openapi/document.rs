//! Assembles the document from the routes of a table.

use std::collections::{HashMap, HashSet};

use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::draft::{Draft, Shared};
use super::edit::apply_edit;
use super::ids::{self, IdSource, WantedId};
use super::merge::Merge;
use super::operation::{DEFAULT, Operation, Response};
use super::routes::Signature;
use super::site::Site;
use super::{Doc, Info, params, query, references};
use crate::router::declare::TakesInput;
use crate::table::short_type_name;
use crate::{RouteInfo, Routes};

const NOT_DESCRIBED: &str = "Not described.";

/// The methods that OpenAPI has operations for. A route for any method is listed under the first five.
static METHODS: [Method; 8] = [
    Method::GET,
    Method::POST,
    Method::PUT,
    Method::PATCH,
    Method::DELETE,
    Method::HEAD,
    Method::OPTIONS,
    Method::TRACE,
];

fn methods(route: &RouteInfo) -> &[Method] {
    route.method().map_or(&METHODS[..5], std::slice::from_ref)
}

/// Makes the document, lets `edit` change it, and logs the warnings.
pub(super) fn build(site: &Site<'_>, info: Info, edit: impl FnOnce(&mut Value)) -> Value {
    let mut builder = Builder::default();
    let routes = builder.select(site.table.list());
    let docs =
        routes.iter().flat_map(|listed| listed.signature.iter().chain(site.docs(listed.route)));
    builder.shared.schemas.assign_names(docs.flat_map(|doc| doc.types.iter().copied()));
    routes.iter().for_each(|listed| builder.add_route(site, listed));

    let Shared { schemas, schemes, mut warnings } = builder.shared;
    let mut document = json!({ "openapi": "3.1.0", "info": info.0 });
    document["paths"] = paths(builder.entries);
    for (name, schema) in schemas.named {
        document["components"]["schemas"][name] = schema;
    }
    for (name, scheme) in schemes {
        document["components"]["securitySchemes"][name] = scheme.into_json();
    }
    apply_edit(&mut document, edit);
    warnings.extend(references::undefined(&document));
    warnings.iter().for_each(|warning| tracing::warn!("OpenAPI: {warning}"));
    document
}

/// A route that goes into the document.
struct Listed<'a> {
    route: &'a RouteInfo,
    /// The description of its handler's signature, if the handler is described.
    signature: Option<Doc>,
}

impl Listed<'_> {
    /// `template` is the operation's path in the document, which may name the parameters differently.
    fn describe(&self, mut draft: Draft<'_>, template: &str) -> Operation {
        if let Some(signature) = &self.signature {
            signature.apply(&mut draft);
            draft.add_near_misses();
        }
        draft.signature = Some(draft.operation.clone());
        let (inherited, own) = draft.site.inherited_and_own_docs(self.route);
        inherited.iter().for_each(|doc| doc.apply(&mut draft));
        let input_before = draft.operation.input();
        own.iter().for_each(|doc| doc.apply(&mut draft));
        if self.signature.is_none() && draft.operation.input() == input_before {
            warn_of_undescribed_input(&mut draft);
        }
        if draft.operation.responses.is_empty() {
            draft.add_response(DEFAULT, Response::new(NOT_DESCRIBED));
        }
        if self.signature.is_none() && self.route.has_conditions() {
            draft.add_near_misses();
        }
        draft.spread_default();
        draft.add_conditions();
        draft.complete_path_parameters(template);
        draft.operation.servers.splice(..0, params::server(self.route));
        draft.operation
    }
}

fn warn_of_undescribed_input(draft: &mut Draft<'_>) {
    let Some(TakesInput(argument)) = draft.route.details.hooks.get() else { return };
    if !draft.site.docs(draft.route).any(|doc| doc.arguments.contains(argument)) {
        draft.warn(format!(
            "its handler takes `{}`, which is missing from the document; wrap the handler in `openapi::described`",
            short_type_name(argument)
        ));
    }
}

/// One operation of the document.
struct Entry<'a> {
    /// The routes that share the operation.
    routes: Vec<&'a RouteInfo>,
    template: String,
    operation: Operation,
    id: WantedId,
}

#[derive(Default)]
struct Builder<'a> {
    shared: Shared,
    entries: Vec<Entry<'a>>,
    /// The index in `entries` for each template and method.
    indices: HashMap<(String, String), usize>,
    /// The first template of each shape. OpenAPI forbids two that differ only in their parameters' names.
    templates: HashMap<String, String>,
}

impl<'a> Builder<'a> {
    /// Selects the routes to describe. Those for any method come last, since they only fill gaps.
    fn select(&mut self, routes: Routes<'a>) -> Vec<Listed<'a>> {
        let all = routes.map(|route| Listed {
            route,
            signature: route.details.hooks.get().map(|Signature(describe)| describe()),
        });
        let visible = all.filter(|Listed { route, signature }| {
            let docs = signature.iter().chain(route.all_data());
            docs.filter_map(|doc| doc.is_hidden).last() != Some(true)
        });
        let (mut selected, skipped): (Vec<_>, Vec<_>) =
            visible.partition(|Listed { route, .. }| {
                !route.is_mount() && METHODS.contains(&methods(route)[0])
            });
        let docs = |listed: &Listed<'a>| listed.route.all_data::<Doc>().map(std::ptr::from_ref);
        let used: HashSet<_> = selected.iter().flat_map(docs).collect();
        for listed in skipped.iter().filter(|listed| docs(listed).any(|doc| !used.contains(&doc))) {
            self.shared.warn(listed.route, "it is no operation, so its `Doc` is left out");
        }
        selected.sort_by_key(|listed| listed.route.method().is_none());
        selected
    }

    fn add_route(&mut self, site: &Site<'a>, listed: &Listed<'a>) {
        let route = listed.route;
        for own_template in route.path_templates() {
            let shape = Vec::from_iter(params::pieces(&own_template).step_by(2)).join("{}");
            let template = self.templates.entry(shape).or_insert(own_template.clone()).clone();
            for method in methods(route) {
                let draft = Draft::new(site, route, method, &own_template, &mut self.shared);
                let mut operation = listed.describe(draft, &template);
                let id = WantedId::new(operation.operation_id.take(), route, method, &own_template);
                let template = template.clone();
                self.add_entry(Entry { routes: vec![route], template, operation, id });
            }
        }
    }

    /// Adds an operation, or merges it into the one that has its template and method.
    fn add_entry(&mut self, new: Entry<'a>) {
        let (key, route) = ((new.template.clone(), new.id.method.clone()), new.routes[0]);
        let index = *self.indices.entry(key).or_insert(self.entries.len());
        let Some(entry) = self.entries.get_mut(index) else { return self.entries.push(new) };
        let shadows_route = |other: &&RouteInfo| {
            other.method().is_some()
                && other.host() == route.host()
                && other.details.conditions.are_implied_by(&route.details.conditions)
        };
        if route.method().is_none() && entry.routes.iter().any(shadows_route) {
            return;
        }
        let both_set_ids = entry.id.source == IdSource::Edit && new.id.source == IdSource::Edit;
        if !entry.operation.merge_in(new.operation) || both_set_ids && entry.id.text != new.id.text
        {
            self.shared.warn(
                route,
                "it shares an operation with another route, and not all of both fits into that",
            );
        }
        if new.id.source < entry.id.source {
            entry.id = new.id;
        }
        entry.routes.push(route);
    }
}

/// The document's `paths` object.
fn paths(entries: Vec<Entry<'_>>) -> Value {
    let ids = ids::assign(&Vec::from_iter(entries.iter().map(|entry| &entry.id)));
    let mut paths = json!({});
    for (Entry { template, mut operation, id, .. }, unique_id) in entries.into_iter().zip(ids) {
        operation.operation_id = Some(unique_id);
        query::rename_map(&mut operation.parameters);
        // OpenAPI requires a description for each response that is not a reference.
        for (key, response) in &mut operation.responses {
            if response.description.is_empty() && !response.other.contains_key("$ref") {
                let reason =
                    key.parse().ok().and_then(|status: StatusCode| status.canonical_reason());
                response.description = reason.unwrap_or(NOT_DESCRIBED).into();
            }
        }
        paths[template][id.method] = json!(operation);
    }
    paths
}
