//! Flattens validator's tree of errors into a sorted list of bounded length.

use std::any::Any;
use std::borrow::Cow;
use std::collections::BinaryHeap;
use std::panic::resume_unwind;

use validator::{ValidationErrors, ValidationErrorsKind};

use super::messages::message;
use super::names::ClientFieldNames;
use crate::extract::header_name;
use crate::extract::type_probe::{ExpectedValue, PathStep, path_text};
use crate::message::{FieldError, MAX_FIELD_ERRORS, Rejection};

/// Handles a panic that was caught during validation. If the `validator` crate panicked because of an invalid value,
/// returns a 422. Any other panic is resumed.
///
/// When a rule fails, validator converts the invalid value to JSON and unwraps the result. That panics for a `u128`
/// above `u64::MAX`, and the errors found so far are lost. This panic can be recognized only by its message, which
/// quotes a serde_json error at line 0. An error from parsing JSON would have a real line number.
#[cold]
pub(in crate::extract) fn panic_to_rejection(panic: Box<dyn Any + Send>) -> Rejection {
    if !panic.downcast_ref::<String>().is_some_and(|text| text.ends_with("line: 0, column: 0)")) {
        resume_unwind(panic);
    }
    Rejection::invalid_fields([FieldError::new("", "invalid", "a field breaks one of its rules")])
}

/// Creates the 422 for `errors`. With `is_headers`, a field `x_api_key` is reported as `x-api-key`.
#[cold]
pub(in crate::extract) fn to_rejection(
    errors: &ValidationErrors,
    names: ClientFieldNames<'_>,
    is_headers: bool,
) -> Rejection {
    let mut report =
        ErrorCollector { names, kept_errors: BinaryHeap::new(), path_has_client_text: false };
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
        .hide_field_from_log(report.path_has_client_text)
}

fn count_errors(errors: &ValidationErrors) -> usize {
    let counts = errors.errors().values().map(|kind| match kind {
        ValidationErrorsKind::Field(broken) => broken.len(),
        ValidationErrorsKind::Struct(inner) => count_errors(inner),
        ValidationErrorsKind::List(items) => items.values().map(|item| count_errors(item)).sum(),
    });
    counts.sum()
}

/// One validation rule that a field failed. The derived `Ord` sorts by path and then by code, which is the order in
/// which the response lists the errors.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct BrokenRule<'a> {
    path: Vec<PathStep>,
    code: &'a str,
    message: String,
}

/// Collects the first `MAX_FIELD_ERRORS` errors in sorted order. validator stores errors in hash maps, so without
/// sorting, the same request could get a different response each time.
struct ErrorCollector<'a> {
    names: ClientFieldNames<'a>,
    /// The errors to report: of those seen so far, the `MAX_FIELD_ERRORS` that come first in sorted order. This is a
    /// max-heap, so when it has too many errors, popping removes the one that comes last.
    kept_errors: BinaryHeap<BrokenRule<'a>>,
    /// Whether any error has a field name that was built at run time, and is not a string literal. A hand-written
    /// `Validate` might use a map's key as the name. The client chose that key, so it must be kept out of the log.
    path_has_client_text: bool,
}

impl<'a> ErrorCollector<'a> {
    /// Adds the errors of the struct at `path`.
    fn add_struct(&mut self, path: &[PathStep], errors: &'a ValidationErrors) {
        let is_full = self.kept_errors.len() == MAX_FIELD_ERRORS;
        if is_full && self.kept_errors.peek().is_some_and(|last| *last.path < *path) {
            return;
        }
        for (key, kind) in errors.errors() {
            self.path_has_client_text |= matches!(key, Cow::Owned(_));
            let is_nested = !matches!(kind, ValidationErrorsKind::Field(_));
            let step = self.names.find(path, key, is_nested).map(PathStep::Field);
            self.add_field(&[path, step.as_slice()].concat(), kind);
        }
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
