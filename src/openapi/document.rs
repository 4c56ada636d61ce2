//! Builds the OpenAPI document from a router's routes.

use std::collections::{HashMap, HashSet};

use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::described::DescribeSignature;
use super::draft::{ArgumentOptionality, DocumentState, OperationDraft};
use super::edit::{apply_edit, undefined_references};
use super::ids::{self, IdSource, PreferredOperationId};
use super::merge::Merge;
use super::mounted::MountedTable;
use super::operation::{ANY_SUCCESS, DEFAULT, Operation, Response};
use super::{Doc, Info, parameters, path};
use crate::RouteInfo;
use crate::router::declare::FirstInputArgument;
use crate::table::short_type_name;

/// The HTTP methods that OpenAPI can describe. A route that accepts any method is listed only under the first five.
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

/// Returns the methods under which a route is listed.
fn documented_methods(route: &RouteInfo) -> &[Method] {
    route.method().map_or(&METHODS[..5], std::slice::from_ref)
}

/// Makes the document, lets `edit` change it, and logs the warnings.
pub(super) fn build(table: &MountedTable<'_>, info: Info, edit: impl FnOnce(&mut Value)) -> Value {
    let mut state = DocumentState::default();
    let routes = select_routes(table, &mut state);
    let docs =
        routes.iter().flat_map(|(route, signature)| signature.iter().chain(table.data(route)));
    let layer_docs =
        Vec::from_iter(routes.iter().flat_map(|(route, _)| describe_layers(route, table)));
    state
        .type_schemas
        .assign_names(docs.chain(&layer_docs).flat_map(|doc| doc.schema_types.iter().copied()));
    let paths = paths_object(&group_by_operation(&routes), table, &mut state);

    let DocumentState { type_schemas: types, security_schemes, mut warnings, .. } = state;
    let mut document = json!({ "openapi": "3.1.0", "info": info.0, "paths": paths });
    for (name, schema) in types.schemas.0 {
        document["components"]["schemas"][name] = schema;
    }
    for (name, scheme) in security_schemes {
        document["components"]["securitySchemes"][name] = scheme.into_json();
    }
    apply_edit(&mut document, edit);
    warnings.extend(undefined_references(&document));
    warnings.iter().for_each(|warning| tracing::warn!("OpenAPI: {warning}"));
    document
}

/// A route, and the description of its handler's signature if the handler is `described`.
type RouteAndSignature<'a> = (&'a RouteInfo, Option<Doc>);

/// Returns the routes that go into the document. Mounts and hidden routes are left out. Routes that accept any method
/// are sorted last, because they are listed only under the methods that the other routes at their path do not serve.
fn select_routes<'a>(
    table: &MountedTable<'a>,
    state: &mut DocumentState,
) -> Vec<RouteAndSignature<'a>> {
    let (mut selected, mut skipped) = (Vec::new(), Vec::new());
    for route in table.table.list() {
        let signature =
            route.details.internal_data.get().map(|DescribeSignature(describe)| describe());
        let is_hidden =
            signature.iter().chain(route.all_data()).filter_map(|doc| doc.is_hidden).last();
        let is_operation = !route.is_mount() && METHODS.contains(&documented_methods(route)[0]);
        if is_hidden != Some(true) {
            if is_operation { selected.push((route, signature)) } else { skipped.push(route) }
        }
    }
    let docs = |route: &'a RouteInfo| route.all_data::<Doc>().map(std::ptr::from_ref);
    let used: HashSet<_> = selected.iter().flat_map(|(route, _)| docs(route)).collect();
    for route in skipped.into_iter().filter(|route| docs(route).any(|doc| !used.contains(&doc))) {
        state.warn(route, "it is no operation, so its `Doc` is left out");
    }
    selected.sort_by_key(|(route, _)| route.method().is_none());
    selected
}

