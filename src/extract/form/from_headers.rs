//! Deserializes a struct from a request's headers or cookies.
//!
//! Each field is looked up by its name, so other headers and cookies are never read. A field's text is deserialized
//! as a query's value is.

use std::str::from_utf8;

use http::HeaderMap;
use serde::de::value::{MapAccessDeserializer, SeqDeserializer, StrDeserializer, UnitDeserializer};
use serde::de::{Deserialize, DeserializeOwned, DeserializeSeed, Deserializer, MapAccess};
use serde::forward_to_deserialize_any;
use smallvec::SmallVec;

use super::error::FormError;
use super::pairs::Text;
use super::type_kind::{TypeInfo, TypeKind};
use super::value::Value;
use crate::extract::deserialize_methods::deserialize_methods;
use crate::extract::type_probe::{ExpectedValue, expected_at};
use crate::matcher::condition::media::split_outside_quotes;
use crate::message::{Rejection, RejectionKind};

const NOT_A_STRUCT: &str = "headers and cookies can be read only into a struct with named fields and no `#[serde(flatten)]`";
const INVALID_VALUE: &str = "has an invalid value";

/// The values that were sent for one field, in order.
type SentValues<'a> = SmallVec<[&'a [u8]; 2]>;

/// Returns the reason why no headers or cookies can be read into `T`, if there is one.
pub(crate) fn unreadable_headers_cause<T: DeserializeOwned>() -> Option<&'static str> {
    field_names::<T>().is_none().then_some(NOT_A_STRUCT)
}

/// Returns the names of the fields of `T` in the order of their declaration, or `None` if `T` is no struct.
pub(crate) fn field_names<T: DeserializeOwned>() -> Option<&'static [&'static str]> {
    if let ExpectedValue::Struct(names) = expected_at::<T>(&[]) { Some(names) } else { None }
}

/// Returns the name of the header that a field stands for: `x-api-key` for `x_api_key`.
pub(crate) fn header_name(field: &str) -> String {
    header_name_bytes(field).map(char::from).collect()
}

fn header_name_bytes(field: &str) -> impl Iterator<Item = u8> {
    field.bytes().map(|byte| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() })
}

/// Deserializes the headers that `T` names. An `Option` is `None` if none of them was sent.
pub(in crate::extract) fn read_headers<T: DeserializeOwned>(
    headers: &HeaderMap,
) -> Result<T, Rejection> {
    let names = field_names::<T>().ok_or_else(|| Rejection::internal(NOT_A_STRUCT))?;
    // A field and its alias may stand for one header. serde would call that a duplicate, so offer only the first.
    let is_first = |field: &&str| {
        let mut earlier = names.iter().take_while(|name| *name != field);
        !earlier.any(|name| header_name_bytes(name).eq(header_name_bytes(field)))
    };
    let fields = names.iter().copied().filter(is_first).map(|field| {
        let lines =
            headers.iter().filter(|(name, _)| header_name_bytes(field).eq(name.as_str().bytes()));
        (field, lines.map(|(_, value)| value.as_bytes().trim_ascii()).collect())
    });
    read_struct(fields).map_err(|error| error.into_rejection(RejectionKind::Header, header_name))
}

/// Deserializes the cookies that `T` names. An `Option` is `None` if none of them was sent.
#[cfg(feature = "cookies")]
pub(in crate::extract) fn read_cookies<T: DeserializeOwned>(
    headers: &HeaderMap,
) -> Result<T, Rejection> {
    let names = field_names::<T>().ok_or_else(|| Rejection::internal(NOT_A_STRUCT))?;
    let lines = headers.get_all(http::header::COOKIE).iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    let parse = |pair| cookie::Cookie::parse_encoded(from_utf8(pair).ok()?).ok();
    let cookies = Vec::from_iter(pairs.map(|pair| parse(pair).ok_or(pair)));
    let fields = names.iter().map(|&field| {
        let first = cookies.iter().find_map(|parsed| match parsed {
            Ok(cookie) => (cookie.name() == field).then(|| cookie.value().as_bytes()),
            // A malformed cookie matters only if a field takes it. A byte that is not UTF-8 makes that field fail.
            Err(pair) => {
                let after_name = pair.trim_ascii().strip_prefix(field.as_bytes())?;
                after_name.trim_ascii().starts_with(b"=").then_some(&b"\xFF"[..])
            }
        });
        (field, first.into_iter().collect())
    });
    read_struct(fields).map_err(|error| error.into_rejection(RejectionKind::Cookie, str::to_owned))
}

