//! The error of deserializing a query or form, and its conversion to a `Rejection`.
//!
//! Several errors come from *buffering*. For an internally tagged or untagged enum, serde first
//! copies all the input into a buffer, and then reads the variant from that copy. Form values enter
//! the buffer as strings, so a `u32` field of such an enum rejects `n=1`.

use std::cell::Cell;
use std::fmt;
use std::io::Write;

use percent_encoding::percent_decode_str;
use serde::de::{self, Expected, Unexpected};

use super::keys::{DeclaredNames, is_number, nested_keys};
use crate::matcher::path::query::{decode, split};
use crate::message::{Rejection, RejectionKind};

/// The character that replaces each byte of the decoded text that is not UTF-8. The ASCII control
/// character SUB is used because it is one byte long, so offsets into the text stay valid.
pub(super) const INVALID_BYTE: char = '\x1A';

/// Advice that is added to an error's message if the cause may be that the field is inside a tagged
/// or untagged enum. There, serde treats every form value as a string, so a `u32` rejects `n=1`.
const BUFFERING_ADVICE: &str = "inside a tagged or untagged enum, serde takes every value for \
    text, so move the field into the outer struct, read it with an argument of its own, or give it \
    a `deserialize_with` that parses text";

/// The error message for a type that has a `#[serde(flatten)]` field. If the type is used in a
/// `Query` or `Form` argument, `Router::new` reports this message. If the type is first seen while
/// a request is being read, the message is logged and the response is a 500.
pub(super) const FLATTEN_CAUSE: &str = "a query or form cannot be read into a type that has \
    `#[serde(flatten)]`, since serde takes that member's numbers for text and drops its errors; \
    take the member as a second `Query` or `Form` argument, or move its fields into the outer struct";

thread_local! {
    /// How many errors this thread has created, and how many of them were for a missing field.
    static ERRORS_CREATED: Cell<(u64, u64)> = const { Cell::new((0, 0)) };
}

/// Calls `read`, and returns how many `FormError`s it created, and how many of those were for a
/// missing field. An untagged enum discards the error of each variant that it tries, so counting is
/// the only way to learn why its variants failed.
pub(super) fn count_errors(read: impl FnOnce()) -> (u64, u64) {
    ERRORS_CREATED.set((0, 0));
    read();
    ERRORS_CREATED.get()
}

pub(super) type Result<T> = std::result::Result<T, FormError>;

/// The error type of the form deserializer. It is boxed to keep each `Result` small.
#[derive(Debug)]
pub(super) struct FormError(Box<ErrorDetails>);

#[derive(Debug)]
struct ErrorDetails {
    cause: String,
    /// The path from the top level to the value that failed, such as `.items[0].price`.
    path: String,
    /// Whether `path` includes a name that the client chose, such as a map's key, rather than only
    /// field names that the type declares. Such a path is kept out of the log.
    path_has_client_text: bool,
    kind: ErrorKind,
}

/// The kind of a [`FormError`], which decides its message. `probe.rs` and `key_splitter.rs` also
/// give a type made-up input, and inspect the kind of the error to learn what the type expects.
#[derive(Debug)]
pub(super) enum ErrorKind {
    /// An error that needs no special handling. The text in `ErrorDetails::cause` is its whole
    /// message.
    Plain,
    /// The type gave a message of its own, through `de::Error::custom`.
    Custom,
    /// This required field was not sent.
    MissingField(&'static str),
    /// A struct with `deny_unknown_fields` got an unknown key. Holds the names of the struct's
    /// fields.
    UnknownField(DeclaredNames),
    /// A field inside a tagged or untagged enum rejected a string. This happens because serde
    /// copies such an enum's input into a buffer, where every form value is a string. So a `u32`
    /// field rejects `n=1`.
    ///
    /// serde's error does not name the field. This variant therefore holds the rejected string and
    /// its memory address, if they are known. `find_error_path_in_enum` uses them to find the
    /// `key=value` pair that the string came from.
    Buffered(Option<(String, usize)>),
    /// The type was given a map, but expects another kind of value.
    Map,
    /// The type was given a list, but expects another kind of value.
    List,
    /// The type rejected these bytes. `KeySplitter` gives each possible field name different bytes
    /// as its value, so the bytes in the error show which name is a real field.
    Bytes(Vec<u8>),
    /// A key or value that is not valid in the form's charset.
    InvalidText,
    /// A field inside a tagged or untagged enum read bad input. serde copies all of such an enum's
    /// input in advance, and bad input is replaced in that copy by [`CONFLICT_PLACEHOLDER`] or
    /// [`INVALID_PLACEHOLDER`]. serde's error does not say which of the two the field read.
    Placeholder,
    /// The type has a `#[serde(flatten)]` field, which is not supported. The response is a 500.
    Flatten,
    /// The target is an `Option<T>`, and the form has no key that `T` reads. `root::read` turns
    /// this error into `None`.
    Absent,
}

impl FormError {
    #[cold]
    pub(super) fn new(cause: impl fmt::Display) -> Self {
        ERRORS_CREATED.set((ERRORS_CREATED.get().0 + 1, ERRORS_CREATED.get().1));
        // The cause may quote a huge value, so write it into a fixed buffer, which cuts it short.
        let (mut start, path) = ([0; 500], String::new());
        let mut room = &mut start[..];
        let spare = write!(room, "{cause}").map_or(0, |()| room.len());
        let cause = start[..start.len() - spare].utf8_chunks().map(|chunk| chunk.valid()).collect();
        Self(Box::new(ErrorDetails {
            cause,
            path,
            path_has_client_text: false,
            kind: ErrorKind::Plain,
        }))
    }