/// A route, with one of its methods and one of its paths. A pattern with optional parts has several paths:
/// `/posts/{page?}` has `/posts` and `/posts/{page}`.
struct RouteMethodAndPath<'a> {
    route: &'a RouteInfo,
    signature: Option<&'a Doc>,
    method: &'a Method,
    template: String,
    /// The operation's path in the document, which normally equals `template`. OpenAPI forbids two paths that differ
    /// only in their parameter names, such as `/users/{id}` and `/users/{name}`. In that case the later route is listed
    /// under the path of the earlier route.
    path: String,
}

/// Groups the routes by path and method. Each inner list becomes one OpenAPI operation.
fn group_by_operation<'a>(routes: &'a [RouteAndSignature<'a>]) -> Vec<Vec<RouteMethodAndPath<'a>>> {
    let (mut operations, mut indices, mut paths) = (Vec::new(), HashMap::new(), HashMap::new());
    let mut conditions_of_method = HashMap::<_, Vec<_>>::new();
    for (route, signature) in routes {
        for template in route.path_templates() {
            let unnamed = Vec::from_iter(path::split_template(&template).step_by(2)).join("{}");
            let path = paths.entry(unnamed).or_insert(template.clone());
            for method in documented_methods(route) {
                let index = *indices.entry((path.clone(), method)).or_insert(operations.len());
                operations.resize_with(indices.len(), Vec::new);
                let (own, others) = (
                    &route.details.conditions,
                    conditions_of_method.entry((index, route.host())).or_default(),
                );
                if route.method().is_some() {
                    others.push(own);
                } else if others.iter().any(|other| other.are_implied_by(own)) {
                    // Do not list the any-method route under this method, because a route for this specific method
                    // takes all those requests.
                    continue;
                }
                let (template, path, signature) =
                    (template.clone(), path.clone(), signature.as_ref());
                operations[index].push(RouteMethodAndPath {
                    route,
                    signature,
                    method,
                    template,
                    path,
                });
            }
        }
    }
    operations
}

/// Describes routes that have the same path and method, and merges their descriptions into one OpenAPI operation.
///
/// A merge takes time in proportion to the size of both operations, so merging n routes one by one would be quadratic.
/// Merging each half first, recursively, takes n log n.
fn describe_and_merge_routes(
    variants: &[RouteMethodAndPath<'_>],
    table: &MountedTable<'_>,
    state: &mut DocumentState,
) -> (Operation, PreferredOperationId) {
    if let [only] = variants {
        let mut operation = describe(only, table, state);
        let id = PreferredOperationId::new(
            operation.operation_id.take(),
            only.route,
            only.method,
            &only.template,
        );
        return (operation, id);
    }
    let (first, second) = variants.split_at(variants.len() / 2);
    let [(mut merged, id), (other, other_id)] =
        [first, second].map(|half| describe_and_merge_routes(half, table, state));
    let both_set_ids = [&id, &other_id].map(|id| id.source) == [IdSource::Edit; 2];
    if !merged.merge_in(other) || both_set_ids && id.text != other_id.text {
        let text = "it shares an operation with another route, and not all of both fits into that";
        state.warn(second[0].route, text);
    }
    (merged, if other_id.source < id.source { other_id } else { id })
}

/// Builds the operation for one route. The signatures of the route's layers and handler are applied first, then its
/// `Doc`s, and last its conditions and its path parameters.
fn describe(
    variant: &RouteMethodAndPath<'_>,
    mounted: &MountedTable<'_>,
    document: &mut DocumentState,
) -> Operation {
    let RouteMethodAndPath { route, signature, method, ref template, ref path } = *variant;
    let mut draft = OperationDraft {
        mounted_table: mounted,
        route,
        method,
        template,
        document,
        operation: Operation::default(),
        responses: Vec::new(),
        body_readers: Vec::new(),
        argument_optionality: ArgumentOptionality::Required,
        is_inside_valid_argument: false,
        handler_security: None,
    };
    describe_layers(route, mounted).for_each(|doc| doc.apply(&mut draft));
    signature.iter().for_each(|signature| signature.apply(&mut draft));
    if signature.is_some() || route.has_conditions() {
        draft.add_router_errors();
    }
    draft.handler_security = Some(draft.security_requirements());

    let mut docs = mounted.data::<Doc>(route);
    let inherited = mounted.data::<Doc>(mounted.group_endpoint(route.details.group_id)).count();
    docs.by_ref().take(inherited).for_each(|doc| doc.apply(&mut draft));
    let inherited_input = draft.operation.body_and_url_parameters();
    docs.for_each(|doc| doc.apply(&mut draft));
    if signature.is_none() && draft.operation.body_and_url_parameters() == inherited_input {
        warn_of_undescribed_input(&mut draft);
    }

    // Add a `default` response if the handler's own responses are unknown. For a `described` handler, that is the case
    // if no response is listed at all. For any other handler, it is the case if the `Doc`s list only redirects and
    // errors, because the handler presumably also has a successful response.
    let may_be_all = |key: &str| signature.is_some() || !key.starts_with(['3', '4', '5']);
    let mut entries =
        draft.responses.iter().filter(|entry| signature.is_some() || entry.is_added_by_doc);
    if !entries.any(|entry| may_be_all(&entry.status_key)) {
        let accepted = route.details.conditions.accepted_types();
        let unknown =
            accepted.fold(Response::default(), |all, accepted| all.with_body(accepted, None));
        draft.add_response(DEFAULT, unknown, false);
    }
    draft.combine_responses();
    draft.add_conditions();
    draft.replace_reserved_headers();
    draft.warn_of_nested_fields();
    draft.warn_if_no_response_has_accepted_type();
    draft.complete_path_parameters(path);
    draft.operation.servers.splice(..0, path::server_object(route));
    draft.operation
}

/// Returns the descriptions of the route's layers whose functions are wrapped in `described`, outermost first.
fn describe_layers<'a>(
    route: &'a RouteInfo,
    table: &MountedTable<'a>,
) -> impl Iterator<Item = Doc> {
    let internal_data =
        table.layers(route).filter_map(|layer| layer.signature.as_ref()?.internal_data.get());
    internal_data.map(|DescribeSignature(describe)| describe())
}

/// Warns if the document omits an input that the handler reads. That happens if the handler takes an argument such as
/// `Json<T>`, is not wrapped in `described`, and has no `Doc` that lists the argument.
fn warn_of_undescribed_input(draft: &mut OperationDraft<'_>) {
    let Some(FirstInputArgument(argument)) = draft.route.details.internal_data.get() else {
        return;
    };
    let layer_docs = Vec::from_iter(describe_layers(draft.route, draft.mounted_table));
    let docs = draft.mounted_table.data::<Doc>(draft.route).chain(&layer_docs);
    if !docs.flat_map(|doc| &doc.argument_type_names).any(|listed| listed == argument) {
        draft.warn(format!(
            "its handler takes `{}`, which is missing from the document; wrap the handler in `openapi::described`",
            short_type_name(argument)
        ));
    }
}

/// Returns the document's `paths` object.
fn paths_object(
    all: &[Vec<RouteMethodAndPath<'_>>],
    table: &MountedTable<'_>,
    state: &mut DocumentState,
) -> Value {
    let (operations, wanted): (Vec<_>, Vec<_>) =
        all.iter().map(|variants| describe_and_merge_routes(variants, table, state)).unzip();
    let mut paths = json!({});
    for (index, (mut operation, unique_id)) in
        operations.into_iter().zip(ids::make_unique(&wanted)).enumerate()
    {
        operation.operation_id = Some(unique_id);
        parameters::rename_map_parameter(&mut operation.parameters);
        // OpenAPI requires a description for each response that is not a reference.
        for (key, response) in &mut operation.responses {
            if response.description.is_empty() && !response.other.contains_key("$ref") {
                let reason =
                    key.parse().ok().and_then(|status: StatusCode| status.canonical_reason());
                let fallback = if key == ANY_SUCCESS { "Success" } else { "Not described." };
                response.description = reason.unwrap_or(fallback).into();
            }
        }
        paths[&all[index][0].path][&wanted[index].method] = json!(operation);
    }
    paths
}
