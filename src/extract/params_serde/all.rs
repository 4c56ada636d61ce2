//! Deserializes all the parameters together: as one value, as a tuple or list, or as a struct or
//! map.

use std::cell::Cell;

use serde::de::{Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::error::ParamError;
use super::one::{NameAndValue, OneParam};
use crate::extract::deserialize_methods::deserialize_methods;

/// Deserializes `params` as a `T`.
///
/// Some types, such as `serde_json::Value` and tagged enums, do not say what they expect. If the
/// route has one parameter, such a type first gets its value as text, as in axum. If the type
/// rejects the text, it gets a map from the parameter's name to its value instead.
#[inline]
pub(super) fn read<'a, T: Deserialize<'a>>(
    params: &[NameAndValue<'a>],
    includes_absent_params: bool,
) -> Result<T, ParamError> {
    let was_deserialize_any_called = Cell::new(false);
    let all = |was_deserialize_any_called| AllParams {
        params,
        was_deserialize_any_called,
        includes_absent_params,
    };
    T::deserialize(all(Some(&was_deserialize_any_called))).or_else(|error| {
        match was_deserialize_any_called.get() {
            true => T::deserialize(all(None)).map_err(|by_name| {
                if let ParamError::InvalidType(_) = by_name { error } else { by_name }
            }),
            false => Err(error),
        }
    })
}

/// Deserializes all the parameters of a request.
struct AllParams<'s, 'de> {
    params: &'s [NameAndValue<'de>],
    /// This is `Some` during the first of the two attempts that `read` can make. In that attempt,
    /// `deserialize_any` passes the route's only parameter as a string, and sets this cell to
    /// `true`. If the type rejects the string, `read` sees the `true` and tries again with a map.
    was_deserialize_any_called: Option<&'s Cell<bool>>,
    /// If `true`, a struct or map is also given the optional parameters that the request leaves
    /// out, such as `page` in `/{page?}`. A field that requires such a parameter then fails with
    /// `ParamError::Absent`. Without this flag, the error would be the same as for a parameter that
    /// the route does not declare at all.
    includes_absent_params: bool,
}

impl<'de> AllParams<'_, 'de> {
    /// Passes the only parameter to `read`. Fails if the route has several, or none.
    fn read_only_param<T>(
        self,
        read: impl FnOnce(OneParam<'de>) -> Result<T, ParamError>,
    ) -> Result<T, ParamError> {
        match self.params {
            [only] => read(OneParam::new(*only)).map_err(|error| error.in_param(only.0)),
            _ => Err(ParamError::Mismatch("it takes exactly one; use a tuple or a struct".into())),
        }
    }
}

macro_rules! forward_to_only_param {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParamError> {
            self.read_only_param(|param| param.$method(visitor))
        }
    )*};
}

impl<'de> Deserializer<'de> for AllParams<'_, 'de> {
    type Error = ParamError;

    forward_to_only_param! {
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
            => self.read_only_param(|param| param.deserialize_enum(name, variants, visitor));
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParamError> {
        let ([(_, Some(_))], Some(was_deserialize_any_called)) =
            (self.params, self.was_deserialize_any_called)
        else {
            return self.deserialize_map(visitor);
        };
        was_deserialize_any_called.set(true);
        self.read_only_param(|param| param.deserialize_any(visitor))
    }

    #[inline]
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParamError> {
        let present = self.params.iter().enumerate().filter(|(at, (name, value))| {
            let is_shadowed = self.params[at + 1..].iter().any(|(inner, _)| inner == name);
            (value.is_some() || self.includes_absent_params) && !is_shadowed
        });
        let mut value = visitor.visit_map(ParamAccess::new(present.map(|(_, param)| *param)));
        if let Err(ParamError::Missing { is_always_missing, .. }) = &mut value {
            *is_always_missing = true;
        }
        value
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParamError> {
        let present = self.params.iter().filter(|(_, value)| value.is_some());
        visitor.visit_seq(ParamAccess::new(present.copied()))
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, ParamError> {
        if len != self.params.len() {
            return Err(ParamError::Mismatch(format!(
                "it takes {len}; give it one item for each, or use a struct"
            )));
        }
        visitor.visit_seq(ParamAccess::new(self.params.iter().copied()))
    }
}

/// Implements serde's `SeqAccess` and `MapAccess` for a route's parameters. If a value fails to
/// deserialize, the parameter's name is added to the error.
struct ParamAccess<'de, I> {
    rest: I,
    /// The parameter whose name the visitor has just read, and whose value it will read next.
    current: Option<NameAndValue<'de>>,
}

impl<I> ParamAccess<'_, I> {
    fn new(rest: I) -> Self {
        Self { rest, current: None }
    }
}

impl<'de, I: Iterator<Item = NameAndValue<'de>>> SeqAccess<'de> for ParamAccess<'de, I> {
    type Error = ParamError;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, ParamError> {
        let read = |param: NameAndValue<'de>| {
            seed.deserialize(OneParam::list_item(param)).map_err(|error| error.in_param(param.0))
        };
        self.rest.next().map(read).transpose()
    }
}

impl<'de, I: Iterator<Item = NameAndValue<'de>>> MapAccess<'de> for ParamAccess<'de, I> {
    type Error = ParamError;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, ParamError> {
        self.current = self.rest.next();
        let read = |(name, _)| {
            let key = seed.deserialize(OneParam::name(name));
            key.map_err(|error| {
                if let ParamError::Mismatch(_) = error { error } else { error.in_param(name) }
            })
        };
        self.current.map(read).transpose()
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<S::Value, ParamError> {
        let too_early = || ParamError::Mismatch("it asks for a value before its name".into());
        let param = self.current.take().ok_or_else(too_early)?;
        seed.deserialize(OneParam::new(param)).map_err(|error| error.in_param(param.0))
    }
}