    /// Creates an error of this `kind` with a generic message. If the error is later sent to the
    /// client, [`into_rejection`](Self::into_rejection) replaces that message with a specific one.
    #[cold]
    pub(super) fn of_kind(kind: ErrorKind) -> Self {
        Self::new("it cannot be read").with_kind(kind)
    }

    /// Creates the error for a key or value that is not valid in the form's charset.
    pub(super) fn invalid_text() -> Self {
        Self::of_kind(ErrorKind::InvalidText)
    }

    /// If this error is about a required field that was not sent, returns the name of that field.
    pub(super) fn missing_field_name(&self) -> Option<&'static str> {
        if let ErrorKind::MissingField(field) = self.0.kind { Some(field) } else { None }
    }

    pub(super) fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Makes sure that this error's message will not get [`BUFFERING_ADVICE`], the hint about
    /// tagged and untagged enums. Call this when the type read its text directly from the form,
    /// because such an enum then cannot be the cause.
    #[cold]
    pub(super) fn without_buffering_advice(self) -> Self {
        let is_invalid_text = matches!(self.0.kind, ErrorKind::InvalidText);
        if is_invalid_text { self } else { self.with_kind(ErrorKind::Plain) }
    }

    /// Adds [`BUFFERING_ADVICE`], the hint about tagged and untagged enums, to this error's message
    /// if the error appears to come from an untagged enum. Such an error has a custom message and
    /// names no field.
    pub(super) fn with_buffering_advice(self) -> Self {
        let gives_no_cause = matches!(self.0.kind, ErrorKind::Custom) && self.0.path.is_empty();
        if gives_no_cause { self.with_kind(ErrorKind::Buffered(None)) } else { self }
    }

    /// Prepends a field's name to the error's path, so that `.price` becomes `.item.price`.
    #[cold]
    pub(super) fn in_field(self, name: &str) -> Self {
        self.in_possibly_undeclared_field(name, &[])
    }

    /// Prepends a field's name to the error's path. If the name is not among the type's `declared`
    /// fields, the client chose it, and the path is marked to be kept out of the log.
    #[cold]
    pub(super) fn in_possibly_undeclared_field(
        mut self,
        name: &str,
        declared: DeclaredNames,
    ) -> Self {
        self.0.path_has_client_text |= !declared.contains(&name);
        self.0.path.insert_str(0, &format!(".{name:.500}").replace(INVALID_BYTE, "\u{FFFD}"));
        self
    }

    /// Prepends a list index to the error's path, so that `.price` becomes `[0].price`.
    #[cold]
    pub(super) fn in_item(mut self, index: usize) -> Self {
        self.0.path.insert_str(0, &format!("[{index}]"));
        self
    }

    /// Converts the error to a 400, or to a 500 if the type has a `#[serde(flatten)]` field.
    /// `input` is the whole query or form, and `charset` is the name of the charset that it was
    /// sent in.
    #[cold]
    pub(super) fn into_rejection(
        self,
        rejection_kind: RejectionKind,
        input: &str,
        charset: &str,
    ) -> Rejection {
        let missing = self.missing_field_name();
        let ErrorDetails { mut cause, path, mut path_has_client_text, kind } = *self.0;
        let mut path = path.strip_prefix('.').unwrap_or(&path).to_owned();
        let pairs = split(input).map(|(key, value)| &input[key.start..value.end]);
        let mut invalid = pairs.filter(|pair| decode(pair).is_none()).peekable();
        let is_buffered = matches!(kind, ErrorKind::Buffered(_) | ErrorKind::Map | ErrorKind::List);
        let is_placeholder = matches!(kind, ErrorKind::Placeholder) && invalid.peek().is_some();
        if let ErrorKind::Flatten = kind {
            return Rejection::internal(FLATTEN_CAUSE);
        } else if matches!(kind, ErrorKind::InvalidText) || is_placeholder {
            cause = format!("it is not {charset}");
            // serde does not name the field for a value inside a tagged or untagged enum. If only
            // one pair of the form is invalid text, that pair must be the cause, so name its key.
            if let ("", Some(pair), None) = (&*path, invalid.next(), invalid.next()) {
                let key = pair.split('=').next().unwrap_or(pair);
                (path, path_has_client_text) =
                    (percent_decode_str(key).decode_utf8_lossy().into(), true);
            }
        } else if is_buffered {
            // A long message is cut at its end, so shorten the cause to leave room for the advice.
            cause = format!("{cause:.200}; {BUFFERING_ADVICE}");
            path_has_client_text = true;
        }
        if let ErrorKind::Buffered(Some((text, address))) = kind {
            path = find_error_path_in_enum(input, &path, &text, address).unwrap_or(path);
        }
        let what = if rejection_kind == RejectionKind::Query { "query" } else { "form" };
        Rejection::bad_field(rejection_kind, what, &path, missing, cause)
            .hide_field_from_log(path_has_client_text)
    }
}

