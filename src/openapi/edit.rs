//! Runs a user's function on the JSON of an operation or of the document, and checks the result.
//!
//! Indexing a `&mut Value` inserts `null` for a missing key, even if nothing is assigned to it. So
//! `operation["responses"]["404"].as_object_mut()` leaves `"404": null` in each operation that has no 404, which is
//! invalid OpenAPI. The JSON is therefore compared with a copy from before the edit, and such keys are removed.

use serde_json::Value;

use super::json::{child_values, for_each_reference};

/// Runs `edit` on `json`, and then removes the `null` values that `edit` has inserted, either by assigning them or by
/// indexing with a missing key.
pub(super) fn apply_edit(json: &mut Value, edit: impl FnOnce(&mut Value)) {
    let before = json.clone();
    edit(json);
    remove_new_nulls(json, &before, "");
}

/// Removes each key of `json` whose value is `null` or an object of only `null`s, unless the key had that value before
/// the edit. `before` is the JSON from before the edit. `parent_key` is the key under which `json` is stored.
fn remove_new_nulls(json: &mut Value, before: &Value, parent_key: &str) {
    if let (Value::Array(items), Value::Array(old_items)) = (&mut *json, before) {
        items.iter_mut().zip(old_items).for_each(|(item, old)| remove_new_nulls(item, old, ""));
    } else if let (Value::Object(keys), Value::Object(_)) = (json, before) {
        keys.retain(|key, value| {
            remove_new_nulls(value, &before[key], key);
            let may_be_null =
                ["const", "default", "example"].contains(&&**key) && parent_key != "responses";
            may_be_null || before.get(key) == Some(value) || !holds_only_nulls(value)
        });
    }
}

/// Returns `true` if `json` is `null`, or is a non-empty object that contains only `null`s at any depth. For example,
/// evaluating `json["a"]["b"]` inserts `{"b": null}` under `"a"`.
fn holds_only_nulls(json: &Value) -> bool {
    let keys = json.as_object().filter(|keys| !keys.is_empty());
    json.is_null() || keys.is_some_and(|keys| keys.values().all(holds_only_nulls))
}

/// Returns a warning for each component or security scheme that the document refers to but does not define.
pub(super) fn undefined_references(document: &Value) -> Vec<String> {
    let mut references = Vec::new();
    for_each_reference(&mut document.clone(), &mut |reference| references.push(reference.clone()));
    for holder in child_values(&document["paths"]).flat_map(child_values).chain([document]) {
        let schemes = child_values(&holder["security"]).filter_map(Value::as_object).flatten();
        references.extend(schemes.map(|(name, _)| format!("#/components/securitySchemes/{name}")));
    }
    references
        .retain(|path| path.starts_with("#/components/") && document.pointer(&path[1..]).is_none());
    references.iter().map(|path| format!("`{path}` is missing; add it to the document")).collect()
}
