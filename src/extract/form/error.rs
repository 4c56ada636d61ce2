//! What went wrong, and where.

use std::cell::Cell;
use std::fmt;
use std::io::Write;

use percent_encoding::percent_decode_str;
use serde::de::{self, Expected, Unexpected};

use super::keys::{Names, is_number, steps};
use crate::matcher::path::query::{decode, split};
use crate::message::{Rejection, RejectionKind};

/// Stands for each byte of the decoded text that is not UTF-8. It is ASCII's "substitute".
pub(super) const INVALID_BYTE: char = '\x1A';

const ADVICE: &str = "inside a tagged or untagged enum, serde takes every value for text, so move \
    the field into the outer struct, read it with an argument of its own, or give it a \
    `deserialize_with` that parses text";

/// The cause of the build error, or of the 500, for a type with a flattened member.
pub(super) const FLATTEN_CAUSE: &str = "a query or form cannot be read into a type that has \
    `#[serde(flatten)]`, since serde takes that member's numbers for text and drops its errors; \
    take the member as a second `Query` or `Form` argument, or move its fields into the outer struct";

thread_local! {
    /// How many errors this thread has created, and how many of them were for a missing field.
    static CREATED: Cell<(u64, u64)> = const { Cell::new((0, 0)) };
}

/// Returns how many errors `read` creates, and how many of them are for a missing field. An untagged
/// enum drops the error of each variant that it tries, so counting is the only way to see them.
pub(super) fn count_errors(read: impl FnOnce()) -> (u64, u64) {
    CREATED.set((0, 0));
    read();
    CREATED.get()
}

pub(super) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub(super) struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    cause: String,
    /// From the root, as in `.items[0].price`.
    path: String,
    /// Whether a step of the path is a key that the type does not declare.
    quotes_a_key: bool,
    about: About,
}

/// What the type complained of.
#[derive(Debug)]
pub(super) enum About {
    /// Nothing that needs more words.
    Plain,
    /// It used words of its own.
    Custom,
    Missing(&'static str),
    /// A key that is none of these.
    Unknown(Names),
    /// A value that serde had put aside untyped. For a text: it, and its address.
    Untyped(Option<(String, usize)>),
    /// A map, where it takes none.
    Map,
    /// A list, where it takes none.
    List,
    Bytes(Vec<u8>),
    /// A key or value that is not valid in the form's charset.
    InvalidText,
    /// A buffered [`CLASH`] or [`INVALID_TEXT`]. serde does not say which.
    Placeholder,
    /// The type has a flattened member, which is the program's mistake.
    Flatten,
    /// The type is in an `Option`, and none of the keys is meant for it.
    Absent,
}

impl Error {
    #[cold]
    pub(super) fn new(cause: impl fmt::Display) -> Self {
        CREATED.set((CREATED.get().0 + 1, CREATED.get().1));
        // It may quote a huge value, so it is cut while it is written.
        let (mut start, path) = ([0; 500], String::new());
        let mut room = &mut start[..];
        let spare = write!(room, "{cause}").map_or(0, |()| room.len());
        let cause = start[..start.len() - spare].utf8_chunks().map(|it| it.valid()).collect();
        Self(Box::new(Details { cause, path, quotes_a_key: false, about: About::Plain }))
    }

    /// An error that [`into_rejection`](Self::into_rejection) finds the words for.
    #[cold]
    pub(super) fn of(about: About) -> Self {
        Self::new("it cannot be read").with(about)
    }

    /// The required field that was not sent, if that is the cause.
    pub(super) fn missing(&self) -> Option<&'static str> {
        if let About::Missing(field) = self.0.about { Some(field) } else { None }
    }

    pub(super) fn about(&self) -> &About {
        &self.0.about
    }

    fn with(mut self, about: About) -> Self {
        self.0.about = about;
        self
    }

    /// For an error of a type that was handed its text directly.
    #[cold]
    pub(super) fn typed(self) -> Self {
        if let About::InvalidText = self.0.about { self } else { self.with(About::Plain) }
    }

    /// For an error of a type that asks for any value. An untagged enum does, and gives no cause.
    pub(super) fn untyped(self) -> Self {
        let gives_no_cause = matches!(self.0.about, About::Custom) && self.0.path.is_empty();
        if gives_no_cause { self.with(About::Untyped(None)) } else { self }
    }

    #[cold]
    pub(super) fn in_field(self, name: &str) -> Self {
        self.in_field_among(name, &[])
    }

    #[cold]
    pub(super) fn in_field_among(mut self, name: &str, declared: Names) -> Self {
        self.0.quotes_a_key |= !declared.contains(&name);
        self.0.path.insert_str(0, &format!(".{name:.500}").replace(INVALID_BYTE, "\u{FFFD}"));
        self
    }

    #[cold]
    pub(super) fn in_item(mut self, index: usize) -> Self {
        self.0.path.insert_str(0, &format!("[{index}]"));
        self
    }

