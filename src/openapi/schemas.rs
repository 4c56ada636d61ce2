//! The document's named schemas.
//!
//! Each type brings its own definitions. A definition keeps its name unless a different schema already has that
//! name. It is then renamed, and so are the references to it.

use std::collections::{BTreeMap, HashMap, HashSet};

use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::json::{Keywords, for_each_reference, keywords};
use super::types::{Type, TypeKey};

pub(super) const PREFIX: &str = "#/components/schemas/";

/// Schemas by name, which may refer to each other.
pub(super) type Definitions = BTreeMap<String, Value>;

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
                *reference = format!("{PREFIX}{}{rest}", self.get(&name));
            }
        });
        schema
    }
}

/// Splits a reference into the name of a schema and the rest of the pointer, which leads into that schema.
fn split_reference(reference: &str) -> Option<(String, &str)> {
    let pointer = reference.strip_prefix(PREFIX)?;
    let (name, rest) = pointer.split_at(pointer.find('/').unwrap_or(pointer.len()));
    Some((percent_decode_str(name).decode_utf8_lossy().replace("~1", "/").replace("~0", "~"), rest))
}

/// Replaces the characters that OpenAPI does not allow in a component's name.
pub(super) fn valid_name(name: &str) -> String {
    let name = if name.is_empty() { "_" } else { name };
    name.replace(|c: char| !c.is_ascii_alphanumeric() && !"._-".contains(c), "_")
}

/// Adds the `incoming` definitions that `existing` lacks. One whose name is taken gets `suffix`, and then a number.
fn import(existing: &mut Definitions, incoming: &Definitions, suffix: &str) -> Renames {
    let mut comparison = Comparison { incoming, existing, known_equal: HashSet::new() };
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
struct Comparison<'a> {
    incoming: &'a Definitions,
    existing: &'a Definitions,
    known_equal: NamePairs,
}

impl Comparison<'_> {
    fn are_equal(&mut self, incoming: &str, existing: &str) -> bool {
        let mut assumed = NamePairs::new();
        let are_equal = self.compare_named(incoming, existing, &mut assumed);
        self.known_equal.extend(assumed.into_iter().filter(|_| are_equal));
        are_equal
    }

    /// A pair that is already being compared is `assumed` to be equal, which ends a recursive type.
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
                left.len() == right.len()
                    && left
                        .iter()
                        .zip(right)
                        .all(|(left, right)| self.compare(left, right, assumed))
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

#[derive(Default)]
pub(super) struct Schemas {
    /// The document's `components.schemas`.
    pub(super) named: Definitions,
    /// The definitions of all inputs, named as if there were no outputs.
    inputs: Definitions,
    /// Maps the names in `inputs` to those in `named`.
    input_names: Renames,
    /// The schema of each type. It is generated only once, since a default such as a timestamp differs each time.
    generated: HashMap<TypeKey, Value>,
}

impl Schemas {
    /// Names the schemas of all types, so that an input gets the suffix `Input` only if an output has its name.
    ///
    /// Every input must pass through here before it goes to [`schema_of`](Self::schema_of).
    pub(super) fn assign_names(&mut self, types: impl Iterator<Item = Type>) {
        types.for_each(|used| drop(self.schema_of(used)));
        self.input_names = import(&mut self.named, &self.inputs, "Input");
    }

    /// The schema of a type, whose references lead to the document's components.
    pub(super) fn schema_of(&mut self, used: Type) -> Value {
        let schema = self.generated.entry(used.key()).or_insert_with(|| {
            let (schema, definitions) = used.schemas();
            let existing = if used.is_input { &mut self.inputs } else { &mut self.named };
            import(existing, &definitions, "").apply(schema)
        });
        if used.is_input { self.input_names.apply(schema.clone()) } else { schema.clone() }
    }

    pub(super) fn with_definitions(named: Definitions) -> Self {
        Self { named, ..Self::default() }
    }

    /// Adds a schema that has no Rust type, and returns a reference to it.
    pub(super) fn add_named(&mut self, name: &str, schema: Value) -> Value {
        let renames = import(&mut self.named, &Definitions::from([(name.into(), schema)]), "");
        json!({ "$ref": format!("{PREFIX}{}", renames.get(name)) })
    }

    /// The schema that the `$ref` of `schema` leads to.
    pub(super) fn target(&self, schema: &Value) -> Option<&Value> {
        self.named.get(schema["$ref"].as_str()?.strip_prefix(PREFIX)?)
    }

    /// The keywords of `schema`, with those of its target in place of its `$ref`.
    pub(super) fn resolved(&self, schema: &Value) -> Keywords {
        let chain = std::iter::successors(Some(schema), |link| self.target(link));
        let mut resolved = Keywords::new();
        for (name, value) in chain.take(self.named.len() + 1).cloned().flat_map(keywords) {
            resolved.entry(name).or_insert(value);
        }
        resolved.remove("$ref");
        resolved
    }

    /// `schema` and every schema that describes the same value through `$ref`, `allOf`, `anyOf` or `oneOf`.
    pub(super) fn parts<'a>(&'a self, schema: &'a Value) -> Vec<&'a Value> {
        let (mut parts, mut seen, mut pending) = (Vec::new(), HashSet::new(), vec![schema]);
        while let Some(part) = pending.pop() {
            if seen.insert(std::ptr::from_ref(part)) {
                let lists = ["allOf", "anyOf", "oneOf"].map(|keyword| part[keyword].as_array());
                pending.extend(lists.into_iter().flatten().flatten().chain(self.target(part)));
                parts.push(part);
            }
        }
        parts
    }

    /// Whether `schema` names one of these JSON types.
    pub(super) fn may_be(&self, schema: &Value, types: &[&str]) -> bool {
        self.parts(schema).into_iter().any(|part| match &part["type"] {
            Value::Array(names) => {
                names.iter().any(|name| types.iter().any(|sought| name == sought))
            }
            name => types.iter().any(|sought| name == sought),
        })
    }
}
