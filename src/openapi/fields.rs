//! Finds the fields of a query, a form or a path in the schema of its type.

use std::collections::BTreeMap;

use serde_json::Value;

use super::json::{all_of, any_of, map_values};
use super::schemas::Schemas;

pub(super) struct Field {
    pub(super) schema: Value,
    pub(super) is_required: bool,
}

impl Field {
    pub(super) fn new(schema: &Value, is_required: bool) -> Self {
        Self { schema: schema.clone(), is_required }
    }
}

#[derive(Default)]
pub(super) struct Fields {
    pub(super) named: BTreeMap<String, Field>,
    /// The schema of a map's values, if the type takes keys that it does not name.
    pub(super) others: Option<Value>,
}

impl Fields {
    /// Collects the fields of `schema` and of the schemas that it is made of, such as an enum's variants.
    pub(super) fn of(schema: &Value, schemas: &Schemas) -> Self {
        Self::collect(schema, schemas, &[])
    }

    /// `ancestors` are the schemas that led to this one. Meeting one again ends a recursive type.
    fn collect(schema: &Value, schemas: &Schemas, ancestors: &[&Value]) -> Self {
        if ancestors.iter().any(|ancestor| std::ptr::eq(*ancestor, schema)) {
            return Self::default();
        }
        let ancestors = [ancestors, &[schema]].concat();
        let of_part = |part: &Value| Self::collect(part, schemas, &ancestors);
        let list = |keyword: &str| schema[keyword].as_array().into_iter().flatten();
        let variants =
            ["anyOf", "oneOf"].map(|keyword| list(keyword).map(of_part).reduce(Self::or));
        let parts = list("allOf").chain(schemas.target(schema)).map(of_part);
        parts.chain(variants.into_iter().flatten()).fold(Self::direct(schema), Self::and)
    }

    /// The fields that `schema` itself lists.
    fn direct(schema: &Value) -> Self {
        let required = schema["required"].as_array().into_iter().flatten();
        let named = schema["properties"].as_object().into_iter().flatten().map(|(name, field)| {
            (name.clone(), Field::new(field, required.clone().any(|required| required == name)))
        });
        Self { named: named.collect(), others: map_values(schema).cloned() }
    }

    /// The fields of a value that must fit both.
    fn and(mut self, other: Self) -> Self {
        for (name, mut field) in other.named {
            if let Some(own) = self.named.remove(&name) {
                field.is_required |= own.is_required;
                field.schema = all_of(own.schema, field.schema);
            }
            self.named.insert(name, field);
        }
        Self { others: self.others.or(other.others), ..self }
    }

    /// The fields of a value that may fit either. A field is required only if both require it.
    fn or(mut self, mut other: Self) -> Self {
        for (name, own) in &mut self.named {
            let field = other.named.remove(name);
            own.is_required &= field.as_ref().is_some_and(|field| field.is_required);
            if let Some(field) = field {
                own.schema = any_of(own.schema.take(), field.schema);
            }
        }
        other.named.values_mut().for_each(|field| field.is_required = false);
        self.and(other)
    }
}

/// Whether a value of this schema needs brackets in its keys, as in `window[from]`.
pub(super) fn is_nested(schema: &Value, schemas: &Schemas) -> bool {
    let parts = schemas.parts(schema);
    let in_tuples = parts.iter().filter_map(|part| part["prefixItems"].as_array()).flatten();
    let mut items = parts.iter().filter_map(|part| part.get("items")).chain(in_tuples);
    schemas.may_be(schema, &["object"])
        || items.any(|item| schemas.may_be(item, &["object", "array"]))
}

/// The keyword that must be set to 1 for a required list or object, since a query cannot write an empty one.
pub(super) fn non_empty_keyword(field: &Field, schemas: &Schemas) -> Option<&'static str> {
    let resolved = Value::Object(schemas.resolved(&field.schema));
    let keyword = match resolved["type"].as_str()? {
        "array" => "minItems",
        "object" if resolved.get("required").is_none() => "minProperties",
        _ => return None,
    };
    (field.is_required && resolved[keyword].as_u64() < Some(1)).then_some(keyword)
}
