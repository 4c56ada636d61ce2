//! OpenAPI documents as JSON. `.ci/openapi.py` has an outside validator read each one that a test makes.

use std::hash::{DefaultHasher, Hash, Hasher};

use serde_json::{Value, json};
use tower_trie::openapi::{Info, Security};
use tower_trie::{Group, Route, Router};

use super::build;
use super::logs::Logs;

pub fn leave_for_validator(document: &Value) {
    let (folder, mut hasher) =
        (concat!(env!("CARGO_TARGET_TMPDIR"), "/openapi"), DefaultHasher::new());
    document.to_string().hash(&mut hasher);
    std::fs::create_dir_all(folder).unwrap();
    std::fs::write(format!("{folder}/{:x}.json", hasher.finish()), document.to_string()).unwrap();
}

/// The document, and what was logged.
pub fn with_warnings(router: &Router) -> (Value, String) {
    let logs = Logs::capture();
    let document = router.openapi(Info::new("Test", "1"));
    leave_for_validator(&document);
    (document, logs.take())
}

#[track_caller]
pub fn document_of(group: Group) -> Value {
    let (document, warnings) = with_warnings(&build(group));
    assert_eq!(warnings, "");
    document
}

#[track_caller]
pub fn operation_of(route: Route) -> Value {
    only_operation(&document_of(Group::new().route(route)))
}

#[track_caller]
pub fn only_operation(document: &Value) -> Value {
    let items = document["paths"].as_object().unwrap().values();
    let [only] = Vec::from_iter(items.flat_map(|it| it.as_object().unwrap().values()))[..] else {
        panic!("{document:#}")
    };
    only.clone()
}

/// Nothing for what is no object.
pub fn keys(object: &Value) -> Vec<&str> {
    object.as_object().into_iter().flatten().map(|it| &**it.0).collect()
}

#[track_caller]
pub fn parameter<'a>(operation: &'a Value, name: &str) -> &'a Value {
    let found =
        operation["parameters"].as_array().into_iter().flatten().find(|it| it["name"] == name);
    found.unwrap_or_else(|| panic!("no {name} in {operation:#}"))
}

pub fn json_schema(holder: &Value) -> &Value {
    &holder["content"]["application/json"]["schema"]
}

pub fn named(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

#[track_caller]
pub fn follow<'a>(document: &'a Value, schema: &Value) -> &'a Value {
    document.pointer(&schema["$ref"].as_str().unwrap()[1..]).unwrap()
}

pub fn api_key(header: &str) -> Security {
    Security::header_key(header)
}
