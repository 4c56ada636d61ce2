//! Helpers for JSON Schemas, which this module keeps as plain JSON.

use serde_json::{Map, Value, json};

pub(super) type Keywords = Map<String, Value>;

/// The keywords of a schema. The schemas `true` and `false` become objects that mean the same.
pub(super) fn keywords(schema: Value) -> Keywords {
    match schema {
        Value::Object(keywords) => keywords,
        Value::Bool(false) => Keywords::from_iter([("not".into(), json!({}))]),
        _ => Keywords::new(),
    }
}

pub(super) fn any_of(first: Value, second: Value) -> Value {
    combine("anyOf", first, second)
}

pub(super) fn all_of(first: Value, second: Value) -> Value {
    combine("allOf", first, second)
}

/// Lists both schemas under `keyword`, without nesting that keyword or repeating a schema.
fn combine(keyword: &str, first: Value, second: Value) -> Value {
    let mut all = Vec::new();
    for schema in [first, second] {
        let is_bare = schema.as_object().is_some_and(|keywords| keywords.len() == 1);
        let parts = schema[keyword].as_array().filter(|_| is_bare).cloned();
        for part in parts.unwrap_or_else(|| vec![schema]) {
            if !all.contains(&part) {
                all.push(part);
            }
        }
    }
    match <[Value; 1]>::try_from(all) {
        Ok([only]) => only,
        Err(all) => json!({ keyword: all }),
    }
}

/// Returns the schema of a map's values, or `None` if `schema` allows only the keys that it names.
pub(super) fn map_values(schema: &Value) -> Option<&Value> {
    let by_pattern = schema["patternProperties"].as_object().into_iter().flat_map(Map::values);
    let others = ["additionalProperties", "unevaluatedProperties"].map(|key| schema.get(key));
    others.into_iter().flatten().chain(by_pattern).find(|values| **values != false)
}

/// Turns the schema of an `Option<T>` into that of `T`.
pub(super) fn without_null(schema: Value) -> Value {
    let mut all = keywords(schema);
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
            let mut only = keywords(only.clone());
            all.remove(keyword);
            only.append(&mut all);
            all = only;
        }
    }
    all.into()
}

/// Adds `minimum` and `maximum` to a wide integer. schemars gives it only a `format`, which validators ignore.
pub(super) fn add_bounds(schema: &mut Value) {
    let (minimum, maximum): (i64, u64) = match schema["format"].as_str() {
        Some("int32") => (i32::MIN.into(), i32::MAX as u64),
        Some("uint32") => (0, u32::MAX.into()),
        Some("int64" | "int") => (i64::MIN, i64::MAX as u64),
        Some("uint64" | "uint") => (0, u64::MAX),
        _ => return schema.get_mut("items").map_or((), add_bounds),
    };
    let is_integer = schema["type"] == "integer";
    if let Some(keywords) = schema.as_object_mut().filter(|_| is_integer) {
        keywords.entry("minimum").or_insert(minimum.into());
        keywords.entry("maximum").or_insert(maximum.into());
    }
}

/// Calls `visit` with each `$ref` in `json`, and with each reference in the `mapping` of a discriminator.
pub(super) fn for_each_reference(json: &mut Value, visit: &mut impl FnMut(&mut String)) {
    match json {
        Value::Array(all) => all.iter_mut().for_each(|item| for_each_reference(item, visit)),
        Value::Object(all) => {
            let is_discriminator = all.get("propertyName").is_some_and(Value::is_string);
            for (key, value) in all {
                match (&**key, value) {
                    ("$ref", Value::String(reference)) => visit(reference),
                    ("mapping", Value::Object(mapping)) if is_discriminator => {
                        for value in mapping.values_mut() {
                            let Value::String(reference) = value else { continue };
                            visit(reference);
                        }
                    }
                    (_, value) => for_each_reference(value, visit),
                }
            }
        }
        _ => {}
    }
}