/// Finds the path, such as `filter.age`, of a field that rejected the value `text` inside a tagged
/// or untagged enum. serde reports only the path of the enum itself, which is passed as `within`.
/// So this searches `input` for the `key=value` pair that `text` came from.
///
/// If `text` was borrowed from `input`, its memory `address` identifies the pair. If it was
/// percent-decoded into a copy, the pair is found only if no other key has the same value.
fn find_error_path_in_enum(
    input: &str,
    within: &str,
    text: &str,
    address: usize,
) -> Option<String> {
    let field = within.split(['[', '.']).next()?;
    let pairs =
        || split(input).filter_map(|(key, value)| decode(&input[key]).zip(decode(&input[value])));
    let equal = || pairs().filter(|(key, value)| key.starts_with(field) && value == text);
    let sole = || equal().next().filter(|first| equal().all(|pair| pair.0 == first.0));
    let (key, _) = equal().find(|pair| pair.1.as_ptr().addr() == address).or_else(sole)?;
    let (name, rest) = key.split_at(key.find('[').unwrap_or(key.len()));
    Some(nested_keys(rest).fold(name.to_owned(), |path, (name, _)| match name {
        "" => path,
        _ if is_number(name) => path + "[" + name + "]",
        _ => path + "." + name,
    }))
}

impl fmt::Display for FormError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.cause)
    }
}

impl std::error::Error for FormError {}

/// Replaces the value of a key that was sent both with a plain value and with nested keys, as in
/// `a=1&a[b]=2`. It is used when serde copies all the input of a tagged or untagged enum in
/// advance. Failing during that copy would be wrong, since the enum might have no field `a`. If the
/// enum does have that field, the field rejects this placeholder, because it is passed wrapped in a
/// newtype.
pub(super) const CONFLICT_PLACEHOLDER: &[u8] = b"\xFE";
/// A value that stands in for a key or value that is not valid text, such as `a=%FF`. Like
/// [`CONFLICT_PLACEHOLDER`], it causes an error only if a field reads it.
pub(super) const INVALID_PLACEHOLDER: &[u8] = b"\xFD";
pub(super) const CONFLICT_CAUSE: &str =
    "it takes keys in brackets or a value of its own, but not both";

impl de::Error for FormError {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(cause).with_kind(ErrorKind::Custom)
    }

    fn missing_field(field: &'static str) -> Self {
        ERRORS_CREATED.set((ERRORS_CREATED.get().0, ERRORS_CREATED.get().1 + 1));
        Self::new(de::value::Error::missing_field(field)).with_kind(ErrorKind::MissingField(field))
    }

    fn unknown_field(field: &str, expected: DeclaredNames) -> Self {
        Self::new(de::value::Error::unknown_field(&format!("{field:.200}"), expected))
            .with_kind(ErrorKind::UnknownField(expected))
    }

    /// Creates the error for an unknown variant name. If the name is empty, as in `sort=`, the
    /// message also gets [`BUFFERING_ADVICE`], the hint about tagged and untagged enums. An
    /// `Option<Sort>` normally reads an empty value as `None`, and fails on it only when it is
    /// inside such an enum.
    fn unknown_variant(variant: &str, expected: DeclaredNames) -> Self {
        let cause = de::value::Error::unknown_variant(&format!("{variant:.200}"), expected);
        let kind = if variant.is_empty() { ErrorKind::Buffered(None) } else { ErrorKind::Plain };
        Self::new(cause).with_kind(kind)
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let kind = match found {
            Unexpected::Bytes(_) => return Self::invalid_value(found, expected),
            Unexpected::Str(text) => ErrorKind::Buffered(Some((text.into(), text.as_ptr().addr()))),
            Unexpected::NewtypeStruct => {
                return Self::new(CONFLICT_CAUSE).with_kind(ErrorKind::Placeholder);
            }
            Unexpected::Seq => ErrorKind::List,
            Unexpected::Map => ErrorKind::Map,
            _ => ErrorKind::Plain,
        };
        Self::new(format_args!("invalid type: {found}, expected {expected}")).with_kind(kind)
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let error = Self::new(format_args!("invalid value: {found}, expected {expected}"));
        match found {
            Unexpected::Bytes(CONFLICT_PLACEHOLDER) => Self::new(CONFLICT_CAUSE),
            Unexpected::Bytes(INVALID_PLACEHOLDER) => Self::invalid_text(),
            Unexpected::Bytes(bytes) => error.with_kind(ErrorKind::Bytes(bytes.into())),
            _ => error,
        }
    }
}
