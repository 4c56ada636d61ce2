//! [`FieldError`], and the rejection that lists several of them.

use std::fmt;

use super::rejection::{RejectionText, to_bounded_line};
use super::{Rejection, RejectionKind};

/// The most errors that one rejection lists. A client could otherwise get a response far larger than its request.
pub(crate) const MAX_FIELD_ERRORS: usize = 100;

/// A validation error: one field of a request breaks one rule. A 422 rejection lists these errors in
/// [`Rejection::field_errors`].
///
/// ```
/// use tower_trie::{FieldError, Rejection};
///
/// let taken = Rejection::invalid_fields([FieldError::new("email", "taken", "is already taken")]);
/// assert_eq!(taken.status(), 422);
/// assert_eq!(taken.to_string(), "email: is already taken");
/// assert_eq!(taken.field_errors()[0].code(), "taken");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldError {
    field: String,
    code: String,
    detail: String,
}

impl FieldError {
    /// Creates an error. In each of the three arguments, control characters are escaped and the text is truncated to
    /// 500 characters.
    pub fn new(
        field: impl fmt::Display,
        code: impl fmt::Display,
        detail: impl fmt::Display,
    ) -> Self {
        Self {
            field: to_bounded_line(field),
            code: to_bounded_line(code),
            detail: to_bounded_line(detail),
        }
    }

    /// The field's path, such as `lineItems[0].unitCount`. It is empty for a rule about the whole input.
    pub fn field(&self) -> &str {
        &self.field
    }

    /// The machine-readable name of the broken rule, such as `length`, `range` or `email`.
    pub fn code(&self) -> &str {
        &self.code
    }

    /// The message for people, such as "must be at least 1". It does not name the field.
    pub fn detail(&self) -> &str {
        &self.detail
    }
}

/// Writes the field and the detail, as in `age: must be at least 18`.
impl fmt::Display for FieldError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = if self.field.is_empty() { "" } else { ": " };
        write!(f, "{}{separator}{}", self.field, self.detail)
    }
}

/// The data that is attached to a rejection which lists field errors.
struct FieldErrorList {
    listed: Vec<FieldError>,
    omitted_count: usize,
}

impl Rejection {
    /// Creates a 422 that lists the first 100 of `errors`, and counts the rest. See [`FieldError`] for an example.
    ///
    /// The rejection's message is the listed errors, joined with semicolons. The rejection's [`field`](Self::field) is
    /// the field of the first error.
    pub fn invalid_fields(errors: impl IntoIterator<Item = FieldError>) -> Self {
        let mut errors = errors.into_iter().fuse();
        let listed = Vec::from_iter(errors.by_ref().take(MAX_FIELD_ERRORS));
        Self::with_truncated_field_errors(listed, errors.count())
    }

    /// Like `invalid_fields`, but the caller has already shortened the list. `omitted` is the number of errors that the
    /// caller left out.
    pub(crate) fn with_truncated_field_errors(listed: Vec<FieldError>, omitted: usize) -> Self {
        let mut parts = Vec::from_iter(listed.iter().map(FieldError::to_string));
        parts.extend((omitted > 0).then(|| format!("and {omitted} more")));
        // The message is not cut at 500 characters, so that a plain-text response names every listed field.
        let mut rejection =
            Self::with_text(RejectionKind::Validation, RejectionText::Line(parts.join("; ")));
        if let Some(first) = listed.first().filter(|first| !first.field.is_empty()) {
            rejection = rejection.with_field(&first.field);
        }
        rejection.with_data(FieldErrorList { listed, omitted_count: omitted })
    }

    /// Returns the validation errors that this rejection lists. The list is empty unless the rejection came from
    /// `Valid` or from [`invalid_fields`](Self::invalid_fields).
    pub fn field_errors(&self) -> &[FieldError] {
        self.data().map_or(&[], |list: &FieldErrorList| &list.listed)
    }

    /// How many errors were left out of [`field_errors`](Self::field_errors), which holds at most 100.
    pub fn omitted_field_errors(&self) -> usize {
        self.data().map_or(0, |list: &FieldErrorList| list.omitted_count)
    }
}
