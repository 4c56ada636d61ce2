//! Describes query parameters, headers and cookies.

use serde_json::{Value, json};

use super::draft::OperationDraft;
use super::fields::{Field, Fields, is_nested};
use super::json::add_integer_bounds;
use super::operation::{COOKIE, DEEP_OBJECT, HEADER, MAP_PARAMETER, Parameter, QUERY};
use super::schemas::Schemas;
use crate::extract::header_name;

impl OperationDraft<'_> {
    /// Adds one parameter for each field of `schema`. `location` is `query`, `header` or `cookie`.
    ///
    /// `order` lists the field names in the order that the struct declares them, and the parameters are sorted in that
    /// order. A generated client's function takes its arguments in the same order. So adding a field at the end of the
    /// struct does not move the existing arguments.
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
        // A `Vec<(K, V)>` or a `serde_json::Value` accepts any query key, so describe it like a map.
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

/// A query that is read into a map is described by one parameter with a made-up name. If a real parameter has the same
/// name, this function appends `_` to the made-up name until it is unique.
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
