//! Describes the `Valid` argument, and warns if a schema states a rule, such as `minimum: 1`, that the server does not
//! enforce.
//!
//! The rule `minimum: 1` might come from the type `NonZeroU32`, which deserialization enforces. It might also come from
//! an attribute, which only `Valid` enforces. The schema looks the same in both cases. So this file tests each rule by
//! deserializing a value that breaks it. If that succeeds, the rule is not enforced.

use std::collections::BTreeSet;

use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Doc;
use super::json::{child_values, children};
use crate::extract::type_probe::{PathStep, field_accepts_value, path_text};
use crate::table::short_type_name;

/// The keywords that state a bound, a length or a pattern.
const RULE_KEYWORDS: [&str; 9] = [
    "minimum",
    "maximum",
    "exclusiveMinimum",
    "exclusiveMaximum",
    "minLength",
    "maxLength",
    "minItems",
    "maxItems",
    "pattern",
];

impl Doc {
    /// Turns the description of an argument `A` into the description of `Valid<A>`. This adds the 422 response. It also
    /// turns off the warning that the schema's rules, such as `minimum`, are not enforced, because `Valid` enforces
    /// them.
    #[cfg(feature = "validate")]
    pub(super) fn with_validation(self) -> Self {
        let sample = crate::Rejection::invalid_fields([crate::FieldError::new(
            "field",
            "range",
            "must be at least 1",
        )]);
        let doc = self.wrap_draft_edits(|draft, inner| {
            draft.is_inside_valid_argument = true;
            inner.apply(draft);
            draft.is_inside_valid_argument = false;
        });
        doc.rejection(sample.with_message("A field breaks one of its rules."))
    }

    /// Logs a warning if the schema of `T` has rules, such as `minimum` or `pattern`, that deserializing a `T` does not
    /// enforce. There is no warning if the argument is wrapped in `Valid`, which enforces them.
    pub(super) fn warn_of_unenforced_rules<T: JsonSchema + DeserializeOwned>(self) -> Self {
        self.with_draft_edit(|draft| {
            if draft.is_inside_valid_argument {
                return;
            }
            let root = schemars::schema_for!(T).to_value();
            let mut search = UnenforcedRuleSearch {
                root_schema: &root,
                field_accepts_value: field_accepts_value::<T>,
                followed_refs: BTreeSet::new(),
                unenforced_rules: Vec::new(),
            };
            search.visit(&root, &[]);
            if !search.unenforced_rules.is_empty() {
                draft.warn(format!(
                    "the schema of `{}` states rules that nothing enforces: {}; wrap the argument in `typed::Valid` \
                     (feature `validate`), and write each rule as `#[validate(..)]` in place of `#[schemars(..)]`",
                    short_type_name(std::any::type_name::<T>()),
                    search.unenforced_rules.join(", ")
                ));
            }
        })
    }
}

/// Walks the JSON schema of one type, and collects the rules, such as `minimum` or `pattern`, that deserializing the
/// type does not enforce.
struct UnenforcedRuleSearch<'a> {
    root_schema: &'a Value,
    field_accepts_value: fn(&[PathStep], Value) -> Option<bool>,
    /// The `$ref`s that have been followed. Each is followed once, since a type may contain itself.
    followed_refs: BTreeSet<&'a str>,
    unenforced_rules: Vec<String>,
}

impl<'a> UnenforcedRuleSearch<'a> {
    fn visit(&mut self, schema: &'a Value, path: &[PathStep]) {
        for keyword in RULE_KEYWORDS.into_iter().filter(|keyword| schema.get(keyword).is_some()) {
            let is_accepted = value_violating_rule(schema, keyword)
                .and_then(|sample| (self.field_accepts_value)(path, sample));
            if is_accepted.unwrap_or_else(|| !is_rule_implied_by_rust_type(schema, keyword)) {
                self.unenforced_rules
                    .push(format!("`{keyword}` of `{}`", path_text(path)).replace(" of ``", ""));
            }
        }
        let reference =
            schema["$ref"].as_str().filter(|reference| self.followed_refs.insert(reference));
        let target = reference.and_then(|reference| {
            self.root_schema
                .pointer(&percent_decode_str(reference.strip_prefix('#')?).decode_utf8_lossy())
        });
        for part in ["allOf", "anyOf", "oneOf"]
            .into_iter()
            .flat_map(|list| child_values(&schema[list]))
            .chain(target)
        {
            self.visit(part, path);
        }
        for (step, child) in children(schema) {
            self.visit(child, &[path, &[step]].concat());
        }
    }
}

/// Returns a value that breaks the rule `keyword` of `schema`, if one is easy to make.
fn value_violating_rule(schema: &Value, keyword: &str) -> Option<Value> {
    let bound = &schema[keyword];
    let moved = |by: i8| match bound.as_i64() {
        Some(integer) => Some(json!(integer.checked_add(by.into())?)),
        None => Some(json!(bound.as_f64()? + f64::from(by))),
    };
    match keyword {
        "minimum" => moved(-1),
        "maximum" => moved(1),
        "exclusiveMinimum" | "exclusiveMaximum" => Some(bound.clone()),
        "minLength" => Some(json!("")),
        "maxLength" => {
            Some(json!("a".repeat(bound.as_u64().filter(|&len| len < 1 << 16)? as usize + 1)))
        }
        "minItems" => Some(json!([])),
        // A NUL, a space and a line break, which a realistic pattern is unlikely to match.
        "pattern" => Some(json!("\0 \n")),
        _ => None,
    }
}

/// Returns `true` if the rule `keyword` looks as if schemars derived it from the Rust type itself, such as
/// `maximum: 255` for a `u8`. Deserialization enforces such a rule. This is only a guess. It is used when the rule
/// cannot be tested by deserializing a sample value, for example for a field inside an enum.
fn is_rule_implied_by_rust_type(schema: &Value, keyword: &str) -> bool {
    let is_among = |bounds: [i64; 4]| bounds.iter().any(|bound| schema[keyword] == *bound);
    match keyword {
        "minimum" => is_among([0, 1, i8::MIN.into(), i16::MIN.into()]),
        "maximum" => is_among([i8::MAX.into(), u8::MAX.into(), i16::MAX.into(), u16::MAX.into()]),
        "minLength" | "maxLength" => schema["minLength"] == 1 && schema["maxLength"] == 1,
        "minItems" | "maxItems" => schema["minItems"] == schema["maxItems"] || schema[keyword] == 0,
        _ => false,
    }
}
