//! Finds the name under which a client sends a field, since validator reports only the field's name in Rust.
//!
//! serde's `rename_all` attribute is not visible at run time, but the field names that it produced are. So the Rust
//! name `tag_list` is written in each style that `rename_all` offers (`tagList`, `tag-list` and so on), and the
//! spelling that the struct lists is chosen. Where that does not decide, the keys that the client sent do. A struct
//! with a `#[serde(flatten)]` field lists no names, and a field with an `alias` may be listed in two spellings.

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
    /// Says what the input's type expects at a path.
    pub(in crate::extract) expected_at: fn(&[PathStep]) -> ExpectedValue,
    /// The JSON, form or query that the client sent, or else `null`. It is parsed on first use, since most types never
    /// need it.
    pub(in crate::extract) sent: &'a dyn Deref<Target = Value>,
}

impl ClientFieldNames<'_> {
    /// Returns the client's name for the field `rust_name` of the struct at `parent`, or `None` if the field has no
    /// name in the client's input. `is_nested` says that the errors are those of a struct or list inside the field.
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
        // Several spellings may be in use. One may be an alias, so prefer a spelling that was sent. One may belong to
        // another field, since `a_b` and `ab` are both spelt `AB`, so next prefer the longest and then the first.
        let has_choice = in_use.iter().any(|name| *name != in_use[0]);
        let rank = |name: &String| (has_choice && !is_sent(name), Reverse(name.len()));
        in_use.into_iter().min_by_key(rank).or_else(|| {
            let has_name = match expected {
                // The field has a `rename` of its own, which cannot be found.
                ExpectedValue::Struct(_) => true,
                // The client sends the fields of a `#[serde(flatten)]` field as those of its parent.
                ExpectedValue::Map => !is_nested,
                // The client sends a `#[serde(transparent)]` struct as its one field, such as a string or a list.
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
