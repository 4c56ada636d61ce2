//! Gives each schema a name of its own in the document.
//!
//! Each Rust type brings its own definitions. A definition keeps its name unless a different schema already has that
//! name. It is then renamed, and so are the references to it.

use std::collections::{BTreeMap, HashSet};

use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::json::for_each_reference;
use super::schemas::{Definitions, SCHEMA_PREFIX, valid_name};

/// Maps the old names of definitions to their new ones.
#[derive(Default)]
pub(super) struct Renames(pub(super) BTreeMap<String, String>);

impl Renames {
    pub(super) fn get(&self, name: &str) -> String {
        self.0.get(name).cloned().unwrap_or_else(|| valid_name(name))
    }

    /// Rewrites the references in `schema`.
    pub(super) fn apply(&self, mut schema: Value) -> Value {
        for_each_reference(&mut schema, &mut |reference| {
            if let Some((name, rest)) = split_reference(reference) {
                *reference = format!("{SCHEMA_PREFIX}{}{rest}", self.get(&name));
            }
        });
        schema
    }
}

/// Splits a reference into the name of a schema and the rest of the pointer, which leads into that schema.
fn split_reference(reference: &str) -> Option<(String, &str)> {
    let pointer = reference.strip_prefix(SCHEMA_PREFIX)?;
    let (name, rest) = pointer.split_at(pointer.find('/').unwrap_or(pointer.len()));
    Some((percent_decode_str(name).decode_utf8_lossy().replace("~1", "/").replace("~0", "~"), rest))
}

/// Adds the `incoming` definitions that `existing` lacks. A definition whose name is taken gets `suffix`, and if
/// that name is taken too, a number.
pub(super) fn import(existing: &mut Definitions, incoming: &Definitions, suffix: &str) -> Renames {
    let mut comparison = SchemaComparison { incoming, existing, known_equal: HashSet::new() };
    let (mut renames, mut added) = (Renames::default(), BTreeMap::new());
    for old_name in incoming.keys() {
        let base = valid_name(old_name);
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

/// Pairs of an incoming name and an existing name.
type NamePairs = HashSet<(String, String)>;

/// Compares an incoming schema with an existing one, following references instead of comparing their names.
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

    /// Compares two definitions. A pair that is already being compared is `assumed` to be equal, so that comparing
    /// recursive types ends.
    fn compare_named(&self, incoming: &str, existing: &str, assumed: &mut NamePairs) -> bool {
        let pair = (incoming.to_owned(), existing.to_owned());
        match (self.incoming.get(incoming), self.existing.get(existing)) {
            (None, _) => valid_name(incoming) == existing,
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
