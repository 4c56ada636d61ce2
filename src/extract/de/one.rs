//! One parameter, as whatever its type asks for.

use serde::de::value::{BorrowedStrDeserializer, SeqDeserializer};
use serde::de::{Deserializer, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use super::{Declared, Error};
use crate::extract::params::is_finite;

#[derive(Clone, Copy)]
pub(super) struct One<'a> {
    param: Declared<'a>,
    /// In a list or a tuple, it may be read as its name and its value.
    is_listed: bool,
}

impl<'a> One<'a> {
    pub(super) fn new(param: Declared<'a>) -> Self {
        Self { param, is_listed: false }
    }

    pub(super) fn listed(param: Declared<'a>) -> Self {
        Self { param, is_listed: true }
    }

    pub(super) fn name(name: &'a str) -> Self {
        Self::new((name, Some(name)))
    }

    #[inline]
    fn visit<T>(self, visit: impl FnOnce(&'a str) -> Result<T, Error>) -> Result<T, Error> {
        let (name, value) = self.param;
        visit(value.ok_or_else(|| Error::Absent(name.to_owned()))?)
    }
}

impl<'a> IntoDeserializer<'a, Error> for One<'a> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! parse_as {
    ($samples:expr; $($method:ident $visit:ident $type:ty),*) => {$(
        #[inline]
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
            self.visit(|text| match text.parse::<$type>() {
                Ok(value) if is_finite(&value, text) => visitor.$visit(value),
                _ => Err(Error::unparsed(stringify!($type), $samples)),
            })
        }
    )*};
}

impl<'a> Deserializer<'a> for One<'a> {
    type Error = Error;

    parse_as! { &["true"]; deserialize_bool visit_bool bool }
    parse_as! { &["1", "a"]; deserialize_char visit_char char }
    parse_as! { &["1", "inf"]; deserialize_f32 visit_f32 f32, deserialize_f64 visit_f64 f64 }
    parse_as! {
        &["1"];
        deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16, deserialize_i32 visit_i32 i32,
        deserialize_i64 visit_i64 i64, deserialize_i128 visit_i128 i128,
        deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64, deserialize_u128 visit_u128 u128
    }

    forward_to_deserialize_any! {
        <V: Visitor<'a>>
        str seq tuple_struct map struct identifier
    }

    #[inline]
    fn deserialize_string<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        self.visit(|text| visitor.visit_string(text.to_owned()))
    }

    fn deserialize_byte_buf<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_string(visitor)
    }

    fn deserialize_bytes<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        self.visit(|text| visitor.visit_borrowed_bytes(text.as_bytes()))
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    fn deserialize_unit<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'a>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, len: usize, visitor: V) -> Result<V::Value, Error> {
        if !(self.is_listed && len == 2) {
            return self.deserialize_any(visitor);
        }
        visitor.visit_seq(SeqDeserializer::new(
            [Self::name(self.param.0), Self::new(self.param)].into_iter(),
        ))
    }

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        self.visit(|text| visitor.visit_borrowed_str(text))
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.param.1 {
            Some(_) => self.visit(|_| visitor.visit_some(self)),
            None => visitor.visit_none(),
        }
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
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.visit(|text| visitor.visit_enum(BorrowedStrDeserializer::new(text)))
    }
}
