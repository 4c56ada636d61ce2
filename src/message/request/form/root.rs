//! The whole query or form, where it is decided which keys are taken apart.

use std::cell::Cell;
use std::collections::HashSet;

use serde::de::value::{BytesDeserializer, MapDeserializer, StrDeserializer};
use serde::de::{Deserialize, DeserializeSeed, Deserializer, MapAccess, Visitor};
use serde::forward_to_deserialize_any;
use smallvec::SmallVec;

use super::error::{Error, Lesson};
use super::group::{Entry, are_steps, gather};
use super::pairs::Pair;
use super::scalar::Scalar;
use super::value::{Fields, Value, explain_untyped};

/// What becomes of a key with brackets when the target lists no fields.
#[derive(Clone, Copy)]
pub(super) enum Keys<'a> {
    Whole,
    Apart,
    /// These keys are taken apart.
    Chosen {
        apart: &'a HashSet<&'a str>,
        rest: Rest,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rest {
    Whole,
    /// Whole, after a [`WithStray`] key.
    WithStray,
    BothWays,
}

#[derive(Clone, Copy)]
pub(super) struct Root<'a, 'de> {
    pub(super) pairs: &'a [Pair<'de>],
    pub(super) lessons: &'a [Lesson],
    pub(super) keys: Keys<'a>,
    /// Set if the target asked for a map, as a struct with a flattened member does too.
    pub(super) is_map: &'a Cell<bool>,
}

type Entries<'a, 'de> = SmallVec<[Entry<'a, 'de>; 8]>;

/// What stands before a key's brackets.
pub(super) fn base(key: &str) -> Option<&str> {
    key.split_once('[').map(|it| it.0).filter(|it| are_steps(&key[it.len()..]).unwrap_or(false))
}

impl<'a, 'de> Root<'a, 'de> {
    pub(super) fn read<T: Deserialize<'de>>(self) -> Result<T, Error> {
        T::deserialize(self).or_else(|error| self.learn(error))
    }

    pub(super) fn learn<T: Deserialize<'de>>(self, mut error: Error) -> Result<T, Error> {
        let mut lessons = Vec::new();
        while let Some(lesson) = error.details().lesson.filter(|it| !lessons.contains(it)) {
            lessons.push(lesson);
            match T::deserialize(Root { lessons: &lessons, ..self }) {
                Ok(value) => return Ok(value),
                Err(next) => error = next,
            }
        }
        Err(error)
    }

    fn map_entries(self) -> Entries<'a, 'de> {
        let mut entries = Entries::new();
        for pair in self.pairs {
            let (is_whole, is_apart) = match self.keys {
                Keys::Whole => (true, false),
                Keys::Apart => (false, true),
                Keys::Chosen { apart, rest } => {
                    let is_chosen = apart.contains(&*pair.key);
                    (!is_chosen, is_chosen || rest == Rest::BothWays)
                }
            };
            let base = is_apart.then(|| base(&pair.key)).flatten();
            entries.extend((is_whole || base.is_none()).then(|| Entry::new(pair, pair.key.len())));
            entries.extend(base.map(|base| Entry::new(pair, base.len())));
        }
        gather(&mut entries);
        entries
    }

    /// How much of a key names a field. A key that is a field as it stands is never taken apart.
    #[inline]
    fn field_len(self, key: &str, fields: &'static [&'static str]) -> Result<usize, Error> {
        if !key.bytes().any(|byte| matches!(byte, b'[' | b'.')) || fields.contains(&key) {
            return Ok(key.len());
        }
        let mut longest = None;
        for &field in fields {
            if let Some(rest) = key.strip_prefix(field)
                && !(rest.starts_with('.') && self.lessons.contains(&Lesson::DotIsText(field)))
                && are_steps(rest).map_err(|error| error.in_field(field))?
            {
                longest = longest.max(Some(field.len()));
            }
        }
        Ok(longest.unwrap_or(key.len()))
    }
}

impl<'de> Deserializer<'de> for Root<'_, 'de> {
    type Error = Error;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit_struct tuple
        tuple_struct enum identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let entries = self.map_entries();
        let rest = Fields::new(&entries, self.lessons, &[]);
        let read = match self.keys {
            Keys::Chosen { rest: Rest::WithStray, .. } => {
                visitor.visit_map(WithStray { rest, keys_read: 0 })
            }
            _ => visitor.visit_map(rest),
        };
        read.map_err(|error| explain_untyped(error, &entries))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.is_map.set(true);
        self.deserialize_any(visitor)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let mut entries = Entries::new();
        for pair in self.pairs {
            entries.push(Entry::new(pair, self.field_len(&pair.key, fields)?));
        }
        gather(&mut entries);
        visitor.visit_map(Fields::new(&entries, self.lessons, fields))
    }

    /// The pairs as they came.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let entries = Vec::from_iter(self.pairs.iter().map(|it| Entry::new(it, it.key.len())));
        let tuples = entries.iter().map(|entry| {
            (
                Scalar(entry.name()),
                Value { entries: std::slice::from_ref(entry), lessons: self.lessons },
            )
        });
        visitor.visit_seq(MapDeserializer::new(tuples))
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.pairs.first() {
            Some(pair) => Err(Error::new("no field is expected").in_field(&pair.key)),
            None => visitor.visit_unit(),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.pairs.is_empty() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }
}

/// A map that begins with an unknown key, whose value is bytes that are no text.
struct WithStray<M> {
    rest: M,
    keys_read: usize,
}

impl<'de, M: MapAccess<'de, Error = Error>> MapAccess<'de> for WithStray<M> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        self.keys_read += 1;
        match self.keys_read {
            1 => seed.deserialize(StrDeserializer::new("\0")).map(Some),
            _ => self.rest.next_key_seed(seed),
        }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
        match self.keys_read {
            1 => seed.deserialize(BytesDeserializer::new(b"\xFF")),
            _ => self.rest.next_value_seed(seed),
        }
    }
}