    #[cold]
    pub(super) fn into_rejection(
        self,
        kind: RejectionKind,
        input: &str,
        charset: &str,
    ) -> Rejection {
        let missing = self.missing();
        let Details { mut cause, path, mut quotes_a_key, about } = *self.0;
        let mut path = path.strip_prefix('.').unwrap_or(&path).to_owned();
        let pairs = split(input).map(|(key, value)| &input[key.start..value.end]);
        let mut invalid = pairs.filter(|pair| decode(pair).is_none()).peekable();
        let is_untyped = matches!(about, About::Untyped(_) | About::Map | About::List);
        let is_placeholder = matches!(about, About::Placeholder);
        if let About::Flatten = about {
            return Rejection::internal(FLATTEN_CAUSE);
        } else if matches!(about, About::InvalidText) || is_placeholder && invalid.peek().is_some()
        {
            cause = format!("it is not {charset}");
            // serde names no field for a value that it had buffered. A lone invalid pair must be the one.
            if let ("", Some(pair), None) = (&*path, invalid.next(), invalid.next()) {
                let key = pair.split('=').next().unwrap_or(pair);
                (path, quotes_a_key) = (percent_decode_str(key).decode_utf8_lossy().into(), true);
            }
        } else if is_untyped {
            // A long message is cut at its end, so shorten the cause to leave room for the advice.
            cause = format!("{cause:.200}; {ADVICE}");
            quotes_a_key = true;
        }
        if let About::Untyped(Some((text, address))) = about {
            path = path_of(input, &path, &text, address).unwrap_or(path);
        }
        let what = if kind == RejectionKind::Query { "query" } else { "form" };
        Rejection::in_field(kind, what, &path, missing, cause).quoting_a_key(quotes_a_key)
    }
}

/// serde blames no field for a text that it had put aside. A borrowed one is known by its address,
/// and a decoded one only if no other key has the same text.
fn path_of(input: &str, within: &str, text: &str, address: usize) -> Option<String> {
    let field = within.split(['[', '.']).next()?;
    let pairs =
        || split(input).filter_map(|(key, value)| decode(&input[key]).zip(decode(&input[value])));
    let equal = || pairs().filter(|(key, value)| key.starts_with(field) && value == text);
    let sole = || equal().next().filter(|first| equal().all(|it| it.0 == first.0));
    let (key, _) = equal().find(|it| it.1.as_ptr().addr() == address).or_else(sole)?;
    let (name, rest) = key.split_at(key.find('[').unwrap_or(key.len()));
    Some(steps(rest).fold(name.to_owned(), |path, (name, _)| match name {
        "" => path,
        _ if is_number(name) => path + "[" + name + "]",
        _ => path + "." + name,
    }))
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.cause)
    }
}

impl std::error::Error for Error {}

/// In a newtype, it stands for pairs that make no one value. serde can put that aside, so it is an
/// error only if a field takes it.
pub(super) const CLASH: &[u8] = b"\xFE";
/// Like [`CLASH`], for a key or value that is not valid text.
pub(super) const INVALID_TEXT: &[u8] = b"\xFD";
pub(super) const CLASH_CAUSE: &str =
    "it takes keys in brackets or a value of its own, but not both";

impl de::Error for Error {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(cause).with(About::Custom)
    }

    fn missing_field(field: &'static str) -> Self {
        CREATED.set((CREATED.get().0, CREATED.get().1 + 1));
        Self::new(de::value::Error::missing_field(field)).with(About::Missing(field))
    }

    fn unknown_field(field: &str, expected: Names) -> Self {
        Self::new(de::value::Error::unknown_field(&format!("{field:.200}"), expected))
            .with(About::Unknown(expected))
    }

    /// A blank would have been `None`, had the type been seen.
    fn unknown_variant(variant: &str, expected: Names) -> Self {
        let cause = de::value::Error::unknown_variant(&format!("{variant:.200}"), expected);
        Self::new(cause).with(if variant.is_empty() { About::Untyped(None) } else { About::Plain })
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let about = match found {
            Unexpected::Bytes(_) => return Self::invalid_value(found, expected),
            Unexpected::Str(text) => About::Untyped(Some((text.into(), text.as_ptr().addr()))),
            Unexpected::NewtypeStruct => return Self::new(CLASH_CAUSE).with(About::Placeholder),
            Unexpected::Seq => About::List,
            Unexpected::Map => About::Map,
            _ => About::Plain,
        };
        Self::new(format_args!("invalid type: {found}, expected {expected}")).with(about)
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let error = Self::new(format_args!("invalid value: {found}, expected {expected}"));
        match found {
            Unexpected::Bytes(CLASH) => Self::new(CLASH_CAUSE),
            Unexpected::Bytes(INVALID_TEXT) => Self::of(About::InvalidText),
            Unexpected::Bytes(bytes) => error.with(About::Bytes(bytes.into())),
            _ => error,
        }
    }
}
