//! Gives each schema a unique name in the document.
//!
//! schemars generates the named schemas of each Rust type separately, so two different schemas can have the same name.
//! The first schema keeps the name. The second is renamed, and every reference to it is updated.

use std::collections::{BTreeMap, HashSet};

use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::json::for_each_reference;
use super::schemas::{Definitions, SCHEMA_PREFIX, valid_component_name};

/// Maps the old names of definitions to their new ones.
#[derive(Default)]
pub(super) struct SchemaRenames(pub(super) BTreeMap<String, String>);

impl SchemaRenames {
    pub(super) fn get(&self, name: &str) -> String {
        self.0.get(name).cloned().unwrap_or_else(|| valid_component_name(name))
    }

    /// Updates each `$ref` in `schema` to use the new name of its target.
    pub(super) fn apply(&self, mut schema: Value) -> Value {
        for_each_reference(&mut schema, &mut |reference| {
            if let Some((name, rest)) = split_reference(reference) {
                *reference = format!("{SCHEMA_PREFIX}{}{rest}", self.get(&name));
            }
        });
        schema
    }
}

/// Splits a `$ref` into the name of a schema and the rest of the JSON pointer. For example,
/// `#/components/schemas/User/properties/id` gives `User` and `/properties/id`.
fn split_reference(reference: &str) -> Option<(String, &str)> {
    let pointer = reference.strip_prefix(SCHEMA_PREFIX)?;
    let (name, rest) = pointer.split_at(pointer.find('/').unwrap_or(pointer.len()));
    Some((percent_decode_str(name).decode_utf8_lossy().replace("~1", "/").replace("~0", "~"), rest))
}

/// Adds the `incoming` named schemas to `existing`, and returns the name that each one got.
///
/// If `existing` already has an equal schema under the same name, nothing is added. If it has a different schema under
/// that name, `suffix` is appended to the incoming schema's name. If the new name is also taken, a number is appended
/// too.
pub(super) fn import_schemas(
    existing: &mut Definitions,
    incoming: &Definitions,
    suffix: &str,
) -> SchemaRenames {
    let mut comparison = SchemaComparison { incoming, existing, known_equal: HashSet::new() };
    let (mut renames, mut added) = (SchemaRenames::default(), BTreeMap::new());
    for old_name in incoming.keys() {
        let base = valid_component_name(old_name);
        let numbered = (2..).map(|number| format!("{base}{suffix}{number}"));
        let mut candidates = [base.clone(), format!("{base}{suffix}")].into_iter().chain(numbered);
        let is_usable = |name: &String| match comparison.existing.contains_key(name) {
            true => comparison.are_equal(old_name, name),
            false => {
                !added.contains_key(name) && (name == old_name || !incoming.contains_key(name))
            }
        };
        let name = candidates.find(is_usable).unwrap_or(base.clone());
        if !comparison.existing.contains_key(&name) {
            added.insert(name.clone(), &incoming[old_name]);
        }
        renames.0.insert(old_name.clone(), name);
    }
    existing.extend(added.into_iter().map(|(name, schema)| (name, renames.apply(schema.clone()))));
    renames
}

/// Pairs of schema names. The first of each pair names a schema that is being imported, and the second a schema that
/// the document has already.
type NamePairs = HashSet<(String, String)>;

/// Compares a schema that is being imported with a schema that is already in the document. Two `$ref`s count as equal
/// if they point to equal schemas, even if those schemas have different names.
struct SchemaComparison<'a> {
    incoming: &'a Definitions,
    existing: &'a Definitions,
    known_equal: NamePairs,
}

impl SchemaComparison<'_> {
    fn are_equal(&mut self, incoming: &str, existing: &str) -> bool {
        let mut assumed = NamePairs::new();
        let are_equal = self.compare_named(incoming, existing, &mut assumed);
        self.known_equal.extend(assumed.into_iter().filter(|_| are_equal));
        are_equal
    }

    /// Compares two named schemas. `assumed` holds the pairs whose comparison is in progress. Such a pair counts as
    /// equal when it is met again, so that comparing recursive types terminates.
    fn compare_named(&self, incoming: &str, existing: &str, assumed: &mut NamePairs) -> bool {
        let pair = (incoming.to_owned(), existing.to_owned());
        match (self.incoming.get(incoming), self.existing.get(existing)) {
            (None, _) => valid_component_name(incoming) == existing,
            (Some(_), None) => false,
            (Some(left), Some(right)) => {
                self.known_equal.contains(&pair)
                    || !assumed.insert(pair)
                    || self.compare(left, right, assumed)
            }
        }
    }

    fn compare(&self, left: &Value, right: &Value, assumed: &mut NamePairs) -> bool {
        match (left, right) {
            (Value::Object(left), Value::Object(right)) => {
                left.len() == right.len()
                    && left.iter().all(|(key, left)| {
                        right.get(key).is_some_and(|right| self.compare(left, right, assumed))
                    })
            }
            (Value::Array(left), Value::Array(right)) => {
                let mut pairs = left.iter().zip(right);
                left.len() == right.len()
                    && pairs.all(|(left, right)| self.compare(left, right, assumed))
            }
            _ => match [left, right].map(|value| split_reference(value.as_str()?)) {
                [Some((left, left_rest)), Some((right, right_rest))] => {
                    left_rest == right_rest && self.compare_named(&left, &right, assumed)
                }
                _ => left == right,
            },
        }
    }
}
