//! What went wrong and where, and how a second reading might do better.

use std::fmt;

use serde::de::{self, Expected, Unexpected};

use crate::message::{Rejection, RejectionKind};

/// serde tells whether a type takes a value only by trying, which uses up the try. So a refusal
/// ends the reading with a lesson, and it starts again. Lessons are about the program's types and
/// fields, so the input cannot raise their number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Lesson {
    /// For this option, blank is `None`.
    BlankIsNone(&'static str),
    /// In a list of these, a blank is no item.
    BlankIsNoItem(&'static str),
    /// In a list of these, commas stand between items.
    CommasSeparate(&'static str),
    /// `field.more` is a key of its own, and no part of this field.
    DotIsText(&'static str),
}

#[derive(Debug)]
pub(super) struct Error(Box<Details>);

#[derive(Debug, Default)]
pub(super) struct Details {
    cause: String,
    /// From the root, as in `.items[0].price`.
    path: String,
    /// A field that is missing at the path.
    missing: Option<&'static str>,
    /// A text where another type was expected, and its address.
    pub(super) untyped: Option<(String, usize)>,
    pub(super) is_about_bytes: bool,
    pub(super) is_about_dot: bool,
    pub(super) lesson: Option<Lesson>,
}

impl Error {
    #[cold]
    pub(super) fn new(cause: impl fmt::Display) -> Self {
        Self(Box::new(Details { cause: cause.to_string(), ..Details::default() }))
    }

    pub(super) fn with(mut self, change: impl FnOnce(&mut Details)) -> Self {
        change(&mut self.0);
        self
    }

    pub(super) fn details(&self) -> &Details {
        &self.0
    }

    #[cold]
    pub(super) fn in_field(self, name: &str) -> Self {
        self.with(|it| it.path.insert_str(0, &format!(".{name}")))
    }

    #[cold]
    pub(super) fn in_item(self, index: usize) -> Self {
        self.with(|it| it.path.insert_str(0, &format!("[{index}]")))
    }

    pub(super) fn has_place(&self) -> bool {
        !self.0.path.is_empty()
    }

    #[cold]
    pub(super) fn into_rejection(self, kind: RejectionKind, what: &str) -> Rejection {
        let Details { cause, path, missing, .. } = *self.0;
        Rejection::in_field(kind, what, path.strip_prefix('.').unwrap_or(&path), missing, cause)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.cause)
    }
}

impl std::error::Error for Error {}

impl de::Error for Error {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(cause)
    }

    fn missing_field(field: &'static str) -> Self {
        Self::new(format_args!("missing field `{field}`")).with(|it| it.missing = Some(field))
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::new(format_args!("invalid type: {found}, expected {expected}")).with(|it| match found
        {
            Unexpected::Str(text) => it.untyped = Some((text.to_owned(), text.as_ptr().addr())),
            other => it.is_about_bytes = matches!(other, Unexpected::Bytes(_)),
        })
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::new(format_args!("invalid value: {found}, expected {expected}"))
            .with(|it| it.is_about_bytes = matches!(found, Unexpected::Bytes(_)))
    }
}