/// The field that could not be read, if it is known, and what is wrong with it.
///
/// serde's own message is dropped, because it may quote the value, which is often a secret.
struct FieldFailure(Option<&'static str>, &'static str);

impl FieldFailure {
    /// `sent_name` turns a field's name into that of its header or cookie.
    fn into_rejection(self, kind: RejectionKind, sent_name: fn(&str) -> String) -> Rejection {
        let Self(field, problem) = self;
        match field.map(sent_name) {
            Some(name) => {
                Rejection::of(kind, format_args!("the {kind} `{name}` {problem}")).with_field(name)
            }
            None => Rejection::of(kind, format_args!("the {kind}s do not fit their type")),
        }
    }
}

fn read_struct<'a, T: DeserializeOwned>(
    fields: impl Iterator<Item = (&'static str, SentValues<'a>)>,
) -> Result<T, FieldFailure> {
    let mut remaining = fields.filter(|(_, values)| !values.is_empty()).peekable();
    if remaining.peek().is_none() && TypeInfo::of::<T>().option_depth > 0 {
        return T::deserialize(UnitDeserializer::<FormError>::new())
            .or(Err(FieldFailure(None, INVALID_VALUE)));
    }
    let mut access = SentFields { remaining, current: ("", SentValues::new()), failure: None };
    let value = T::deserialize(InsideWrappers(MapAccessDeserializer::new(&mut access)));
    value.map_err(|error| {
        access.failure.unwrap_or(FieldFailure(error.missing_field_name(), "is missing"))
    })
}

/// Implements serde's `MapAccess` over the fields for which something was sent.
struct SentFields<'a, I> {
    remaining: I,
    /// The field whose name the visitor has been given.
    current: (&'static str, SentValues<'a>),
    failure: Option<FieldFailure>,
}

impl<'de, I> SentFields<'de, I> {
    /// Passes the current field's values to `read`, and records its failure.
    fn read_value<T>(
        &mut self,
        read: impl FnOnce(&[&'de [u8]]) -> Result<T, &'static str>,
    ) -> Result<T, FormError> {
        read(&self.current.1).map_err(|problem| {
            self.failure = Some(FieldFailure(Some(self.current.0), problem));
            FormError::new(problem)
        })
    }
}

/// Wraps the bytes of one value for the query's deserializer, which rejects them if they are not UTF-8.
fn text_value(bytes: &[u8]) -> Value<'_, '_> {
    Value::text(from_utf8(bytes).map_or(Text::InvalidValue, Text::Borrowed))
}

fn only_value<'de>(values: &[&'de [u8]]) -> Result<Value<'de, 'de>, &'static str> {
    if let [only] = values { Ok(text_value(only)) } else { Err("is given more than once") }
}

impl<'de, I: Iterator<Item = (&'static str, SentValues<'de>)>> MapAccess<'de>
    for SentFields<'de, I>
{
    type Error = FormError;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, FormError> {
        let Some(next) = self.remaining.next() else { return Ok(None) };
        self.current = next;
        seed.deserialize(StrDeserializer::new(self.current.0)).map(Some)
    }

    fn next_value<V: Deserialize<'de>>(&mut self) -> Result<V, FormError> {
        self.read_value(|values| {
            let value = if matches!(TypeInfo::of::<V>().kind, TypeKind::List | TypeKind::NestedList)
            {
                let items = values.iter().flat_map(|line| split_outside_quotes(line, b',', true));
                V::deserialize(InsideWrappers(SeqDeserializer::new(items.map(text_value))))
            } else {
                only_value(values)?.read()
            };
            value.or(Err(INVALID_VALUE))
        })
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, FormError> {
        self.read_value(|values| seed.deserialize(only_value(values)?).or(Err(INVALID_VALUE)))
    }
}

/// Gives a struct's or a list's deserializer to the type inside any options and newtypes.
struct InsideWrappers<D>(D);

impl<'de, D: Deserializer<'de, Error = FormError>> Deserializer<'de> for InsideWrappers<D> {
    type Error = FormError;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }

    deserialize_methods! { |self, visitor|
        deserialize_any() => self.0.deserialize_any(visitor);
        deserialize_option() => visitor.visit_some(self);
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self);
    }
}
