//! Describes query parameters, headers and cookies.

use serde_json::{Value, json};

use super::draft::Draft;
use super::fields::{Field, Fields, is_nested, non_empty_keyword};
use super::json::{add_bounds, without_null};
use super::operation::{COOKIE, HEADER, MAP_PARAMETER, Parameter, QUERY};
use super::schemas::Schemas;
use crate::RejectionKind;
use crate::extract::header_name;

impl Draft<'_> {
    /// Adds the parameters and rejections of a `Query<T>`, where `schema` is that of `T`.
    pub(super) fn add_query(&mut self, schema: &Value) {
        let Fields { named, mut others } = Fields::of(schema, &self.document.types.schemas);
        // A list of pairs and a `serde_json::Value` take any key.
        if self.document.types.schemas.may_be(schema, &["array"]) || *schema == json!({}) {
            others = Some(json!({ "type": "string" }));
        }
        for (name, field) in named {
            self.add_parameter(parameter(QUERY, &name, field, &self.document.types.schemas));
        }
        if let Some(values) = others {
            let schema = json!({ "type": "object", "additionalProperties": values });
            let map = Parameter::new(QUERY, MAP_PARAMETER, schema, false);
            self.add_parameter(Parameter {
                style: Some("form".into()),
                explode: Some(true),
                ..map
            });
        }
        self.add_invalid_input(RejectionKind::Query, "The query does not fit its type.");
    }

    /// Adds the parameters and rejections of a `Headers<T>`, where `schema` is that of `T`.
    pub(super) fn add_headers(&mut self, schema: &Value) {
        for (name, field) in Fields::of(schema, &self.document.types.schemas).named {
            self.add_parameter(parameter(
                HEADER,
                &header_name(&name),
                field,
                &self.document.types.schemas,
            ));
        }
        self.add_invalid_input(RejectionKind::Header, "A header is missing or invalid.");
    }

    /// Adds the parameters and rejections of a `Cookies<T>`, where `schema` is that of `T`.
    pub(super) fn add_cookies(&mut self, schema: &Value) {
        for (name, field) in Fields::of(schema, &self.document.types.schemas).named {
            let schemas = &self.document.types.schemas;
            // A list is one cookie with commas. By default a client would repeat the name, and only the first counts.
            let explode = schemas.may_be(&field.schema, &["array"]).then_some(false);
            self.add_parameter(Parameter { explode, ..parameter(COOKIE, &name, field, schemas) });
        }
        self.add_invalid_input(RejectionKind::Cookie, "A cookie is missing or invalid.");
    }

    /// Adds a request header, which is required unless its schema allows `null`.
    pub(super) fn add_header(&mut self, name: &str, schema: &Value) {
        let schemas = &self.document.types.schemas;
        let field = Field::new(schema, !schemas.may_be(schema, &["null"]));
        self.add_parameter(parameter(HEADER, name, field, schemas));
    }
}

/// Renames the parameter that stands for a map's keys, if a field of another `Query` has its name.
pub(super) fn rename_map(parameters: &mut [Parameter]) {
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
    // A parameter cannot hold `null`. A client leaves it out to send `None`.
    let mut schema = without_null(field.schema.clone());
    add_bounds(&mut schema);
    if let Some(keyword) = non_empty_keyword(&field, schemas) {
        schema[keyword] = 1.into();
    }
    let has_brackets = location == QUERY && is_nested(&schema, schemas);
    let mut parameter = Parameter::new(location, name, schema, field.is_required);
    if has_brackets {
        (parameter.style, parameter.explode) = (Some("deepObject".into()), Some(true));
    }
    parameter
}
