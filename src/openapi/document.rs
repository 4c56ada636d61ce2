//! From the routes to paths and operations.

use std::collections::{HashMap, HashSet};

use utoipa::openapi::path::{Operation, Parameter, ParameterIn};
use utoipa::openapi::schema::{AnyOf, Object, Schema, SchemaType};
use utoipa::openapi::{Components, Info, OpenApi, PathItem, Paths, RefOr, Response, Server};

use super::doc::Draft;
use super::params;
use crate::{RouteInfo, Routes};

const FOR_ANY: [&str; 5] = ["GET", "POST", "PUT", "PATCH", "DELETE"];

#[derive(Default)]
struct Document {
    paths: Paths,
    components: Components,
    /// For each template without its names, the first one with them.
    templates: HashMap<String, String>,
    ids: HashSet<String>,
}

pub(super) fn build(routes: Routes<'_>, info: Info) -> OpenApi {
    let mut routes = Vec::from_iter(routes.filter(|it| !it.is_mount()));
    routes.sort_by_key(|route| route.method().is_none());
    let mut document = Document::default();
    routes.into_iter().for_each(|route| document.add(route));
    let mut openapi = OpenApi::new(info, document.paths);
    openapi.components = Some(document.components).filter(|it| *it != Components::default());
    define_missing_schemas(&mut openapi);
    openapi
}

/// utoipa cannot list what a query's fields refer to, and a reference to nothing is invalid.
fn define_missing_schemas(openapi: &mut OpenApi) {
    let json = openapi.to_json().unwrap_or_default();
    let references = json.split(r##""$ref":"#/components/schemas/"##).skip(1);
    for name in references.filter_map(|it| it.split(['"', '/']).next()) {
        let schemas = &mut openapi.components.get_or_insert_default().schemas;
        schemas.entry(name.into()).or_insert_with(|| {
            tracing::warn!(
                "the OpenAPI schema `{name}` is missing, so it allows any value; add it with `Doc::schema`"
            );
            Object::with_type(SchemaType::AnyValue).into()
        });
    }
}

/// The pieces of a template: text at the even places, and names at the odd ones.
fn pieces(template: &str) -> impl Iterator<Item = &str> {
    template.split(['{', '}'])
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

impl Document {
    fn add(&mut self, route: &RouteInfo) {
        let Draft { operation, components, is_hidden } =
            route.all_data().fold(Draft::default(), Draft::apply);
        let methods = route.method().map_or(FOR_ANY.to_vec(), |it| vec![it.as_str()]);
        if is_hidden || slot(&mut PathItem::default(), methods[0]).is_none() {
            return;
        }
        self.collect(components);
        for template in route.path_templates() {
            let shape = Vec::from_iter(pieces(&template).step_by(2)).join("{}");
            let template = self.templates.entry(shape).or_insert(template).clone();
            let operation = complete(operation.clone(), route, &template);
            let item = self.paths.paths.entry(template).or_default();
            for method in &methods {
                match slot(item, method) {
                    Some(Some(first)) if route.method().is_some() => widen(first, &operation),
                    Some(slot @ None) => {
                        let new = slot.insert(operation.clone());
                        new.operation_id =
                            new.operation_id.take().map(|id| unique(id, &mut self.ids));
                    }
                    _ => {}
                }
            }
        }
    }

    fn collect(&mut self, components: Components) {
        for (name, schema) in components.schemas {
            if *self.components.schemas.entry(name.clone()).or_insert_with(|| schema.clone())
                != schema
            {
                tracing::warn!(
                    "two OpenAPI schemas are named `{name}`; rename one with `#[schema(as = ..)]`"
                );
            }
        }
        self.components.security_schemes.extend(components.security_schemes);
    }
}

fn unique(wanted: String, taken: &mut HashSet<String>) -> String {
    let (mut id, mut number) = (wanted.clone(), 1);
    while !taken.insert(id.clone()) {
        number += 1;
        id = format!("{wanted}.{number}");
    }
    id
}

/// Adds what the table knows, in place of anything that a `Doc` says of that.
fn complete(mut operation: Operation, route: &RouteInfo, template: &str) -> Operation {
    let is_in_path =
        |it: &RefOr<Parameter>| matches!(it, RefOr::T(it) if it.parameter_in == ParameterIn::Path);
    let (given, others): (Vec<_>, Vec<_>) =
        operation.parameters.take().into_iter().flatten().partition(is_in_path);
    let own = route.params().filter(|it| !it.is_in_host()).zip(pieces(template).skip(1).step_by(2));
    let own = own.map(|(param, name)| {
        let given = given.iter().find_map(|it| match it {
            RefOr::T(it) if it.name == param.name() => Some(it),
            _ => None,
        });
        RefOr::T(params::parameter(&param, name, given))
    });
    operation.parameters = Some(Vec::from_iter(own.chain(others))).filter(|it| !it.is_empty());
    operation.operation_id = route.name().map(String::from).or(operation.operation_id);
    operation.servers = params::server(route).map(|it| vec![it]).or(operation.servers);
    if operation.responses.responses.is_empty() {
        operation
            .responses
            .responses
            .insert("default".into(), Response::new("Not described.").into());
    }
    operation
}

/// Lets `first` stand for the requests of `other` too.
fn widen(first: &mut Operation, other: &Operation) {
    if first.servers != other.servers {
        let own = || vec![Server::new("/")];
        let servers = first.servers.get_or_insert_with(own);
        for server in other.servers.clone().unwrap_or_else(own) {
            servers.extend((!servers.contains(&server)).then_some(server));
        }
    }
    for pair in first.parameters.iter_mut().flatten().zip(other.parameters.iter().flatten()) {
        if let (RefOr::T(ours), RefOr::T(theirs)) = pair
            && ours.parameter_in == ParameterIn::Path
            && ours.schema != theirs.schema
        {
            let mut either = AnyOf::new();
            either.items.extend(ours.schema.take().into_iter().chain(theirs.schema.clone()));
            ours.schema = Some(Schema::AnyOf(either).into());
        }
    }
}
