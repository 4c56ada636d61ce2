//! Asking a type what it is. It is given no value, so the answer depends on the type alone.

use std::cell::Cell;
use std::iter::once;

use serde::de::value::SeqDeserializer;
use serde::de::{Deserialize, DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, Visitor};

use super::error::{Error, Result};
use super::keys::{Names, is_number, next_name};
use super::pairs::Text;
use super::value::{Value, one_more_wrapper};
use crate::extract::deserialize_methods::deserialize_methods;

/// What a type asks for, inside any options and newtypes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Kind {
    /// Nothing at all, or a value to skip.
    #[default]
    Nothing,
    Any,
    Text,
    /// A `bool` or a unit, which a bare key may stand for.
    Flag,
    Integer,
    Float,
    Enum(Names),
    /// A list of single values.
    List,
    /// A tuple, or a list of anything else.
    Rows,
    /// A struct or a map.
    Fields,
}

impl Kind {
    /// Whether steps after a field's name are meant for it. A dot is also usual in the keys of
    /// others, such as an image button's `q.x`, so it counts only where there is such a part.
    pub(super) fn takes_steps(self, rest: &str) -> bool {
        match self {
            _ if !rest.starts_with('.') => true,
            Self::Nothing | Self::Any | Self::Fields => true,
            Self::List | Self::Rows => is_number(next_name(rest)),
            Self::Enum(variants) => variants.contains(&next_name(rest)),
            Self::Text | Self::Flag | Self::Integer | Self::Float => false,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Shape {
    /// How many options are around the kind.
    pub(super) options: u8,
    pub(super) kind: Kind,
}

impl Shape {
    pub(super) fn of<'de, T: Deserialize<'de>>() -> Self {
        Self::ask(Question::Type, |spy| drop(T::deserialize(spy)))
    }

    fn ask(question: Question<'_>, ask: impl FnOnce(Spy<'_>)) -> Self {
        let answer = Cell::default();
        ask(Spy { question, answer: &answer, options: 0, wrappers: 0 });
        answer.get()
    }
}

/// What `T` asks for as the value of this key.
pub(super) fn kind_at<'de, T: Deserialize<'de>>(key: &str) -> Kind {
    Shape::ask(Question::Key(key), |spy| drop(T::deserialize(spy))).kind
}

#[derive(Clone, Copy)]
enum Question<'a> {
    Type,
    Item,
    Key(&'a str),
}

/// Notes how it is asked for a value, and gives none.
#[derive(Clone, Copy)]
struct Spy<'a> {
    question: Question<'a>,
    answer: &'a Cell<Shape>,
    options: u8,
    wrappers: u8,
}

impl Spy<'_> {
    fn note<'de, V: Visitor<'de>>(self, kind: Kind, visitor: V) -> Result<V::Value> {
        let Question::Key(key) = self.question else { return self.answer(kind) };
        let value =
            Shape::ask(Question::Type, |spy| drop(visitor.visit_map(OneKey(Some(key), spy))));
        self.answer(value.kind)
    }

    /// The recorder for the type inside a newtype, or with `options` as 1, inside an `Option`.
    fn inside_wrapper(self, options: u8) -> Result<Self> {
        let wrappers = one_more_wrapper(self.wrappers)?;
        Ok(Self { wrappers, options: self.options + options, ..self })
    }

    fn answer<T>(self, kind: Kind) -> Result<T> {
        self.answer.set(Shape { options: self.options, kind });
        Err(Error::new(""))
    }
}

/// A map of one key, with a spy for its value. serde's own panics at a value before its key.
struct OneKey<'a>(Option<&'a str>, Spy<'a>);

impl<'de> MapAccess<'de> for OneKey<'_> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.0.take().map(|it| seed.deserialize(Value::text(Text::Passing(it)))).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        seed.deserialize(self.1)
    }
}

impl IntoDeserializer<'_, Error> for Spy<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Spy<'_> {
    type Error = Error;

    deserialize_methods! { |self, visitor|
        deserialize_ignored_any() => self.note(Kind::Nothing, visitor);
        deserialize_any() => self.note(Kind::Any, visitor);
        deserialize_str() deserialize_string() deserialize_char() deserialize_identifier()
        deserialize_bytes() deserialize_byte_buf() => self.note(Kind::Text, visitor);
        deserialize_bool() deserialize_unit() deserialize_unit_struct(_: &str)
            => self.note(Kind::Flag, visitor);
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
            => self.note(Kind::Integer, visitor);
        deserialize_f32() deserialize_f64() => self.note(Kind::Float, visitor);
        deserialize_tuple(_: usize) deserialize_tuple_struct(_: &str, _: usize)
            => self.note(Kind::Rows, visitor);
        deserialize_map() deserialize_struct(_: &str, _: Names) => self.note(Kind::Fields, visitor);
        deserialize_option() => visitor.visit_some(self.inside_wrapper(1)?);
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self.inside_wrapper(0)?);
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, variants: Names, _: V) -> Result<V::Value> {
        // For an enum, a key names a variant. The type of the variant's data cannot be seen from here.
        let asks_for_key = matches!(self.question, Question::Key(_));
        self.answer(if asks_for_key { Kind::Any } else { Kind::Enum(variants) })
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Question::Type = self.question else { return self.answer(Kind::Rows) };
        let item = Shape::ask(Question::Item, |spy| {
            drop(visitor.visit_seq(SeqDeserializer::new(once(spy))))
        });
        let has_nested_items = matches!(item.kind, Kind::Rows | Kind::Fields);
        self.answer(if has_nested_items { Kind::Rows } else { Kind::List })
    }
}
