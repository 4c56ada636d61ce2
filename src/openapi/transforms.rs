//! Adjusts the schemas that schemars generates, so that client generators understand them.
//!
//! Every such adjustment is in this file, and its comment names the tool that needs it. An adjusted schema allows the
//! same values as before, except that a `u64` gets the signed format `int64`. The tests in `tests/clients/generated`
//! run those tools.

use std::collections::btree_map::Entry;

use schemars::Schema;
use schemars::transform::{RecursiveTransform, Transform};
use serde_json::{Value, json};

use super::json::{
    SchemaKeywords, child_values, child_values_mut, map_value_schema, schema_keywords,
};
use super::schemas::{Definitions, SCHEMA_PREFIX, Schemas, valid_component_name};

/// Applies the adjustments listed below to `schema` and to each schema inside it. If `schema` is `true` or `false`, it
/// is first converted to an equivalent object.
pub(super) fn adjust_for_generators(schema: Value, schemas: &Schemas) -> Value {
    let mut schema = Schema::from(schema_keywords(schema));
    RecursiveTransform(|schema: &mut Schema| sort_default_and_examples(schema, schemas))
        .transform(&mut schema);
    for transform in [
        replace_true_with_empty_schema,
        flatten_enum,
        move_ref_into_all_of,
        widen_integer,
        simplify_map,
    ] {
        RecursiveTransform(transform).transform(&mut schema);
    }
    schema.to_value()
}

/// Replaces the schema `true`, which schemars generates for a `serde_json::Value`, with the equivalent `{}`.
/// openapi-python-client rejects a document that contains the schema `true`.
fn replace_true_with_empty_schema(schema: &mut Schema) {
    if schema.as_bool() == Some(true) {
        schema.ensure_object();
    }
}

/// Lists all the unit variants of a Rust enum under one `enum` keyword, and copies their doc comments into the schema's
/// description.
///
/// If a variant has a doc comment, schemars gives it a separate schema in a `oneOf`. The Python clients from
/// openapi-generator and openapi-python-client both fail to decode that form.
fn flatten_enum(schema: &mut Schema) {
    let Some(Value::Array(variants)) = schema.get_mut("oneOf") else { return };
    let is_unit = |variant: &Value| variant["type"] == "string" && enum_values(variant).count() > 0;
    let (units, with_data): (Vec<_>, _) = variants.iter().cloned().partition(is_unit);
    let names = Value::from_iter(units.iter().flat_map(enum_values).cloned());
    *variants = with_data;
    if units.is_empty() {
        return;
    } else if variants.is_empty() {
        schema.remove("oneOf");
        schema.ensure_object().extend([("type".into(), "string".into()), ("enum".into(), names)]);
    } else {
        variants.insert(0, json!({ "type": "string", "enum": names }));
    }
    let comments = units.iter().filter_map(|unit| {
        Some(format!("- `{}`: {}", unit["const"].as_str()?, unit["description"].as_str()?))
    });
    let own = schema.get("description").and_then(Value::as_str).map(String::from);
    if let Some(text) = own.into_iter().chain(comments).reduce(|text, next| text + "\n\n" + &next) {
        schema.insert("description".into(), text.into());
    }
}

/// Returns the values that a schema lists with `enum` or `const`.
fn enum_values(schema: &Value) -> impl Iterator<Item = &Value> {
    child_values(&schema["enum"]).chain(schema.get("const"))
}

/// Moves a `$ref` that has `properties` beside it into an `allOf`. schemars writes such a schema for a variant like
/// `Moved(Point)` of a tagged enum. Swagger UI, openapi-typescript and openapi-generator would otherwise drop either
/// the `properties` or the referenced fields.
fn move_ref_into_all_of(schema: &mut Schema) {
    if schema.get("properties").is_some() && schema.get("allOf").is_none() {
        let Some(reference) = schema.remove("$ref") else { return };
        schema.insert("allOf".into(), json!([{ "$ref": reference }]));
    }
}

/// Gives `u32`, `u64`, `usize` and `isize` the format `int64`. OpenAPI defines only `int32` and `int64`, and
/// openapi-generator uses 32 signed bits for any other format in Java, Go and C#.
fn widen_integer(schema: &mut Schema) {
    match schema.get("format").and_then(Value::as_str) {
        Some("uint32") => _ = schema.ensure_object().entry("maximum").or_insert(u32::MAX.into()),
        Some("uint64" | "uint" | "int") => {}
        _ => return,
    }
    schema.insert("format".into(), "int64".into());
}

