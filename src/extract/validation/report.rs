//! Flattens validator's tree of errors into a sorted list of bounded length.

use std::collections::BinaryHeap;

use validator::{ValidationErrors, ValidationErrorsKind};

use super::messages::message;
use super::names::ClientNames;
use crate::extract::header_name;
use crate::extract::type_probe::{ExpectedValue, PathStep, path_text};
use crate::message::{FieldError, MAX_FIELD_ERRORS, Rejection};

/// The key under which validator puts the errors of a rule about a whole struct.
const WHOLE_STRUCT_KEY: &str = "__all__";
/// The key under which validator puts the errors of a list that is not a field, such as the outermost value.
const BARE_LIST_KEY: &str = "_tmp_validator";

/// Makes the 422 for `errors`. `expected_at` probes the validated type, and `json_text` is the body if that type was
/// read from JSON. With `is_headers`, the fields are named as headers.
#[cold]
pub(in crate::extract) fn to_rejection(
    errors: &ValidationErrors,
    expected_at: fn(&[PathStep]) -> ExpectedValue,
    json_text: &[u8],
    is_headers: bool,
) -> Rejection {
    let mut report =
        Report { names: ClientNames::new(expected_at, json_text), first: BinaryHeap::new() };
    report.add_struct(&[], errors);
    let listed = Vec::from_iter(report.first.into_sorted_vec().into_iter().map(|broken| {
        let field = path_text(&broken.path);
        FieldError::new(
            if is_headers { header_name(&field) } else { field },
            broken.code,
            broken.message,
        )
    }));
    let omitted = count(errors) - listed.len();
    Rejection::listing_fields(listed, omitted)
}

fn count(errors: &ValidationErrors) -> usize {
    let counts = errors.errors().values().map(|kind| match kind {
        ValidationErrorsKind::Field(broken) => broken.len(),
        ValidationErrorsKind::Struct(inner) => count(inner),
        ValidationErrorsKind::List(items) => items.values().map(|item| count(item)).sum(),
    });
    counts.sum()
}

/// One broken rule. The derived order is that of the response: by path, and then by code.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct BrokenRule<'a> {
    path: Vec<PathStep>,
    code: &'a str,
    message: String,
}

/// Collects the errors that come first in the response's order. validator's hash maps yield them in a random one.
struct Report<'a> {
    names: ClientNames<'a>,
    /// At most `MAX_FIELD_ERRORS` errors, with the last of them on top.
    first: BinaryHeap<BrokenRule<'a>>,
}

impl<'a> Report<'a> {
    /// Adds the errors of the struct at `path`.
    fn add_struct(&mut self, path: &[PathStep], errors: &'a ValidationErrors) {
        let is_full = self.first.len() == MAX_FIELD_ERRORS;
        if is_full && self.first.peek().is_some_and(|last| *last.path < *path) {
            return;
        }
        for (key, kind) in errors.errors() {
            let step = self.field_name(path, key, kind).map(PathStep::Field);
            self.add_field(&[path, step.as_slice()].concat(), kind);
        }
    }

    /// Returns the name that validator's `key` adds to the path `parent`, if it adds one.
    fn field_name(
        &self,
        parent: &[PathStep],
        key: &str,
        kind: &ValidationErrorsKind,
    ) -> Option<String> {
        if [WHOLE_STRUCT_KEY, BARE_LIST_KEY].contains(&key) {
            return None;
        }
        let rust_name = key.strip_prefix("r#").unwrap_or(key);
        self.names.find(parent, rust_name).or_else(|| {
            // The client sends the fields of a flattened member as those of its parent.
            let is_flattened = !matches!(kind, ValidationErrorsKind::Field(_))
                && (self.names.expected_at)(parent) == ExpectedValue::Map;
            (!is_flattened).then(|| rust_name.into())
        })
    }

    /// Adds the errors of the field at `path`, or those of the values inside it.
    fn add_field(&mut self, path: &[PathStep], kind: &'a ValidationErrorsKind) {
        match kind {
            ValidationErrorsKind::Field(broken) => {
                for error in broken {
                    self.first.push(BrokenRule {
                        path: path.into(),
                        code: &error.code,
                        message: message(error),
                    });
                    if self.first.len() > MAX_FIELD_ERRORS {
                        self.first.pop();
                    }
                }
            }
            ValidationErrorsKind::Struct(inner) => self.add_struct(path, inner),
            ValidationErrorsKind::List(items) => {
                // For a map, validator gives a position in the map's own order, which means nothing to the client.
                let is_map = (self.names.expected_at)(path) == ExpectedValue::Map;
                for (&index, item) in items {
                    let step = if is_map { PathStep::MapValue } else { PathStep::Item(index) };
                    self.add_struct(&[path, &[step]].concat(), item);
                }
            }
        }
    }
}
