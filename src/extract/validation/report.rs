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
/// The made-up field name under which the `validator` crate reports the errors of a list that is not in a struct's
/// field, such as the `Vec` in `Valid<Json<Vec<Item>>>`. It is left out of the paths in the response.
const BARE_LIST_KEY: &str = "_tmp_validator";

/// Creates the 422 response for `errors`. `expected_at` looks up the field names of the validated type, and `json_text`
/// is the request's body if that type was read from JSON. With `is_headers`, a field `x_api_key` is reported as
/// `x-api-key`.
#[cold]
pub(in crate::extract) fn to_rejection(
    errors: &ValidationErrors,
    expected_at: fn(&[PathStep]) -> ExpectedValue,
    json_text: &[u8],
    is_headers: bool,
) -> Rejection {
    let mut report = ErrorCollector {
        names: ClientNames::new(expected_at, json_text),
        kept_errors: BinaryHeap::new(),
    };
    report.add_struct(&[], errors);
    let listed = Vec::from_iter(report.kept_errors.into_sorted_vec().into_iter().map(|broken| {
        let field = path_text(&broken.path);
        FieldError::new(
            if is_headers { header_name(&field) } else { field },
            broken.code,
            broken.message,
        )
    }));
    let omitted = count_errors(errors) - listed.len();
    Rejection::with_truncated_field_errors(listed, omitted)
}

fn count_errors(errors: &ValidationErrors) -> usize {
    let counts = errors.errors().values().map(|kind| match kind {
        ValidationErrorsKind::Field(broken) => broken.len(),
        ValidationErrorsKind::Struct(inner) => count_errors(inner),
        ValidationErrorsKind::List(items) => items.values().map(|item| count_errors(item)).sum(),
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

/// Collects the first `MAX_FIELD_ERRORS` errors in sorted order. validator stores errors in hash maps, so without
/// sorting, the same request could get a different response each time.
struct ErrorCollector<'a> {
    names: ClientNames<'a>,
    /// The errors that sort first so far, at most `MAX_FIELD_ERRORS` of them. The top of the heap sorts last, and is
    /// dropped when there are too many.
    kept_errors: BinaryHeap<BrokenRule<'a>>,
}

impl<'a> ErrorCollector<'a> {
    /// Adds the errors of the struct at `path`.
    fn add_struct(&mut self, path: &[PathStep], errors: &'a ValidationErrors) {
        let is_full = self.kept_errors.len() == MAX_FIELD_ERRORS;
        if is_full && self.kept_errors.peek().is_some_and(|last| *last.path < *path) {
            return;
        }
        for (key, kind) in errors.errors() {
            let step = self.field_name(path, key, kind).map(PathStep::Field);
            self.add_field(&[path, step.as_slice()].concat(), kind);
        }
    }

    /// Returns the client's name for the field that validator calls `key`, in the struct at `parent`. Returns `None` if
    /// the key adds nothing to an error's path: it is one of validator's made-up keys, or a `#[serde(flatten)]` field.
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
            // A `#[serde(flatten)]` field has no name in the request, since its own fields are sent as part of the
            // parent struct. So leave its name out of the path.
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
                    self.kept_errors.push(BrokenRule {
                        path: path.into(),
                        code: &error.code,
                        message: message(error),
                    });
                    if self.kept_errors.len() > MAX_FIELD_ERRORS {
                        self.kept_errors.pop();
                    }
                }
            }
            ValidationErrorsKind::Struct(inner) => self.add_struct(path, inner),
            ValidationErrorsKind::List(items) => {
                // validator identifies a map's entry by its position in the map's iteration order, which means nothing
                // to the client. So the path shows `*` for it, as in `prices.*.amount`.
                let is_map = (self.names.expected_at)(path) == ExpectedValue::Map;
                for (&index, item) in items {
                    let step = if is_map { PathStep::MapValue } else { PathStep::Item(index) };
                    self.add_struct(&[path, &[step]].concat(), item);
                }
            }
        }
    }
}