/// Rewrites the schema of a map with integer keys to use `propertyNames` and `additionalProperties`. schemars uses
/// `patternProperties`, which client generators ignore. They would treat the map as an object that must be empty.
fn simplify_map(schema: &mut Schema) {
    let json = schema.as_value();
    let patterns = Vec::from_iter(json["patternProperties"].as_object().into_iter().flatten());
    let has_other_keys = json.get("properties").or(json.get("propertyNames")).is_some();
    let is_map = json["additionalProperties"] == false && !has_other_keys;
    if let ([(pattern, values)], true) = (&patterns[..], is_map) {
        let map =
            json!({ "propertyNames": { "pattern": pattern }, "additionalProperties": values });
        schema.remove("patternProperties");
        schema.ensure_object().extend(schema_keywords(map));
    }
}

/// Gives each enum variant that holds data its own named schema, such as `Alert_firing`. If the enum has
/// `#[serde(tag = ..)]`, also adds a `discriminator` for that tag.
///
/// Without these, openapi-generator makes classes such as `AlertOneOf1` and tries each of them on a response, and
/// openapi-python-client drops a variant that holds a struct.
pub(super) fn name_variants(definitions: &mut Definitions) {
    for (name, mut schema) in definitions.clone() {
        let (tag, mut mapping) = (tag_of(&schema), SchemaKeywords::new());
        let Some(Value::Array(variants)) = schema.get_mut("oneOf") else { continue };
        let count = variants.len();
        for variant in variants.iter_mut().filter(|variant| variant["properties"].is_object()) {
            // By default, serde writes a variant as an object whose only key is the variant's name. With
            // `#[serde(tag)]`, the name is the value of the tag field instead.
            let in_tag = tag.as_ref().map(|tag| &variant["properties"][tag]["const"]);
            let label = in_tag.unwrap_or(&variant["required"][0]).as_str();
            let Some(label) = label.map(String::from) else { continue };
            if let Entry::Vacant(entry) =
                definitions.entry(valid_component_name(&format!("{name}_{label}")))
            {
                let reference = format!("{SCHEMA_PREFIX}{}", entry.key());
                entry.insert(std::mem::replace(variant, json!({ "$ref": reference })));
                mapping.insert(label, reference.into());
            }
        }
        if tag.is_some() && mapping.len() == count {
            schema["discriminator"] = json!({ "propertyName": tag, "mapping": mapping });
        }
        definitions.insert(name, schema);
    }
}

/// Returns the name of the tag field of an enum with `#[serde(tag)]`. The tag is recognized as a required field that
/// has a constant string value in every variant.
pub(super) fn tag_of(schema: &Value) -> Option<String> {
    let is_tag = |field: &&str| {
        child_values(&schema["oneOf"])
            .all(|variant| variant["properties"][field]["const"].is_string())
    };
    child_values(&schema["oneOf"][0]["required"])
        .filter_map(Value::as_str)
        .find(is_tag)
        .map(String::from)
}

/// Sorts the contents of a schema's `default` and `examples`, so that the document is the same on every run. Otherwise
/// the order would vary for a `HashSet`, and also for a `HashMap` if serde_json's `preserve_order` feature is enabled.
fn sort_default_and_examples(schema: &mut Schema, schemas: &Schemas) {
    let shape = schema.as_value().clone();
    let sort = |sample: &mut Value| {
        sample.sort_all_objects();
        sort_set_arrays(sample, &shape, schemas);
    };
    schema.get_mut("default").into_iter().for_each(sort);
    schema.get_mut("examples").into_iter().flat_map(child_values_mut).for_each(sort);
}

/// Sorts each array in `sample` that `schema` describes as a set, at any depth.
fn sort_set_arrays(sample: &mut Value, schema: &Value, schemas: &Schemas) {
    for part in schemas.subschemas(schema).into_iter().filter(|part| part.is_object()) {
        if let Value::Array(items) = sample {
            for (index, item) in items.iter_mut().enumerate() {
                sort_set_arrays(
                    item,
                    part["prefixItems"].get(index).unwrap_or(&part["items"]),
                    schemas,
                );
            }
            if part["uniqueItems"] == true {
                items.sort_by_cached_key(Value::to_string);
            }
        }
        for (name, field) in sample.as_object_mut().into_iter().flatten() {
            let schema = part["properties"].get(name).or(map_value_schema(part));
            sort_set_arrays(field, schema.unwrap_or(&Value::Null), schemas);
        }
    }
}
