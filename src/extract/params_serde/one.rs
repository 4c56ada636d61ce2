//! Deserializes one parameter, by parsing its text as whatever the type asks for.

use serde::de::value::{BorrowedStrDeserializer, SeqDeserializer};
use serde::de::{Deserializer, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use super::error::ParamError;
use crate::extract::deserialize_methods::deserialize_methods;
use crate::extract::text::is_finite;

/// The name of a parameter that the route declares, and its value in this request. The value is
/// `None` if the parameter is optional and the request leaves it out.
pub(in crate::extract) type NameAndValue<'a> = (&'a str, Option<&'a str>);

/// The deserializer of one parameter's value.
#[derive(Clone, Copy)]
pub(super) struct OneParam<'de> {
    param: NameAndValue<'de>,
    /// Whether the parameter is being read as an item of a list or tuple. Such an item is allowed
    /// to be a `(name, value)` tuple as well as a plain value.
    is_list_item: bool,
}

impl<'de> OneParam<'de> {
    pub(super) fn new(param: NameAndValue<'de>) -> Self {
        Self { param, is_list_item: false }
    }

    pub(super) fn list_item(param: NameAndValue<'de>) -> Self {
        Self { param, is_list_item: true }
    }

    /// A deserializer of a parameter's name, for the key of a map.
    pub(super) fn name(name: &'de str) -> Self {
        Self::new((name, Some(name)))
    }

    #[inline]
    fn value(self) -> Result<&'de str, ParamError> {
        self.param.1.ok_or_else(|| ParamError::Absent(self.param.0.to_owned()))
    }
}

impl<'de> IntoDeserializer<'de, ParamError> for OneParam<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Implements each `Deserializer` method by parsing the parameter's text as `$type`. `$samples`
/// lists valid values of that type, which are stored in the error for `check.rs` to use.
macro_rules! parse_as {
    ($samples:expr; $($method:ident $visit:ident $type:ty),*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParamError> {
            let text = self.value()?;
            match text.parse::<$type>() {
                Ok(value) if is_finite(&value, text) => visitor.$visit(value),
                _ => Err(ParamError::invalid_primitive(stringify!($type), $samples)),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for OneParam<'de> {
    type Error = ParamError;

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

    forward_to_deserialize_any!(str seq tuple_struct map struct identifier);

    deserialize_methods! { |self, visitor|
        deserialize_any() => visitor.visit_borrowed_str(self.value()?);
        deserialize_string() deserialize_byte_buf() => visitor.visit_string(self.value()?.to_owned());
        deserialize_bytes() => visitor.visit_borrowed_bytes(self.value()?.as_bytes());
        deserialize_ignored_any() deserialize_unit() deserialize_unit_struct(_: &str)
            => visitor.visit_unit();
        deserialize_option()
            => if self.param.1.is_some() { visitor.visit_some(self) } else { visitor.visit_none() };
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self);
        deserialize_enum(_: &str, _: &[&str])
            => visitor.visit_enum(BorrowedStrDeserializer::new(self.value()?));
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, ParamError> {
        if !(self.is_list_item && len == 2) {
            return self.deserialize_any(visitor);
        }
        let items = [Self::name(self.param.0), Self::new(self.param)];
        visitor.visit_seq(SeqDeserializer::new(items.into_iter()))
    }
}
