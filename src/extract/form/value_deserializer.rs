//! Implements serde's `Deserializer` for a [`Value`], the input for one field or list item. Structs
//! and maps are handled in `fields.rs`, and lists in `items.rs`. Those files create a new `Value`
//! for each field or item, so deserialization is recursive.

use serde::de::value::{BytesDeserializer, StrDeserializer};
use serde::de::{Deserializer, IntoDeserializer, Visitor};

use super::error::{CONFLICT_PLACEHOLDER, FormError, INVALID_PLACEHOLDER, Result};
use super::fields::FieldAccess;
use super::items::ItemAccess;
use super::keys::{DeclaredNames, first_nested_key_name, is_number};
use super::pairs::{DecodedForm, Pair, Text};
use super::value::{BlankOptionRule, Value, ValueInput, non_nested_values};
use crate::extract::deserialize_methods::deserialize_methods;
use crate::extract::text::is_finite;

/// Parses the words that forms use for a `bool`. A key with no `=` is `true`.
fn read_bool(text: Text<'_, '_>) -> Result<bool> {
    let text = text.require_valid()?;
    let is_among =
        |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(text.as_str().trim()));
    let is_true = text.has_no_value() || is_among(["true", "1", "on", "yes"]);
    match is_true || is_among(["false", "0", "off", "no"]) {
        true => Ok(is_true),
        false => Err(FormError::new(format_args!("{:?} is neither true nor false", text.as_str()))),
    }
}

impl<'de> IntoDeserializer<'de, FormError> for Value<'_, 'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Implements each listed `Deserializer` method for a number type. The method parses the text, and
/// passes the number to the visitor's method `$visit`.
macro_rules! numbers {
    ($is_float:literal: $($method:ident $visit:ident),*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            let text = self.into_scalar_text($is_float)?.as_str().trim_ascii();
            let number = text.parse().map_err(FormError::new)?;
            if !is_finite(&number, text) {
                return Err(FormError::new("it is not a finite number"));
            }
            visitor.$visit(number)
        }
    )*};
}

impl<'de> Deserializer<'de> for Value<'_, 'de> {
    type Error = FormError;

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
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self.inside_wrapper()?);
        deserialize_ignored_any() => visitor.visit_unit();
        deserialize_seq() => ItemAccess::new(self, None)?.visit(visitor);
        deserialize_tuple(len: usize) deserialize_tuple_struct(_: &str, len: usize)
            => ItemAccess::new(self, Some(len))?.visit(visitor);
        deserialize_map() => self.deserialize_struct("", &[], visitor);
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.into_text()? {
            Text::Borrowed(text) => visitor.visit_borrowed_str(text),
            Text::NoValue => visitor.visit_borrowed_str(""),
            Text::Transient(text) => visitor.visit_str(text),
            Text::InvalidName(_) | Text::InvalidValue => Err(FormError::invalid_text()),
        }
        .map_err(FormError::without_buffering_advice)
    }

    #[inline]
    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let ValueInput::Text(Text::InvalidName(name)) = self.input else {
            return self.deserialize_str(visitor);
        };
        visitor.visit_str(name).map_err(|_: FormError| FormError::invalid_text())
    }

    /// Deserializes a type that does not say what it expects. The form of the key decides instead:
    /// `a=1` gives a string, `a[]=1` gives a list, and `a[b]=1` gives a map.
    ///
    /// serde calls this to buffer all the input of a tagged or untagged enum, even pairs that the
    /// enum will ignore. So invalid input is passed as a placeholder, which causes an error only if
    /// a field reads it.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let placeholder = BytesDeserializer::new(INVALID_PLACEHOLDER);
        let (form, pairs) = match &self.input {
            ValueInput::Pairs(form, pairs) => (form, pairs),
            ValueInput::Text(Text::InvalidName(_)) => return placeholder.deserialize_any(visitor),
            ValueInput::Text(Text::InvalidValue) => {
                let value = visitor.visit_newtype_struct(placeholder);
                return value.map_err(|_: FormError| FormError::invalid_text());
            }
            ValueInput::Text(_) => return self.deserialize_str(visitor),
        };
        let is_item =
            |name: &str| name.is_empty() || is_number(name) && name.parse::<u32>().is_ok();
        if pairs.iter().all(|pair| is_item(first_nested_key_name(form.unread_key(*pair)))) {
            self.deserialize_seq(visitor)
        } else if pairs.iter().any(|pair| pair.is_key_consumed() && !form.is_blank(*pair)) {
            visitor.visit_newtype_struct(BytesDeserializer::new(CONFLICT_PLACEHOLDER))
        } else {
            self.deserialize_map(visitor)
        }
    }

    /// Deserializes a `bool`. If the key is sent several times, the result is `true` if any of its
    /// values is true. For a ticked checkbox, Rails and ASP.NET both send a hidden `false` as well
    /// as the `true`. Rails sends the `false` first and ASP.NET sends it last, so the order cannot
    /// decide.
    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let ValueInput::Pairs(form, pairs) = self.input else {
            return visitor.visit_bool(read_bool(self.into_scalar_text(false)?)?);
        };
        let mut is_on = false;
        for text in non_nested_values(form, pairs)? {
            is_on |= (text.has_no_value() || !text.is_blank()) && read_bool(text)?;
        }
        visitor.visit_bool(is_on)
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let is_blank = self.into_text()?.is_blank();
        if is_blank { visitor.visit_unit() } else { Err(FormError::new("it takes no value")) }
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let is_empty = |text: Text<'_, '_>| text.as_str().is_empty() && !text.has_no_value();
        let blank = match self.blank_rule {
            BlankOptionRule::NoneAtDepth(..=1) => return visitor.visit_none(),
            BlankOptionRule::NoneAtDepth(depth) => BlankOptionRule::NoneAtDepth(depth - 1),
            BlankOptionRule::EmptyIsNone if self.as_text().is_some_and(is_empty) => {
                return visitor.visit_none();
            }
            BlankOptionRule::EmptyIsNone | BlankOptionRule::AlwaysSome => self.blank_rule,
        };
        visitor.visit_some(Self { blank_rule: blank, ..self.inside_wrapper()? })
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: DeclaredNames,
        visitor: V,
    ) -> Result<V::Value> {
        let ValueInput::Pairs(form, pairs) = self.input else {
            return self.deserialize_str(visitor);
        };
        FieldAccess::nested(form, pairs, fields)?.visit(visitor)
    }

    /// Deserializes an enum. A unit variant is named by the value, as in `shape=Dot`. A variant
    /// with data is named by a nested key, as in `shape[Circle]=1`.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: DeclaredNames,
        visitor: V,
    ) -> Result<V::Value> {
        let has_data = |form: &DecodedForm<'_>, pairs: &[Pair]| {
            let mut keys = pairs.iter().map(|pair| form.unread_key(*pair));
            non_nested_values(form, pairs).is_err()
                || keys.any(|key| !key.is_empty() && variants.contains(&first_nested_key_name(key)))
        };
        match self.input {
            ValueInput::Pairs(form, pairs) if has_data(form, pairs) => {
                visitor.visit_enum(FieldAccess::nested(form, pairs, variants)?)
            }
            ValueInput::Pairs(..) | ValueInput::Text(_) => {
                let name = self.into_scalar_text(false)?.as_str();
                visitor
                    .visit_enum(StrDeserializer::new(name))
                    .map_err(FormError::without_buffering_advice)
            }
        }
    }
}
