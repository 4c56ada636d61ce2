//! Describes query parameters and headers.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::draft::Draft;
use super::fields::{Field, Fields, is_nested, non_empty_keyword};
use super::json::{add_bounds, without_null};
use super::operation::{HEADER, Parameter, QUERY};
use super::schemas::Schemas;
use crate::{Rejection, RejectionKind};

impl Draft<'_> {
    /// Adds the parameters and rejections of a `Query<T>`, where `schema` is that of `T`.
    pub(super) fn add_query(&mut self, schema: &Value) {
        let Fields { named, mut others } = Fields::of(schema, &self.shared.schemas);
        // A list of pairs and a `serde_json::Value` take any key.
        if self.shared.schemas.may_be(schema, &["array"]) || *schema == json!({}) {
            others = Some(json!({ "type": "string" }));
        }
        let mut unused = String::from("others");
        while named.contains_key(&unused) {
            unused.push('_');
        }
        for (name, field) in named {
            self.add_parameter(parameter(QUERY, &name, field, &self.shared.schemas));
        }
        if let Some(values) = others {
            let schema = json!({ "type": "object", "additionalProperties": values });
            let map = Parameter::new(QUERY, &unused, schema, false);
            self.add_parameter(Parameter {
                style: Some("form".into()),
                explode: Some(true),
                ..map
            });
        }
        self.add_invalid_input(RejectionKind::Query, "The query does not fit its type.");
    }

    /// Adds a request header, which is required unless its schema allows `null`.
    pub(super) fn add_header(&mut self, name: &str, schema: &Value) {
        let schemas = &self.shared.schemas;
        let field = Field::new(schema, !schemas.may_be(schema, &["null"]));
        self.add_parameter(parameter(HEADER, name, field, schemas));
    }

    /// A schema does not show that a member is flattened, where serde takes every value for text. So the
    /// reader is given a sample of each field, and must not refuse a number or a `bool`.
    pub(super) fn try_reader(&mut self, schema: &Value, read: fn(&str) -> Option<Rejection>) {
        let schemas = &self.shared.schemas;
        let samples = Fields::of(schema, schemas).named.into_iter().filter_map(|(name, field)| {
            let value = sample(&field.schema, schemas)?;
            (field.is_required || !value.is_string()).then_some((name, value))
        });
        let samples = Vec::from_iter(samples);
        let pair = |(name, value): &(String, Value)| {
            let value = value.as_str().map_or_else(|| value.to_string(), String::from);
            [name, &value].map(|it| utf8_percent_encode(it, NON_ALPHANUMERIC).to_string()).join("=")
        };
        let Some(refusal) = read(&Vec::from_iter(samples.iter().map(pair)).join("&")) else {
            return;
        };
        if let Some(refused) =
            samples.iter().find(|it| !it.1.is_string() && refusal.field() == Some(&it.0))
        {
            self.warn(format_args!(
                "its schema allows `{}`, which is refused: {refusal}",
                pair(refused)
            ));
        }
    }
}

fn sample(schema: &Value, schemas: &Schemas) -> Option<Value> {
    let schema = Value::Object(schemas.resolved(&without_null(schema.clone())));
    let listed = ["/const", "/enum/0", "/oneOf/0/const", "/oneOf/0/enum/0", "/anyOf/0/const"];
    listed.iter().find_map(|it| schema.pointer(it)).cloned().or_else(|| {
        match schema["type"].as_str()? {
            "integer" | "number" => Some(schema.get("minimum").cloned().unwrap_or(1.into())),
            "boolean" => Some(true.into()),
            "string" => Some("a".into()),
            _ => None,
        }
    })
}

fn parameter(location: &str, name: &str, field: Field, schemas: &Schemas) -> Parameter {
    // A parameter has no way to write `null`.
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
