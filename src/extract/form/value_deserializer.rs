//! Implements serde's `Deserializer` for a [`Value`]. A struct or a map goes on to `fields.rs`, and a
//! list to `items.rs`. Both of those make a `Value` for each of their parts.

use serde::de::value::{BytesDeserializer, StrDeserializer};
use serde::de::{Deserializer, IntoDeserializer, Visitor};

use super::error::{About, CLASH, Error, INVALID_TEXT, Result};
use super::fields::Fields;
use super::items::Items;
use super::keys::{Names, is_number, next_name};
use super::pairs::{Form, Pair, Text};
use super::value::{Blank, Given, Value, one_more_wrapper, texts};
use crate::extract::deserialize_methods::deserialize_methods;
use crate::extract::text::is_finite;

fn read_bool(text: Text<'_, '_>) -> Result<bool> {
    let text = text.valid()?;
    let is_among =
        |words: [&str; 4]| words.iter().any(|it| it.eq_ignore_ascii_case(text.get().trim()));
    let is_true = text.is_bare() || is_among(["true", "1", "on", "yes"]);
    match is_true || is_among(["false", "0", "off", "no"]) {
        true => Ok(is_true),
        false => Err(Error::new(format_args!("{:?} is neither true nor false", text.get()))),
    }
}

impl<'de> IntoDeserializer<'de, Error> for Value<'_, 'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! numbers {
    ($is_float:literal: $($method:ident $visit:ident),*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            let text = self.word($is_float)?.get().trim_ascii();
            let number = text.parse().map_err(Error::new)?;
            if !is_finite(&number, text) {
                return Err(Error::new("it is not a finite number"));
            }
            visitor.$visit(number)
        }
    )*};
}

impl<'de> Deserializer<'de> for Value<'_, 'de> {
    type Error = Error;

    numbers!(true: deserialize_f32 visit_f32, deserialize_f64 visit_f64);
    numbers! {
        false: deserialize_i8 visit_i8, deserialize_i16 visit_i16, deserialize_i32 visit_i32,
        deserialize_i64 visit_i64, deserialize_i128 visit_i128, deserialize_u8 visit_u8,
        deserialize_u16 visit_u16, deserialize_u32 visit_u32, deserialize_u64 visit_u64,
        deserialize_u128 visit_u128
    }

    deserialize_methods! { |self, visitor|
        deserialize_string() deserialize_char() deserialize_bytes() deserialize_byte_buf()
            => self.deserialize_str(visitor);
        deserialize_unit_struct(_: &str) => self.deserialize_unit(visitor);
        deserialize_ignored_any() => visitor.visit_unit();
        deserialize_seq() => Items::new(self, None)?.visit(visitor);
        deserialize_tuple(len: usize) deserialize_tuple_struct(_: &str, len: usize)
            => Items::new(self, Some(len))?.visit(visitor);
        deserialize_map() => self.deserialize_struct("", &[], visitor);
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.into_text()? {
            Text::Kept(text) => visitor.visit_borrowed_str(text),
            Text::Bare => visitor.visit_borrowed_str(""),
            Text::Passing(text) => visitor.visit_str(text),
            Text::InvalidName(_) | Text::InvalidValue => Err(Error::of(About::InvalidText)),
        }
        .map_err(Error::typed)
    }

    #[inline]
    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Given::Text(Text::InvalidName(name)) = self.given else {
            return self.deserialize_str(visitor);
        };
        visitor.visit_str(name).map_err(|_: Error| Error::of(About::InvalidText))
    }

    /// With no type to lead, the keys say what it is. Invalid text becomes a placeholder, which serde
    /// can buffer and skip, and which no field accepts.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let (form, pairs) = match &self.given {
            Given::Pairs(form, pairs) => (form, pairs),
            Given::Text(Text::InvalidName(_)) => return visitor.visit_bytes(INVALID_TEXT),
            Given::Text(Text::InvalidValue) => {
                let value = visitor.visit_newtype_struct(BytesDeserializer::new(INVALID_TEXT));
                return value.map_err(|_: Error| Error::of(About::InvalidText));
            }
            Given::Text(_) => return self.deserialize_str(visitor),
        };
        let is_item =
            |name: &str| name.is_empty() || is_number(name) && name.parse::<u32>().is_ok();
        if pairs.iter().all(|it| is_item(next_name(form.rest(*it)))) {
            self.deserialize_seq(visitor)
        } else if pairs.iter().any(|it| it.is_direct() && !form.is_blank(*it)) {
            visitor.visit_newtype_struct(BytesDeserializer::new(CLASH))
        } else {
            self.deserialize_map(visitor)
        }
    }

    /// A checkbox comes with a hidden `false`, before it in Rails and after it in ASP.NET.
    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Given::Pairs(form, pairs) = self.given else {
            return visitor.visit_bool(read_bool(self.word(false)?)?);
        };
        let mut given = texts(form, pairs)?.filter(|it| it.is_bare() || !it.is_blank());
        visitor
            .visit_bool(given.try_fold(false, |is_on, it| Ok::<_, Error>(is_on | read_bool(it)?))?)
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let is_blank = self.into_text()?.is_blank();
        if is_blank { visitor.visit_unit() } else { Err(Error::new("it takes no value")) }
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let blank = match (self.blank, &self.given) {
            (Blank::NoneAt(..=1), _) => return visitor.visit_none(),
            (Blank::NoneAt(number), _) => Blank::NoneAt(number - 1),
            (Blank::Unasked, Given::Text(it)) if it.get().is_empty() && !it.is_bare() => {
                return visitor.visit_none();
            }
            (other, _) => other,
        };
        visitor.visit_some(Self { blank, wrappers: one_more_wrapper(self.wrappers)?, ..self })
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(Self { wrappers: one_more_wrapper(self.wrappers)?, ..self })
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value> {
        match self.given {
            Given::Text(_) => self.deserialize_str(visitor),
            Given::Pairs(form, pairs) => Fields::nested(form, pairs, fields)?.visit(visitor),
        }
    }

    /// A variant is a text, or with data a key.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: Names,
        visitor: V,
    ) -> Result<V::Value> {
        let has_data = |form: &Form<'_>, pairs: &[Pair]| {
            let mut keys = pairs.iter().map(|pair| form.rest(*pair)).filter(|key| !key.is_empty());
            texts(form, pairs).is_err() || keys.any(|key| variants.contains(&next_name(key)))
        };
        match self.given {
            Given::Pairs(form, pairs) if has_data(form, pairs) => {
                visitor.visit_enum(Fields::nested(form, pairs, variants)?)
            }
            Given::Pairs(..) | Given::Text(_) => {
                let name = self.word(false)?.get();
                visitor.visit_enum(StrDeserializer::new(name)).map_err(Error::typed)
            }
        }
    }
}
