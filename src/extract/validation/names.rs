//! Finds the name under which a client sends a field, since validator reports only the field's name in Rust.
//!
//! serde's `rename_all` attribute is not visible at run time, but the field names that it produced are. So the Rust
//! name `tag_list` is written in each style that `rename_all` offers (`tagList`, `tag-list` and so on), and the
//! spelling that the struct lists is chosen. A struct with a `#[serde(flatten)]` field lists no names, so for it the
//! spelling is looked up among the keys of the request's JSON.

use std::cell::OnceCell;
use std::cmp::Reverse;

use serde_json::Value;

use crate::extract::type_probe::{ExpectedValue, PathStep};

/// Translates the Rust names of a validated type's fields to the names that the client sends, such as `tagList` for
/// `tag_list`.
pub(super) struct ClientNames<'a> {
    /// Says what the input's type expects at a path.
    pub(super) expected_at: fn(&[PathStep]) -> ExpectedValue,
    /// The request's body if the input is JSON, and otherwise nothing.
    json_text: &'a [u8],
    /// The parsed `json_text`, which most types never need.
    json: OnceCell<Value>,
}

impl<'a> ClientNames<'a> {
    pub(super) fn new(expected_at: fn(&[PathStep]) -> ExpectedValue, json_text: &'a [u8]) -> Self {
        Self { expected_at, json_text, json: OnceCell::new() }
    }

    /// Returns the client's name for the field `rust_name` of the struct at `parent`. Returns `None` if the field has
    /// a `rename` of its own, or is flattened.
    pub(super) fn find(&self, parent: &[PathStep], rust_name: &str) -> Option<String> {
        let expected = (self.expected_at)(parent);
        let is_used = |name: &String| match expected {
            ExpectedValue::Struct(declared) => declared.contains(&name.as_str()),
            ExpectedValue::Map | ExpectedValue::Unknown => self.sent_at(parent).get(name).is_some(),
        };
        // Two spellings may be in use: `a_b` is also spelt `AB`, which may be the name of another field, `ab`. Prefer
        // the longest spelling, and then the one that `spellings` lists first.
        spellings(rust_name).into_iter().filter(is_used).min_by_key(|name| Reverse(name.len()))
    }

    /// Returns the JSON that the client sent at `path`, or `null`.
    fn sent_at(&self, path: &[PathStep]) -> &Value {
        let root =
            self.json.get_or_init(|| serde_json::from_slice(self.json_text).unwrap_or_default());
        path.iter().fold(root, |json, step| match step {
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
