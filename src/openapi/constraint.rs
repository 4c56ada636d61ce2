//! Turns a path parameter's constraint into a schema, and combines that with the schema of the parameter's type.

use serde_json::{Value, json};

use super::json::{add_bounds, all_of, keywords};
use super::schemas::Schemas;

/// Keywords that do not restrict a value.
const ANNOTATIONS: [&str; 5] = ["default", "deprecated", "description", "examples", "title"];

/// Returns the schema of the values that a constraint accepts, if a schema can express that.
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
            super::regex::for_javascript(regex).as_deref().map(matching)
        }
        _ => None,
    }
}

/// Whether the bound `keyword` is at least as tight in `first` as in `second`.
fn is_tighter(keyword: &str, first: &Value, second: &Value) -> bool {
    match (keyword, first.as_f64().zip(second.as_f64())) {
        ("minimum", Some((first, second))) => first >= second,
        ("maximum", Some((first, second))) => first <= second,
        _ => first == second,
    }
}

/// Follows the `$ref` of `schema`, and adds the bounds of its integer format.
fn resolved_with_bounds(schema: &Value, schemas: &Schemas) -> Value {
    let mut resolved = schemas.resolved(schema).into();
    add_bounds(&mut resolved);
    resolved
}

/// Whether a type of this schema takes every value that the constraint lets through.
pub(super) fn type_accepts_all(
    schema: &Value,
    constraint: Option<&str>,
    schemas: &Schemas,
) -> bool {
    let mut allowed = constraint.and_then(constraint_schema).unwrap_or_default();
    add_bounds(&mut allowed);
    let is_integer = allowed["type"] == "integer";
    let own = resolved_with_bounds(schema, schemas);
    let is_number = own["type"] == "integer" || own["type"] == "number";
    keywords(own).iter().all(|(keyword, value)| match &**keyword {
        "type" => value == "string" || is_number && is_integer,
        // A number's format only implies bounds, which are compared by their own keywords.
        "format" if is_number => true,
        keyword => ANNOTATIONS.contains(&keyword) || is_tighter(keyword, &allowed[keyword], value),
    })
}

/// Returns the schema of the values that both a parameter's type and its constraint accept.
pub(super) fn narrowed(of_type: Value, mut allowed: Value, schemas: &Schemas) -> Value {
    add_bounds(&mut allowed);
    let own = resolved_with_bounds(&of_type, schemas);
    if allowed["type"] == "integer" {
        if own["type"] != "integer" && own["type"] != "number" {
            let is_listed =
                ["const", "enum", "oneOf"].iter().any(|keyword| own.get(keyword).is_some());
            return if is_listed { of_type } else { allowed };
        }
        let mut both = own;
        for bound in ["minimum", "maximum"] {
            if allowed[bound].is_number() && !is_tighter(bound, &both[bound], &allowed[bound]) {
                both[bound] = allowed[bound].take();
            }
        }
        if both["type"] == "number" {
            (both["type"], both["format"]) = (allowed["type"].take(), allowed["format"].take());
        }
        return both;
    }
    let mut both = Value::Object(keywords(of_type));
    for (keyword, value) in keywords(allowed) {
        match own.get(&keyword) {
            None => both[&keyword] = value,
            Some(own) if *own == value || keyword == "type" => {}
            Some(_) => both = all_of(both, json!({ keyword: value })),
        }
    }
    both
}
