//! Helpers for JSON Schemas, which this module keeps as plain JSON.

use std::collections::HashSet;
use std::hash::Hash;

use serde_json::{Map, Value, json};

use crate::extract::type_probe::PathStep;

/// A schema that is a JSON object, such as `{"type": "string"}`.
pub(super) type SchemaKeywords = Map<String, Value>;

/// Iterates over the items of an array or the values of an object. For any other JSON value, the iterator is empty.
pub(super) fn child_values(json: &Value) -> impl Iterator<Item = &Value> + Clone {
    json.as_array().into_iter().flatten().chain(json.as_object().into_iter().flat_map(Map::values))
}

/// Like [`child_values`], but with mutable references.
pub(super) fn child_values_mut(json: &mut Value) -> Vec<&mut Value> {
    match json {
        Value::Array(items) => items.iter_mut().collect(),
        Value::Object(fields) => fields.values_mut().collect(),
        _ => Vec::new(),
    }
}

/// Returns the keywords of a schema. The schemas `true` and `false` become objects that mean the same.
pub(super) fn schema_keywords(schema: Value) -> SchemaKeywords {
    match schema {
        Value::Object(keywords) => keywords,
        Value::Bool(false) => SchemaKeywords::from_iter([("not".into(), json!({}))]),
        _ => SchemaKeywords::new(),
    }
}

/// Returns a schema for the values that match `first` or `second`. This is normally an `anyOf`. If both schemas are an
/// `enum` of strings, they are joined into a single `enum`, because generated clients cannot send an `anyOf` as a
/// parameter.
pub(super) fn any_of(mut first: Value, second: Value) -> Value {
    let is_plain = |schema: &Value| *schema == json!({ "type": "string", "enum": schema["enum"] });
    if !is_plain(&first) || !is_plain(&second) {
        return combine("anyOf", first, second);
    }
    first["enum"] =
        unique(child_values(&first["enum"]).chain(child_values(&second["enum"])).cloned()).into();
    first
}

/// Collects the items in their original order, and leaves out duplicates.
pub(super) fn unique<T: Clone + Eq + Hash>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = HashSet::new();
    items.into_iter().filter(|item| seen.insert(item.clone())).collect()
}

pub(super) fn all_of(first: Value, second: Value) -> Value {
    combine("allOf", first, second)
}

/// Returns `{ keyword: [first, second] }`, where `keyword` is `anyOf` or `allOf`. If `first` or `second` already has
/// that form, its items are inserted directly instead of being nested. Duplicates are removed.
fn combine(keyword: &str, first: Value, second: Value) -> Value {
    let parts = [first, second].into_iter().flat_map(|schema| {
        let is_bare = schema.as_object().is_some_and(|keywords| keywords.len() == 1);
        schema[keyword].as_array().filter(|_| is_bare).cloned().unwrap_or_else(|| vec![schema])
    });
    match <[Value; 1]>::try_from(unique(parts)) {
        Ok([only]) => only,
        Err(all) => json!({ keyword: all }),
    }
}

/// Returns the schema of a map's values, or `None` if `schema` allows only the keys that it names.
pub(super) fn map_value_schema(schema: &Value) -> Option<&Value> {
    let others = ["additionalProperties", "unevaluatedProperties"].map(|key| schema.get(key));
    others
        .into_iter()
        .flatten()
        .chain(child_values(&schema["patternProperties"]))
        .find(|schema| **schema != false)
}

/// Iterates over the schemas of the fields, array items and map values that appear directly in `schema`. A `$ref` is
/// not followed.
pub(super) fn children(schema: &Value) -> impl Iterator<Item = (PathStep, &Value)> {
    let fields = schema["properties"].as_object().into_iter().flatten();
    let items = child_values(&schema["prefixItems"]).chain(schema.get("items")).enumerate();
    fields
        .map(|(name, field)| (PathStep::Field(name.clone()), field))
        .chain(items.map(|(index, item)| (PathStep::Item(index), item)))
        .chain(map_value_schema(schema).map(|value| (PathStep::MapValue, value)))
}

/// Removes `null` from the values that `schema` allows. This turns the schema of an `Option<T>` into the schema of `T`.
pub(super) fn without_null(schema: Value) -> Value {
    let mut all = schema_keywords(schema);
    all.retain(|name, value| name != "default" || !value.is_null());
    if let Some(Value::Array(values)) = all.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    if let Some(Value::Array(types)) = all.get_mut("type") {
        types.retain(|name| name != "null");
        if let [only] = &types[..] {
            all["type"] = only.clone();
        }
    }
    for keyword in ["anyOf", "oneOf"] {
        let Some(Value::Array(choices)) = all.get_mut(keyword) else { continue };
        if choices.len() > 1 {
            choices.retain(|choice| choice["type"] != "null");
        }
        if let [only] = &choices[..] {
            let mut only = schema_keywords(only.clone());
            all.remove(keyword);
            only.append(&mut all);
            all = only;
        }
    }
    all.into()
}

/// Adds `minimum` and `maximum` to the schema of a 32-bit or 64-bit integer. schemars states the range only through a
/// `format` such as `int32`, and validators ignore that keyword.
pub(super) fn add_integer_bounds(schema: &mut Value) {
    let (minimum, maximum): (i64, u64) = match schema["format"].as_str() {
        Some("int32") => (i32::MIN.into(), i32::MAX as u64),
        // A `u64` also has the format `int64`, but it already has a `minimum`. Do not add a `maximum`, because a Go
        // client that is generated with that bound does not compile.
        Some("int64") if schema["minimum"].is_u64() => return,
        Some("int64") => (i64::MIN, i64::MAX as u64),
        _ => return schema.get_mut("items").map_or((), add_integer_bounds),
    };
    let is_integer = schema["type"] == "integer";
    if let Some(keywords) = schema.as_object_mut().filter(|_| is_integer) {
        keywords.entry("minimum").or_insert(minimum.into());
        keywords.entry("maximum").or_insert(maximum.into());
    }
}

/// Calls `visit` with each `$ref` in `json`, and with each reference in the `mapping` of a discriminator.
pub(super) fn for_each_reference(json: &mut Value, visit: &mut impl FnMut(&mut String)) {
    let is_discriminator = json["propertyName"].is_string();
    let targets = match json.get_mut(if is_discriminator { "mapping" } else { "$ref" }) {
        Some(mapping @ Value::Object(_)) if is_discriminator => child_values_mut(mapping),
        reference => Vec::from_iter(reference),
    };
    for target in targets {
        let Value::String(reference) = target else { continue };
        visit(reference);
    }
    child_values_mut(json).into_iter().for_each(|child| for_each_reference(child, visit));
}
