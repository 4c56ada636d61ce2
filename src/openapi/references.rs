//! Finds what a finished document refers to but does not define, which only an edit can cause.

use serde_json::Value;

use super::json::for_each_reference;

/// Returns a warning for each component and each security scheme that is missing.
pub(super) fn undefined(document: &Value) -> Vec<String> {
    let mut references = Vec::new();
    for_each_reference(&mut document.clone(), &mut |reference| references.push(reference.clone()));
    for holder in values(&document["paths"]).flat_map(values).chain([document]) {
        let alternatives = holder["security"].as_array().into_iter().flatten();
        let schemes = alternatives.filter_map(Value::as_object).flat_map(|schemes| schemes.keys());
        references.extend(schemes.map(|name| format!("#/components/securitySchemes/{name}")));
    }
    references
        .retain(|path| path.starts_with("#/components/") && document.pointer(&path[1..]).is_none());
    references.iter().map(|path| format!("`{path}` is missing; add it to the document")).collect()
}

fn values(object: &Value) -> impl Iterator<Item = &Value> {
    object.as_object().into_iter().flat_map(|keys| keys.values())
}
