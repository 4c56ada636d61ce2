//! What went wrong, and where.

use std::fmt;
use std::io::Write;

use percent_encoding::percent_decode;
use serde::de::{self, Expected, Unexpected};

use super::keys::{is_number, steps};
use super::shape::Names;
use crate::message::{Rejection, RejectionKind};
use crate::path::query::{decode, split};

const ADVICE: &str = "inside `#[serde(flatten)]` or a tagged or untagged enum, serde takes every value \
    for text, so move the field into the outer struct, read each struct with a call of its own, or \
    give the field a `deserialize_with` that parses text";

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
    Bytes(Vec<u8>),
}

impl Error {
    #[cold]
    pub(super) fn new(cause: impl fmt::Display) -> Self {
        // It may quote a huge value, so it is cut while it is written.
        let (mut start, path) = ([0; 500], String::new());
        let mut room = &mut start[..];
        let spare = write!(room, "{cause}").map_or(0, |()| room.len());
        let cause = start[..start.len() - spare].utf8_chunks().map(|it| it.valid()).collect();
        Self(Box::new(Details { cause, path, quotes_a_key: false, about: About::Plain }))
    }

    /// Names the first pair of the form that is not UTF-8.
    #[cold]
    pub(super) fn not_utf_8(form: &[u8]) -> Self {
        let mut pairs = form.split(|&it| it == b'&');
        let pair = pairs.find(|it| percent_decode(it).decode_utf8().is_err()).unwrap_or_default();
        let key = pair.split(|&it| it == b'=').next().unwrap_or_default();
        let key = Vec::from_iter(percent_decode(key).take(500));
        Self::new("it is not UTF-8").in_field(&String::from_utf8_lossy(&key))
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
        self.with(About::Plain)
    }

    /// For an error of a type that asks for any value. An untagged enum does, and gives no cause.
    pub(super) fn untyped(self) -> Self {
        match self.0.about {
            About::Custom if self.0.path.is_empty() => self.with(About::Untyped(None)),
            _ => self,
        }
    }

    #[cold]
    pub(super) fn in_field(self, name: &str) -> Self {
        self.in_field_among(name, &[])
    }

    #[cold]
    pub(super) fn in_field_among(mut self, name: &str, declared: Names) -> Self {
        self.0.quotes_a_key |= !declared.contains(&name);
        self.0.path.insert_str(0, &format!(".{name:.500}"));
        self
    }

    #[cold]
    pub(super) fn in_item(mut self, index: usize) -> Self {
        self.0.path.insert_str(0, &format!("[{index}]"));
        self
    }

    #[cold]
    pub(super) fn into_rejection(self, kind: RejectionKind, what: &str, input: &str) -> Rejection {
        let Details { mut cause, path, mut quotes_a_key, about } = *self.0;
        let (mut path, mut missing) = (path.strip_prefix('.').unwrap_or(&path).to_owned(), None);
        match if let About::Map = about { About::Untyped(None) } else { about } {
            About::Missing(field) => missing = Some(field),
            About::Untyped(text) => {
                // A message is cut at its end, and a long value must not push the advice out.
                cause = format!("{cause:.200}; {ADVICE}");
                quotes_a_key = true;
                path = text.and_then(|(text, at)| path_of(input, &path, &text, at)).unwrap_or(path);
            }
            _ => {}
        }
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
pub(super) const CLASH_CAUSE: &str =
    "it takes keys in brackets or a value of its own, but not both";

impl de::Error for Error {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        // In a flattened member, these words are the only sign of an untagged enum.
        let error = Self::new(cause);
        let is_untagged = error.0.cause.starts_with("data did not match any variant of untagged");
        error.with(if is_untagged { About::Untyped(None) } else { About::Custom })
    }

    fn missing_field(field: &'static str) -> Self {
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
            Unexpected::NewtypeStruct => return Self::new(CLASH_CAUSE),
            Unexpected::Seq => About::Untyped(None),
            Unexpected::Map => About::Map,
            _ => About::Plain,
        };
        Self::new(format_args!("invalid type: {found}, expected {expected}")).with(about)
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let error = Self::new(format_args!("invalid value: {found}, expected {expected}"));
        match found {
            Unexpected::Bytes(CLASH) => Self::new(CLASH_CAUSE),
            Unexpected::Bytes(bytes) => error.with(About::Bytes(bytes.into())),
            _ => error,
        }
    }
}
