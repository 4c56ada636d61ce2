//! All the parameters, as one value, a list or a map.

use std::cell::Cell;

use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::forward_to_deserialize_any;

use super::one::One;
use super::{Declared, Error};

pub(super) struct All<'s, 'a> {
    pub(super) params: &'s [Declared<'a>],
    /// With a cell, a lone parameter may be given as any value, and the cell says that it was.
    pub(super) asked_for_any: Option<&'s Cell<bool>>,
    /// A map has the parameters with no value too, to see whether the type asks for them.
    pub(super) shows_absent: bool,
}

impl<'a> All<'_, 'a> {
    fn only<T>(self, read: impl FnOnce(One<'a>) -> Result<T, Error>) -> Result<T, Error> {
        match self.params {
            [only] => read(One::new(*only)).map_err(|error| error.naming(only.0)),
            _ => Err(Error::Shape("it takes exactly one; use a tuple or a struct".into())),
        }
    }
}

macro_rules! forward_to_only {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
            self.only(|it| it.$method(visitor))
        }
    )*};
}

impl<'a> Deserializer<'a> for All<'_, 'a> {
    type Error = Error;

    forward_to_only! {
        deserialize_bool deserialize_char deserialize_f32 deserialize_f64 deserialize_option
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
        deserialize_str deserialize_string deserialize_bytes deserialize_byte_buf
        deserialize_identifier
    }

    forward_to_deserialize_any!(<V: Visitor<'a>> ignored_any);

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        let ([(_, Some(_))], Some(asked_for_any)) = (self.params, self.asked_for_any) else {
            return self.deserialize_map(visitor);
        };
        asked_for_any.set(true);
        self.only(|it| it.deserialize_any(visitor))
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_map(visitor)
    }

    fn deserialize_unit_struct<V: Visitor<'a>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    #[inline]
    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        let is_shadowed =
            |at: usize, name| self.params[at + 1..].iter().any(|inner| inner.0 == name);
        let present =
            self.params.iter().enumerate().filter(|(at, it)| {
                (it.1.is_some() || self.shows_absent) && !is_shadowed(*at, it.0)
            });
        visitor.visit_map(Each::new(present.map(|(_, it)| *it))).map_err(|error| match error {
            Error::Missing { field, .. } => Error::Missing { field, is_by_name: true },
            other => other,
        })
    }

    fn deserialize_unit<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        let present = self.params.iter().filter(|it| it.1.is_some());
        visitor.visit_seq(Each::new(present.copied()))
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, len: usize, visitor: V) -> Result<V::Value, Error> {
        if len != self.params.len() {
            return Err(Error::Shape(format!(
                "it takes {len}; give it one item for each, or use a struct"
            )));
        }
        visitor.visit_seq(Each::new(self.params.iter().copied()))
    }

    fn deserialize_tuple_struct<V: Visitor<'a>>(
        self,
        _: &str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.only(|it| it.deserialize_enum(name, variants, visitor))
    }
}

/// The parameters as a list or a map. It names the one that a type refuses after it has read its text.
struct Each<'a, I> {
    rest: I,
    /// The one whose name was given last.
    named: Option<Declared<'a>>,
}

impl<I> Each<'_, I> {
    fn new(rest: I) -> Self {
        Self { rest, named: None }
    }
}

impl<'a, I: Iterator<Item = Declared<'a>>> SeqAccess<'a> for Each<'a, I> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'a>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let read = |it: Declared<'a>| {
            seed.deserialize(One::listed(it)).map_err(|error| error.naming(it.0))
        };
        self.rest.next().map(read).transpose()
    }
}

impl<'a, I: Iterator<Item = Declared<'a>>> MapAccess<'a> for Each<'a, I> {
    type Error = Error;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'a>>(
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
    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value, Error> {
        let param = self
            .named
            .take()
            .ok_or_else(|| Error::Shape("it asks for a value before its name".into()))?;
        seed.deserialize(One::new(param)).map_err(|error| error.naming(param.0))
    }
}
