//! All the parameters, as one value, a list or a map.

use std::cell::Cell;

use serde::de::{Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::error::Error;
use super::one::{Declared, One};
use crate::extract::deserialize_methods::deserialize_methods;

/// To a type that asks for any value, a lone parameter is its text, as under axum. One that takes no
/// text, such as a tagged enum, gets it by name.
#[inline]
pub(super) fn read<'a, T: Deserialize<'a>>(
    params: &[Declared<'a>],
    shows_absent: bool,
) -> Result<T, Error> {
    let asked_for_any = Cell::new(false);
    let all = |asked_for_any| All { params, asked_for_any, shows_absent };
    T::deserialize(all(Some(&asked_for_any))).or_else(|error| match asked_for_any.get() {
        true => T::deserialize(all(None)).map_err(|by_name| match by_name {
            Error::Type(_) => error,
            _ => by_name,
        }),
        false => Err(error),
    })
}

/// Deserializes all the parameters of a request.
struct All<'s, 'de> {
    params: &'s [Declared<'de>],
    /// With a cell, a lone parameter may be given as any value, and the cell says that it was.
    asked_for_any: Option<&'s Cell<bool>>,
    /// A map has the parameters with no value too, to see whether the type asks for them.
    shows_absent: bool,
}

impl<'de> All<'_, 'de> {
    fn only<T>(self, read: impl FnOnce(One<'de>) -> Result<T, Error>) -> Result<T, Error> {
        match self.params {
            [only] => read(One::new(*only)).map_err(|error| error.naming(only.0)),
            _ => Err(Error::Shape("it takes exactly one; use a tuple or a struct".into())),
        }
    }
}

macro_rules! forward_to_only {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.only(|param| param.$method(visitor))
        }
    )*};
}

impl<'de> Deserializer<'de> for All<'_, 'de> {
    type Error = Error;

    forward_to_only! {
        deserialize_bool deserialize_char deserialize_f32 deserialize_f64 deserialize_option
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
        deserialize_str deserialize_string deserialize_bytes deserialize_byte_buf
        deserialize_identifier
    }

    deserialize_methods! { |self, visitor|
        deserialize_ignored_any() => self.deserialize_any(visitor);
        deserialize_unit() deserialize_unit_struct(_: &str) => visitor.visit_unit();
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self);
        deserialize_struct(_: &str, _: &[&str]) => self.deserialize_map(visitor);
        deserialize_tuple_struct(_: &str, len: usize) => self.deserialize_tuple(len, visitor);
        deserialize_enum(name: &'static str, variants: &'static [&'static str])
            => self.only(|param| param.deserialize_enum(name, variants, visitor));
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let ([(_, Some(_))], Some(asked_for_any)) = (self.params, self.asked_for_any) else {
            return self.deserialize_map(visitor);
        };
        asked_for_any.set(true);
        self.only(|param| param.deserialize_any(visitor))
    }

    #[inline]
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let present = self.params.iter().enumerate().filter(|(at, (name, value))| {
            let is_shadowed = self.params[at + 1..].iter().any(|(inner, _)| inner == name);
            (value.is_some() || self.shows_absent) && !is_shadowed
        });
        visitor.visit_map(Each::new(present.map(|(_, param)| *param))).map_err(
            |error| match error {
                Error::Missing { field, .. } => Error::Missing { field, is_by_name: true },
                other => other,
            },
        )
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let present = self.params.iter().filter(|(_, value)| value.is_some());
        visitor.visit_seq(Each::new(present.copied()))
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Error> {
        if len != self.params.len() {
            return Err(Error::Shape(format!(
                "it takes {len}; give it one item for each, or use a struct"
            )));
        }
        visitor.visit_seq(Each::new(self.params.iter().copied()))
    }
}

/// The parameters as a list or a map. It names the one that a type refuses after it has read its text.
struct Each<'de, I> {
    rest: I,
    /// The one whose name was given last.
    named: Option<Declared<'de>>,
}

impl<I> Each<'_, I> {
    fn new(rest: I) -> Self {
        Self { rest, named: None }
    }
}

impl<'de, I: Iterator<Item = Declared<'de>>> SeqAccess<'de> for Each<'de, I> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let read = |param: Declared<'de>| {
            seed.deserialize(One::listed(param)).map_err(|error| error.naming(param.0))
        };
        self.rest.next().map(read).transpose()
    }
}

impl<'de, I: Iterator<Item = Declared<'de>>> MapAccess<'de> for Each<'de, I> {
    type Error = Error;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        self.named = self.rest.next();
        let read = |(name, _)| {
            seed.deserialize(One::name(name)).map_err(|error| match error {
                Error::Shape(_) => error,
                _ => error.naming(name),
            })
        };
        self.named.map(read).transpose()
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        let param = self
            .named
            .take()
            .ok_or_else(|| Error::Shape("it asks for a value before its name".into()))?;
        seed.deserialize(One::new(param)).map_err(|error| error.naming(param.0))
    }
}
