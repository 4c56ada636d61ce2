//! Describes query parameters, headers and cookies.

use serde_json::{Value, json};

use super::draft::OperationDraft;
use super::fields::{Field, Fields, is_nested};
use super::json::add_integer_bounds;
use super::operation::{COOKIE, DEEP_OBJECT, HEADER, MAP_PARAMETER, Parameter, QUERY};
use super::schemas::Schemas;
use crate::extract::header_name;

impl OperationDraft<'_> {
    /// Adds a parameter in `location` for each field of `schema`.
    ///
    /// `order` lists the fields as the struct declares them, and the parameters are sorted by it and not by name. A
    /// generated client function takes its arguments in this order, so adding a field at the end of the struct does not
    /// shift the others.
    pub(super) fn add_fields(&mut self, location: &str, schema: &Value, order: &[&str]) {
        let schemas = &self.document.type_schemas.schemas;
        let Fields { named, additional_properties: others } = Fields::of(schema, schemas);
        let mut named = Vec::from_iter(named);
        named.sort_by_key(|(name, _)| order.iter().position(|declared| declared == name));
        let fields = named.into_iter().flat_map(|(name, field)| match location {
            QUERY => field.split_into_member_fields(name, false, schemas),
            HEADER => vec![(header_name(&name), field)],
            _ => vec![(name, field)],
        });
        let mut all =
            Vec::from_iter(fields.map(|(name, field)| parameter(location, &name, field, schemas)));
        // A list of pairs and a `serde_json::Value` take any key, as a map does.
        let takes_any_key = schemas.may_have_type(schema, &["array"]) || *schema == json!({});
        if let Some(values) = takes_any_key.then(|| json!({ "type": "string" })).or(others) {
            let schema = json!({ "type": "object", "additionalProperties": values });
            let map = Parameter::new(QUERY, MAP_PARAMETER, schema, false);
            all.push(Parameter { style: Some("form".into()), explode: Some(true), ..map });
        }
        all.into_iter().for_each(|parameter| self.add_parameter(parameter));
    }

    /// Adds a request header, which is required unless its schema allows `null`.
    pub(super) fn add_header(&mut self, name: &str, schema: &Value) {
        let schemas = &self.document.type_schemas.schemas;
        let field = Field::new(schema, !schemas.may_have_type(schema, &["null"]));
        self.add_parameter(parameter(HEADER, name, field, schemas));
    }
}

/// Appends `_` to the name of the parameter that describes a map's keys, until no real parameter has the same name.
pub(super) fn rename_map_parameter(parameters: &mut [Parameter]) {
    let Some(map) = parameters.iter().position(Parameter::is_map) else { return };
    let names = Vec::from_iter(
        parameters.iter().filter(|other| !other.is_map()).map(|other| other.name.clone()),
    );
    while names.contains(&parameters[map].name) {
        parameters[map].name.push('_');
    }
}

/// Describes a field as a query parameter, a header or a cookie.
fn parameter(location: &str, name: &str, field: Field, schemas: &Schemas) -> Parameter {
    let mut schema = field.text_schema(schemas);
    add_integer_bounds(&mut schema);
    let has_brackets = location == QUERY && is_nested(&schema, schemas);
    let mut parameter = Parameter::new(location, name, schema, field.is_required);
    if has_brackets {
        (parameter.style, parameter.explode) = (Some(DEEP_OBJECT.into()), Some(true));
    } else if location == COOKIE && schemas.may_have_type(&field.schema, &["array"]) {
        // Ask clients to send a list as one cookie with commas. By default they would send one cookie for each item,
        // and the server reads only the first.
        parameter.explode = Some(false);
    }
    parameter
}
