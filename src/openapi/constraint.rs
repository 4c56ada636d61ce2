//! Turns a path parameter's constraint into a schema, and combines that with the schema of the parameter's type.

use serde_json::{Value, json};

use super::json::{add_integer_bounds, all_of, schema_keywords};
use super::schemas::Schemas;

/// Keywords that do not restrict a value.
const ANNOTATIONS: [&str; 5] = ["default", "deprecated", "description", "examples", "title"];

/// Returns a JSON schema for the values that a path constraint such as `u64` accepts. Returns `None` if no schema can
/// express the constraint.
pub(super) fn constraint_schema(constraint: &str) -> Option<Value> {
    let matching = |pattern: &str| json!({ "type": "string", "pattern": pattern });
    match constraint {
        "u64" => Some(json!({ "type": "integer", "format": "int64", "minimum": 0 })),
        "i64" => Some(json!({ "type": "integer", "format": "int64" })),
        "uuid" => Some(json!({ "type": "string", "format": "uuid" })),
        "any" => Some(json!({ "type": "string" })),
        "alpha" => Some(matching("^[A-Za-z]+$")),
        "alnum" => Some(matching("^[A-Za-z0-9]+$")),
        #[cfg(feature = "regex")]
        regex if !crate::matcher::pattern::is_name(regex) => {
            super::regex::to_javascript_pattern(regex).as_deref().map(matching)
        }
        _ => None,
    }
}

/// Returns `true` if `first` is at least as strict as `second`, where both are values of the schema keyword `keyword`.
/// A higher `minimum` is stricter, as is a lower `maximum`. Other keywords must be equal.
fn is_at_least_as_strict(keyword: &str, first: &Value, second: &Value) -> bool {
    match (keyword, first.as_f64().zip(second.as_f64())) {
        ("minimum", Some((first, second))) => first >= second,
        ("maximum", Some((first, second))) => first <= second,
        _ => first == second,
    }
}

/// Returns `schema` with its `$ref` expanded. If it has an integer format such as `int32`, the `minimum` and `maximum`
/// of that format are added.
fn resolved_with_bounds(schema: &Value, schemas: &Schemas) -> Value {
    let mut resolved = schemas.resolved(schema).into();
    add_integer_bounds(&mut resolved);
    resolved
}

/// Returns `true` if every value that passes the path constraint can be parsed as the Rust type with this `schema`. For
/// example, every value of `{id:u64}` is a valid `String`, but not every value is a valid `u8`.
pub(super) fn type_parses_all_constraint_values(
    schema: &Value,
    constraint: Option<&str>,
    schemas: &Schemas,
) -> bool {
    let mut allowed = constraint.and_then(constraint_schema).unwrap_or_default();
    add_integer_bounds(&mut allowed);
    let is_integer = allowed["type"] == "integer";
    let own = resolved_with_bounds(schema, schemas);
    let is_number = own["type"] == "integer" || own["type"] == "number";
    schema_keywords(own).iter().all(|(keyword, value)| match &**keyword {
        "type" => value == "string" || is_number && is_integer,
        // Ignore a number's `format`, such as `int32`. It only implies a `minimum` and a `maximum`, and those are
        // compared separately.
        "format" if is_number => true,
        keyword => {
            ANNOTATIONS.contains(&keyword)
                || is_at_least_as_strict(keyword, &allowed[keyword], value)
        }
    })
}

/// Combines two schemas of a path parameter into one that allows only the values that both allow. `of_type` is the
/// schema of the parameter's Rust type, and `allowed` is the schema of its constraint.
pub(super) fn narrowed_by_constraint(
    of_type: Value,
    mut allowed: Value,
    schemas: &Schemas,
) -> Value {
    add_integer_bounds(&mut allowed);
    let own = resolved_with_bounds(&of_type, schemas);
    if allowed["type"] == "integer" {
        if own["type"] != "integer" && own["type"] != "number" {
            let is_listed =
                ["const", "enum", "oneOf"].iter().any(|keyword| own.get(keyword).is_some());
            return if is_listed { of_type } else { allowed };
        }
        let mut both = own;
        for bound in ["minimum", "maximum"] {
            if allowed[bound].is_number()
                && !is_at_least_as_strict(bound, &both[bound], &allowed[bound])
            {
                both[bound] = allowed[bound].take();
            }
        }
        if both["type"] == "number" {
            (both["type"], both["format"]) = (allowed["type"].take(), allowed["format"].take());
        }
        return both;
    }
    let mut both = Value::Object(schema_keywords(of_type));
    for (keyword, value) in schema_keywords(allowed) {
        match own.get(&keyword) {
            None => both[&keyword] = value,
            Some(own) if *own == value || keyword == "type" => {}
            Some(_) => both = all_of(both, json!({ keyword: value })),
        }
    }
    both
}
