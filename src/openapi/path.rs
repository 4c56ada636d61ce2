//! Describes a route's path parameters and its host. The information comes from the route's patterns and from the
//! handler's `Path` argument.

use std::mem::take;

use serde_json::{Value, json};

use super::constraint::{
    constraint_schema, narrowed_by_constraint, type_parses_all_constraint_values,
};
use super::draft::{ArgumentOptionality, OperationDraft};
use super::fields::{Field, Fields};
use super::json::{add_integer_bounds, without_null};
use super::operation::{PATH, Parameter};
use super::schemas::Schemas;
use crate::matcher::pattern::is_name;
use crate::{ParamInfo, Rejection, RejectionKind, RouteInfo};

/// Splits a path template such as `/users/{id}` at its braces. The items at even indices are literal text, and the
/// items at odd indices are parameter names.
pub(super) fn split_template(template: &str) -> impl Iterator<Item = &str> {
    template.split(['{', '}'])
}

fn param_names(template: &str) -> impl Iterator<Item = &str> {
    split_template(template).skip(1).step_by(2)
}

impl OperationDraft<'_> {
    /// Returns the route's parameters that appear in this operation. For `/posts/{page?}`, the operation for `/posts`
    /// has no `page`.
    pub(super) fn params(&self) -> Vec<ParamInfo> {
        let is_present = |param: &ParamInfo| {
            param.is_in_host() || param_names(self.template).any(|name| name == param.name())
        };
        self.route.params().filter(is_present).collect()
    }

    /// Adds the parameters of a `Path<T>` argument, and the error responses that it can produce. `schema` is the schema
    /// of `T`.
    pub(super) fn add_path_argument(&mut self, schema: &Value) {
        let present = self.params();
        for (param, field) in
            fields_by_param(schema, self.route, &self.document.type_schemas.schemas)
        {
            let mut schema = without_null(field.schema);
            add_integer_bounds(&mut schema);
            let is_present = present.contains(&param);
            let may_reject = match is_present {
                true => !type_parses_all_constraint_values(
                    &schema,
                    param.constraint(),
                    &self.document.type_schemas.schemas,
                ),
                false => {
                    field.is_required && self.argument_optionality == ArgumentOptionality::Required
                }
            };
            if may_reject {
                let rejection =
                    Rejection::of(RejectionKind::Param, "A parameter does not fit its type.");
                self.add_rejection(&rejection.with_field(param.name()));
            }
            if is_present && !param.is_in_host() {
                self.add_parameter(Parameter::new(PATH, param.name(), schema, true));
            }
        }
    }

    /// Adds the path parameters that no `Path` argument reads, and moves all path parameters to the front of the list.
    /// The parameters get the names that they have in `template`, which is the operation's path in the document.
    pub(super) fn complete_path_parameters(&mut self, template: &str) {
        let parameters = take(&mut self.operation.parameters).into_iter();
        let (described, others): (Vec<_>, Vec<_>) =
            parameters.partition(|parameter| parameter.location == PATH);
        let declared = Vec::from_iter(self.route.params().filter(|param| !param.is_in_host()));
        for Parameter { name, .. } in &described {
            if declared.iter().all(|param| param.name() != name) {
                self.warn(format!("its path has no parameter `{name}`, so that is left out"));
            }
        }
        let in_path = declared.iter().zip(param_names(template)).map(|(param, name)| {
            let parameter = described.iter().rfind(|parameter| parameter.name == param.name());
            let mut parameter = parameter.cloned().unwrap_or_default();
            apply_constraint(&mut parameter, param, &self.document.type_schemas.schemas);
            Parameter {
                name: name.into(),
                location: PATH.into(),
                required: Some(true),
                ..parameter
            }
        });
        self.operation.parameters = in_path.chain(others).collect();
    }
}

/// Pairs each of the route's parameters with the field of `T` that receives it in a `Path<T>`. `schema` is the schema
/// of `T`.
///
/// A tuple's items are paired with the route's parameters starting from the end. The reason is that in a mounted
/// router, the tuple's first items might come from the mount's prefix, which `route` does not include.
fn fields_by_param(
    schema: &Value,
    route: &RouteInfo,
    schemas: &Schemas,
) -> Vec<(ParamInfo, Field)> {
    let from_the_end = Vec::from_iter(route.params()).into_iter().rev();
    let resolved = Value::Object(schemas.resolved(&without_null(schema.clone())));
    let positional = |item: &Value| Field::new(item, !schemas.may_have_type(item, &["null"]));
    if let Some(items) = resolved["prefixItems"].as_array() {
        from_the_end.zip(items.iter().rev().map(positional)).collect()
    } else if schemas.may_have_type(schema, &["string", "integer", "number", "boolean"]) {
        from_the_end.zip([positional(schema)]).collect()
    } else if let Some(item) = resolved.get("items") {
        // `Path<Vec<T>>` holds the parameters' values, and `Path<Vec<(String, T)>>` holds names and values. Use the
        // schema of `T` in both cases.
        let value = item["prefixItems"].get(1).unwrap_or(item);
        from_the_end.map(|param| (param, Field::new(value, false))).collect()
    } else {
        let Fields { mut named, additional_properties: others } = Fields::of(schema, schemas);
        let mut field =
            |name: &str| named.remove(name).or_else(|| Some(Field::new(others.as_ref()?, false)));
        from_the_end.filter_map(|param| field(param.name()).map(|field| (param, field))).collect()
    }
}

/// Restricts a path parameter's schema to the values that its constraint accepts. If a schema cannot express the
/// constraint, a sentence about it is added to the description.
fn apply_constraint(parameter: &mut Parameter, param: &ParamInfo, schemas: &Schemas) {
    let allowed = param.constraint().and_then(constraint_schema);
    let schema = match (parameter.schema.take(), allowed.clone()) {
        (Some(of_type), Some(allowed)) => narrowed_by_constraint(of_type, allowed, schemas),
        (of_type, allowed) => of_type.or(allowed).unwrap_or(json!({ "type": "string" })),
    };
    // Mention the constraint in the description only if the schema does not show it. The schema shows a built-in
    // constraint such as `u64`, and a regular expression that appears unchanged as its `pattern`.
    let is_in_schema = |constraint: &str| match is_name(constraint) {
        true => allowed.is_some(),
        false => schema["type"] == "string" && schema["pattern"] == format!("^(?:{constraint})$"),
    };
    let hidden_constraint = param.constraint().filter(|constraint| !is_in_schema(constraint));
    let sentences = [
        Some(take(&mut parameter.description)).filter(|text| !text.is_empty()),
        hidden_constraint.map(|constraint| format!("It must match `{constraint}`.")),
        param.is_catch_all().then(|| "It may hold slashes, which need no escaping.".into()),
    ];
    parameter.description = Vec::from_iter(sentences.into_iter().flatten()).join(" ");
    parameter.schema = Some(schema);
}

/// Returns the OpenAPI Server Object for the route's host, or `None` if the route has no host. The URL has no scheme,
/// so clients use the scheme with which they fetched the document.
pub(super) fn server_object(route: &RouteInfo) -> Option<Value> {
    let mut server = json!({ "url": format!("//{}", route.host_template()?) });
    for param in route.params().filter(ParamInfo::is_in_host) {
        server["variables"][param.name()] = json!({ "default": param.name() });
    }
    Some(server)
}
