//! The error of deserializing a query or form, and the rejection that is made of it.

use std::cell::Cell;
use std::fmt;
use std::io::Write;

use percent_encoding::percent_decode_str;
use serde::de::{self, Expected, Unexpected};

use super::keys::{Names, is_number, steps};
use crate::matcher::path::query::{decode, split};
use crate::message::{Rejection, RejectionKind};

/// Replaces each byte of the decoded text that is not UTF-8. It is the ASCII control character SUB,
/// which is one byte long, so no offset changes.
pub(super) const INVALID_BYTE: char = '\x1A';

/// Added to the message of an error that may come from serde having buffered a value.
const BUFFERING_ADVICE: &str = "inside a tagged or untagged enum, serde takes every value for \
    text, so move the field into the outer struct, read it with an argument of its own, or give it \
    a `deserialize_with` that parses text";

/// The cause of the build error, or of the 500, for a type with a flattened member.
pub(super) const FLATTEN_CAUSE: &str = "a query or form cannot be read into a type that has \
    `#[serde(flatten)]`, since serde takes that member's numbers for text and drops its errors; \
    take the member as a second `Query` or `Form` argument, or move its fields into the outer struct";

thread_local! {
    /// How many errors this thread has created, and how many of them were for a missing field.
    static ERRORS_CREATED: Cell<(u64, u64)> = const { Cell::new((0, 0)) };
}

/// Returns how many errors `read` creates, and how many of them are for a missing field. An
/// untagged enum drops the error of each variant that it tries, so counting is the only way to see
/// them.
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
    /// Whether the path includes a name that the client chose, rather than one that the type
    /// declares.
    has_client_key: bool,
    kind: ErrorKind,
}

/// The kind of a [`FormError`]. It decides the message, and `probe.rs` and `key_splitter.rs` read
/// it to learn about a type.
#[derive(Debug)]
pub(super) enum ErrorKind {
    /// The cause says all that is needed.
    Plain,
    /// The type gave a message of its own, through `de::Error::custom`.
    Custom,
    /// This required field was not sent.
    MissingField(&'static str),
    /// A struct with `deny_unknown_fields` got a key that is none of these fields.
    UnknownField(Names),
    /// The type rejected a value that serde may have buffered, which makes a string of every
    /// number. For a string, this holds its text and its address, from which the key can be found.
    Buffered(Option<(String, usize)>),
    /// The type got a map, and takes none.
    Map,
    /// The type got a list, and takes none.
    List,
    /// The type rejected these bytes. A `KeySplitter` gives a type bytes, to discover its fields.
    Bytes(Vec<u8>),
    /// A key or value that is not valid in the form's charset.
    InvalidText,
    /// The type rejected a buffered [`CONFLICT_PLACEHOLDER`] or [`INVALID_PLACEHOLDER`]. serde does
    /// not say which.
    Placeholder,
    /// The type has a flattened member, which is the program's mistake.
    Flatten,
    /// The type is in an `Option`, and none of the keys is meant for it.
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
        Self(Box::new(ErrorDetails { cause, path, has_client_key: false, kind: ErrorKind::Plain }))
    }

    /// Creates an error whose message [`into_rejection`](Self::into_rejection) derives from its
    /// kind.
    #[cold]
    pub(super) fn of_kind(kind: ErrorKind) -> Self {
        Self::new("it cannot be read").with_kind(kind)
    }

    /// Creates the error for a key or value that is not valid in the form's charset.
    pub(super) fn invalid_text() -> Self {
        Self::of_kind(ErrorKind::InvalidText)
    }

    /// The required field that was not sent, if that is the cause.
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

    /// Marks the error as coming from a type that got its text directly, so it needs no advice
    /// about buffering.
    #[cold]
    pub(super) fn without_advice(self) -> Self {
        let is_invalid_text = matches!(self.0.kind, ErrorKind::InvalidText);
        if is_invalid_text { self } else { self.with_kind(ErrorKind::Plain) }
    }

    /// Marks the error for advice about buffering if it may be that of an untagged enum, which
    /// names no cause.
    pub(super) fn with_advice(self) -> Self {
        let gives_no_cause = matches!(self.0.kind, ErrorKind::Custom) && self.0.path.is_empty();
        if gives_no_cause { self.with_kind(ErrorKind::Buffered(None)) } else { self }
    }

    /// Prepends a field's name to the path.
    #[cold]
    pub(super) fn in_field(self, name: &str) -> Self {
        self.in_field_among(name, &[])
    }

