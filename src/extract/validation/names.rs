//! Finds the name under which a client sends a field, since validator reports only the field's name in Rust.
//!
//! serde's `rename_all` attribute is not visible at run time, but a struct does list the field names that the attribute
//! produced. So the Rust name `tag_list` is converted to each style that `rename_all` offers (`tagList`, `tag-list` and
//! so on), and the spelling that is in the struct's list is chosen.
//!
//! The list does not always settle the spelling. A struct with a `#[serde(flatten)]` field lists no names, and a field
//! with an `alias` can be listed in two spellings. In those cases, the spelling that the client sent is chosen.

use std::cmp::Reverse;
use std::ops::Deref;

use serde_json::Value;

use crate::extract::type_probe::{ExpectedValue, PathStep};

/// The made-up field names that validator uses for a rule about a whole struct, and for a list that is not in a
/// struct's field, such as the `Vec` in `Valid<Json<Vec<Item>>>`.
const PSEUDO_FIELDS: [&str; 2] = ["__all__", "_tmp_validator"];

/// Translates the Rust names of a validated type's fields to the names that the client sends, such as `tagList` for
/// `tag_list`.
pub(in crate::extract) struct ClientFieldNames<'a> {
    /// Returns what the validated type expects at a path such as `items[0]`: a struct with certain field names, a map,
    /// or something else.
    pub(in crate::extract) expected_at: fn(&[PathStep]) -> ExpectedValue,
    /// The JSON, form or query that the client sent, or else `null`. It is parsed on first use, since most types never
    /// need it.
    pub(in crate::extract) sent: &'a dyn Deref<Target = Value>,
}

impl ClientFieldNames<'_> {
    /// Returns the name that the client uses for the field `rust_name` of the struct at the path `parent`. Returns
    /// `None` if the field has no name in the client's input, as is the case for a `#[serde(flatten)]` field.
    ///
    /// `is_nested` is `true` if the validation errors belong to a struct or list inside the field, and not to the field
    /// itself.
    pub(super) fn find(
        &self,
        parent: &[PathStep],
        rust_name: &str,
        is_nested: bool,
    ) -> Option<String> {
        if PSEUDO_FIELDS.contains(&rust_name) {
            return None;
        }
        let rust_name = rust_name.strip_prefix("r#").unwrap_or(rust_name);
        let expected = (self.expected_at)(parent);
        let is_sent = |name: &String| self.sent_value_at(parent).get(name).is_some();
        let mut in_use = Vec::from(spellings(rust_name));
        in_use.retain(|name| match expected {
            ExpectedValue::Struct(declared) => declared.contains(&name.as_str()),
            ExpectedValue::Map | ExpectedValue::Unknown => is_sent(name),
        });
        // Several spellings of the name might match. One of them could be only an alias, so first prefer a spelling
        // that the client sent. One could also belong to another field: in upper case, a field `ab` is spelled `AB`,
        // which is also the Pascal case of `a_b`. So next prefer the longest spelling, and then the first.
        let has_choice = in_use.iter().any(|name| *name != in_use[0]);
        let rank = |name: &String| (has_choice && !is_sent(name), Reverse(name.len()));
        in_use.into_iter().min_by_key(rank).or_else(|| {
            let has_name = match expected {
                // No spelling matched, so the field has its own `#[serde(rename)]`. That name cannot be discovered, so
                // the Rust name is used.
                ExpectedValue::Struct(_) => true,
                // A struct with a `#[serde(flatten)]` field looks like a map. The client sends the members of the
                // flattened field directly in the parent, so the flattened field itself has no name.
                ExpectedValue::Map => !is_nested,
                // If the client sent a string or a list where the struct is, the struct is `#[serde(transparent)]`. Its
                // only field then has no name in the input.
                ExpectedValue::Unknown => {
                    matches!(self.sent_value_at(parent), Value::Object(_) | Value::Null)
                }
            };
            has_name.then(|| rust_name.into())
        })
    }

    /// Returns the value that the client sent at `path`, or `null`.
    fn sent_value_at(&self, path: &[PathStep]) -> &Value {
        path.iter().fold(&**self.sent, |json, step| match step {
            PathStep::Field(name) => &json[name],
            PathStep::Item(index) => &json[index],
            PathStep::MapValue => &Value::Null,
        })
    }
}

/// Writes a field's name in each style of serde's `rename_all`.
fn spellings(snake: &str) -> [String; 6] {
    let pascal = String::from_iter(
        snake.split('_').map(|word| with_first_letter(word, char::to_ascii_uppercase)),
    );
    let camel = with_first_letter(&pascal, char::to_ascii_lowercase);
    let upper = snake.to_ascii_uppercase();
    let upper_kebab = upper.replace('_', "-");
    [snake.into(), snake.replace('_', "-"), camel, pascal, upper, upper_kebab]
}

fn with_first_letter(word: &str, change: fn(&char) -> char) -> String {
    let mut letters = word.chars();
    letters.next().iter().map(change).chain(letters).collect()
}
