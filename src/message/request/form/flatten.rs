//! Structs with a `#[serde(flatten)]` member.
//!
//! serde reads one as a map, so it lists no fields. It takes its own fields by their types, and puts
//! all other pairs aside, untyped, for its members. Small probes find out which keys are which.

use std::collections::HashSet;

use serde::de::value::StrDeserializer;
use serde::de::{Deserialize, DeserializeSeed, Deserializer, MapAccess, Visitor};
use serde::forward_to_deserialize_any;

use super::error::Error;
use super::root::{Keys, Rest, Root, base};

pub(super) fn read<'de, T: Deserialize<'de>>(root: Root<'_, 'de>) -> Result<T, Error> {
    let is_own = |key: &str| probe::<T>(Some(key)) == Some(Asked::Typed);
    let keys = root.pairs.iter().map(|pair| &*pair.key);
    let apart: HashSet<_> =
        keys.filter(|key| base(key).is_some_and(is_own) && !is_own(key)).collect();
    let chosen = |rest| Root { keys: Keys::Chosen { apart: &apart, rest }, ..root }.read::<T>();
    // A member that is a map takes every key, so it must not be offered one twice.
    let takes_every_key = chosen(Rest::WithStray).is_err_and(|it| it.details().is_about_bytes);
    chosen(if takes_every_key { Rest::Whole } else { Rest::BothWays })
}

/// A struct asks for its keys as identifiers, and a map as its key type.
pub(super) fn is_struct<'de, T: Deserialize<'de>>() -> bool {
    probe::<T>(None) == Some(Asked::Identifier)
}

#[derive(Clone, Copy, PartialEq)]
enum Asked {
    Identifier,
    Typed,
    Untyped,
}

/// Notes how it is asked for a value, and gives none.
struct Spy<'a>(&'a mut Option<Asked>);

impl Spy<'_> {
    fn note<T>(self, asked: Asked) -> Result<T, Error> {
        *self.0 = Some(asked);
        Err(Error::new(""))
    }
}

macro_rules! note {
    ($asked:ident: $($method:ident($($type:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(self, $(_: $type,)* _: V) -> Result<V::Value, Error> {
            self.note(Asked::$asked)
        }
    )*};
}

impl<'de> Deserializer<'de> for Spy<'_> {
    type Error = Error;

    note!(Identifier: deserialize_identifier());
    note!(Untyped: deserialize_any());
    note! {
        Typed: deserialize_option() deserialize_seq() deserialize_map() deserialize_tuple(usize)
        deserialize_newtype_struct(&str) deserialize_tuple_struct(&str, usize)
        deserialize_struct(&str, &[&str])
    }
    // No key with brackets is meant for a field of one value.
    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        enum ignored_any
    }
}

/// How `T` asks for the value of `key`, or with none, for a key.
fn probe<'de, T: Deserialize<'de>>(key: Option<&str>) -> Option<Asked> {
    struct One<'a>(Option<&'a str>, Option<Asked>);

    impl<'de> MapAccess<'de> for One<'_> {
        type Error = Error;

        fn next_key_seed<K: DeserializeSeed<'de>>(
            &mut self,
            seed: K,
        ) -> Result<Option<K::Value>, Error> {
            match self.0 {
                Some(key) => seed.deserialize(StrDeserializer::new(key)).map(Some),
                None => seed.deserialize(Spy(&mut self.1)).map(Some),
            }
        }

        fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
            seed.deserialize(Spy(&mut self.1))
        }
    }

    let mut one = One(key, None);
    drop(T::deserialize(Unwrapping(&mut one)));
    one.1
}

/// Shows a map through any option or newtype around it, as the root does.
struct Unwrapping<M>(M);

impl<'de, M: MapAccess<'de, Error = Error>> Deserializer<'de> for Unwrapping<M> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_map(self.0)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        seq tuple tuple_struct map struct enum identifier ignored_any
    }
}