    /// Prepends a field's name to the path, and notes whether it is one of the `declared` names.
    #[cold]
    pub(super) fn in_field_among(mut self, name: &str, declared: Names) -> Self {
        self.0.has_client_key |= !declared.contains(&name);
        self.0.path.insert_str(0, &format!(".{name:.500}").replace(INVALID_BYTE, "\u{FFFD}"));
        self
    }

    /// Prepends a position in a list to the path.
    #[cold]
    pub(super) fn in_item(mut self, index: usize) -> Self {
        self.0.path.insert_str(0, &format!("[{index}]"));
        self
    }

    /// Converts the error to a 400, or to a 500 for a flattened member. `input` is the whole query
    /// or form, and `charset` the name of the charset that it was sent in.
    #[cold]
    pub(super) fn into_rejection(
        self,
        rejection_kind: RejectionKind,
        input: &str,
        charset: &str,
    ) -> Rejection {
        let missing = self.missing_field_name();
        let ErrorDetails { mut cause, path, mut has_client_key, kind } = *self.0;
        let mut path = path.strip_prefix('.').unwrap_or(&path).to_owned();
        let pairs = split(input).map(|(key, value)| &input[key.start..value.end]);
        let mut invalid = pairs.filter(|pair| decode(pair).is_none()).peekable();
        let is_buffered = matches!(kind, ErrorKind::Buffered(_) | ErrorKind::Map | ErrorKind::List);
        let is_placeholder = matches!(kind, ErrorKind::Placeholder) && invalid.peek().is_some();
        if let ErrorKind::Flatten = kind {
            return Rejection::internal(FLATTEN_CAUSE);
        } else if matches!(kind, ErrorKind::InvalidText) || is_placeholder {
            cause = format!("it is not {charset}");
            // serde names no field for a value that it had buffered. A lone invalid pair must be
            // the one.
            if let ("", Some(pair), None) = (&*path, invalid.next(), invalid.next()) {
                let key = pair.split('=').next().unwrap_or(pair);
                (path, has_client_key) = (percent_decode_str(key).decode_utf8_lossy().into(), true);
            }
        } else if is_buffered {
            // A long message is cut at its end, so shorten the cause to leave room for the advice.
            cause = format!("{cause:.200}; {BUFFERING_ADVICE}");
            has_client_key = true;
        }
        if let ErrorKind::Buffered(Some((text, address))) = kind {
            path = find_buffered_path(input, &path, &text, address).unwrap_or(path);
        }
        let what = if rejection_kind == RejectionKind::Query { "query" } else { "form" };
        Rejection::bad_field(rejection_kind, what, &path, missing, cause)
            .hide_field_from_log(has_client_key)
    }
}

/// Finds the path of the buffered value `text` under the path `within`, since serde names no field
/// for it. A borrowed text is recognised by its address. A decoded one is found only if no other
/// key has the same text.
fn find_buffered_path(input: &str, within: &str, text: &str, address: usize) -> Option<String> {
    let field = within.split(['[', '.']).next()?;
    let pairs =
        || split(input).filter_map(|(key, value)| decode(&input[key]).zip(decode(&input[value])));
    let equal = || pairs().filter(|(key, value)| key.starts_with(field) && value == text);
    let sole = || equal().next().filter(|first| equal().all(|pair| pair.0 == first.0));
    let (key, _) = equal().find(|pair| pair.1.as_ptr().addr() == address).or_else(sole)?;
    let (name, rest) = key.split_at(key.find('[').unwrap_or(key.len()));
    Some(steps(rest).fold(name.to_owned(), |path, (name, _)| match name {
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

/// Given to a type, inside a newtype, in place of pairs that conflict, such as `a=1&a[b]=2`. serde
/// can buffer this placeholder, so the conflict is an error only if a field takes it.
pub(super) const CONFLICT_PLACEHOLDER: &[u8] = b"\xFE";
/// Like [`CONFLICT_PLACEHOLDER`], for a key or value that is not valid text.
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

    fn unknown_field(field: &str, expected: Names) -> Self {
        Self::new(de::value::Error::unknown_field(&format!("{field:.200}"), expected))
            .with_kind(ErrorKind::UnknownField(expected))
    }

    /// An empty variant gets the advice about buffering, since outside a buffer an `Option` would
    /// have been `None`.
    fn unknown_variant(variant: &str, expected: Names) -> Self {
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
