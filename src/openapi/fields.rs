//! Finds the fields of a query, a form or a path in the schema of its type.

use std::collections::BTreeMap;

use serde_json::Value;

use super::json::{all_of, any_of, map_values, values};
use super::schemas::Schemas;

/// One field of a struct, or one value of a tuple.
pub(super) struct Field {
    pub(super) schema: Value,
    pub(super) is_required: bool,
}

impl Field {
    pub(super) fn new(schema: &Value, is_required: bool) -> Self {
        Self { schema: schema.clone(), is_required }
    }
}

/// The fields of a struct, a map or an enum.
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

    /// Does the work of [`of`](Self::of). It stops at a schema that is among its own `ancestors`, as in a recursive type.
    fn collect(schema: &Value, schemas: &Schemas, ancestors: &[&Value]) -> Self {
        if ancestors.iter().any(|ancestor| std::ptr::eq(*ancestor, schema)) {
            return Self::default();
        }
        let ancestors = [ancestors, &[schema]].concat();
        let of_part = |part: &Value| Self::collect(part, schemas, &ancestors);
        let variants = ["anyOf", "oneOf"]
            .map(|keyword| values(&schema[keyword]).map(of_part).reduce(Self::or));
        let parts = values(&schema["allOf"]).chain(schemas.target(schema)).map(of_part);
        parts.chain(variants.into_iter().flatten()).fold(Self::listed_in(schema), Self::and)
    }

    /// Returns the fields that `schema` itself lists.
    fn listed_in(schema: &Value) -> Self {
        let required = values(&schema["required"]);
        let named = schema["properties"].as_object().into_iter().flatten().map(|(name, field)| {
            (name.clone(), Field::new(field, required.clone().any(|required| required == name)))
        });
        Self { named: named.collect(), others: map_values(schema).cloned() }
    }

    /// Returns the fields of a value that must fit both `self` and `other`.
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

    /// Returns the fields of a value that may fit `self` or `other`. A field is required only if both require it.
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
    let in_tuples = parts.iter().flat_map(|part| values(&part["prefixItems"]));
    let mut items = parts.iter().filter_map(|part| part.get("items")).chain(in_tuples);
    schemas.may_be(schema, &["object"])
        || items.any(|item| schemas.may_be(item, &["object", "array"]))
}

/// Returns `minItems` or `minProperties` if the field is a required list or object that may be empty. The caller
/// sets that keyword to 1, because an empty one has no pairs in a query or a form, and so counts as missing.
pub(super) fn non_empty_keyword(field: &Field, schemas: &Schemas) -> Option<&'static str> {
    let resolved = Value::Object(schemas.resolved(&field.schema));
    let keyword = match resolved["type"].as_str()? {
        "array" => "minItems",
        "object" if resolved.get("required").is_none() => "minProperties",
        _ => return None,
    };
    (field.is_required && resolved[keyword].as_u64() < Some(1)).then_some(keyword)
}
