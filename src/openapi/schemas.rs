//! Stores the document's named schemas, and has the functions that must follow a `$ref` to inspect a schema.

use std::collections::{BTreeMap, HashSet};

use serde_json::Value;

use super::json::{SchemaKeywords, child_values, schema_keywords};

/// The start of every `$ref` to a named schema.
pub(super) const SCHEMA_PREFIX: &str = "#/components/schemas/";

/// A map from names to schemas. The schemas can refer to each other with `$ref`.
pub(super) type Definitions = BTreeMap<String, Value>;

/// Replaces the characters that OpenAPI does not allow in a component's name.
pub(super) fn valid_component_name(name: &str) -> String {
    let name = if name.is_empty() { "_" } else { name };
    name.replace(|c: char| !c.is_ascii_alphanumeric() && !"._-".contains(c), "_")
}

/// The document's `components.schemas`.
#[derive(Default)]
pub(super) struct Schemas(pub(super) Definitions);

impl Schemas {
    /// Returns the schema that the `$ref` of `schema` leads to.
    pub(super) fn ref_target(&self, schema: &Value) -> Option<&Value> {
        self.0.get(schema["$ref"].as_str()?.strip_prefix(SCHEMA_PREFIX)?)
    }

    /// Returns the keywords of `schema` with its `$ref` expanded: the keywords of the referenced schema are added, and
    /// `$ref` is removed.
    pub(super) fn resolved(&self, schema: &Value) -> SchemaKeywords {
        let chain = std::iter::successors(Some(schema), |link| self.ref_target(link));
        let mut resolved = SchemaKeywords::new();
        for (name, value) in chain.take(self.0.len() + 1).cloned().flat_map(schema_keywords) {
            resolved.entry(name).or_insert(value);
        }
        resolved.remove("$ref");
        resolved
    }

    /// Returns `schema` and every schema that it includes through `$ref`, `allOf`, `anyOf` or `oneOf`, recursively. The
    /// schemas of fields and array items are not included.
    pub(super) fn subschemas<'a>(&'a self, schema: &'a Value) -> Vec<&'a Value> {
        let (mut parts, mut seen, mut pending) = (Vec::new(), HashSet::new(), vec![schema]);
        while let Some(part) = pending.pop() {
            if seen.insert(std::ptr::from_ref(part)) {
                let lists = ["allOf", "anyOf", "oneOf"].map(|keyword| &part[keyword]);
                pending
                    .extend(lists.into_iter().flat_map(child_values).chain(self.ref_target(part)));
                parts.push(part);
            }
        }
        parts
    }

    /// Returns `true` if `schema` allows a value of one of these JSON `types`, such as `"array"`. This follows `$ref`,
    /// `allOf`, `anyOf` and `oneOf`.
    pub(super) fn may_have_type(&self, schema: &Value, types: &[&str]) -> bool {
        let mut names = self
            .subschemas(schema)
            .into_iter()
            .flat_map(|part| child_values(&part["type"]).chain([&part["type"]]));
        names.any(|name| types.iter().any(|sought| name == sought))
    }
}
