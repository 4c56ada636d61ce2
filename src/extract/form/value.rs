//! What was given for one field or item, read as whatever its type asks for.

use std::cell::Cell;

use serde::de::value::{BytesDeserializer, StrDeserializer};
use serde::de::{Deserialize, Deserializer, IntoDeserializer, Visitor};

use super::error::{About, CLASH, Error, INVALID_TEXT, Result};
use super::fields::Fields;
use super::items::{Items, may_be_one_number};
use super::keys::{is_number, next_name, steps};
use super::pairs::{Form, Pair, Text};
use super::shape::{Kind, Names, Shape};
use crate::extract::params::is_finite;

/// An option or a newtype takes no step of a key, so one that holds itself would never end.
#[inline]
pub(super) fn one_more_wrapper(wrappers: u8) -> Result<u8> {
    match wrappers {
        ..32 => Ok(wrappers + 1),
        _ => Err(Error::new("its type holds itself without end")),
    }
}

pub(super) enum Given<'a, 'de> {
    /// One pair whose key has been read, a piece of its value, or a key.
    Text(Text<'a, 'de>),
    /// Any other pairs, in the order of arrival. Never empty.
    Pairs(&'a Form<'de>, &'a mut [Pair]),
}

/// What options make of a blank text.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Blank {
    /// The type has not been asked, as a seed cannot be. An empty text is `None`.
    Unasked,
    /// It reaches the innermost type, and no list drops it.
    Kept,
    /// The option with this number, from 1, is `None`.
    NoneAt(u8),
}

pub(super) struct Value<'a, 'de> {
    pub(super) given: Given<'a, 'de>,
    pub(super) blank: Blank,
    pub(super) wrappers: u8,
    /// How many lists this one text has stood for.
    pub(super) lists: u8,
    /// For a seed in a list: it may take the text up to a comma, and says so here.
    pub(super) cut: Option<&'a Cell<bool>>,
    /// The form's count of [parts](Form::parts). A key has none.
    pub(super) parts: Option<&'a Cell<usize>>,
}

impl<'a, 'de> Value<'a, 'de> {
    #[inline]
    pub(super) fn text(text: Text<'a, 'de>) -> Self {
        Self {
            given: Given::Text(text),
            blank: Blank::Unasked,
            wrappers: 0,
            lists: 0,
            cut: None,
            parts: None,
        }
    }

    #[inline(always)]
    pub(super) fn of(form: &'a Form<'de>, pairs: &'a mut [Pair]) -> Self {
        let given = match *pairs {
            [only] if only.is_direct() => Given::Text(form.value(only)),
            _ => Given::Pairs(form, pairs),
        };
        Self { given, parts: Some(&form.parts), ..Self::text(Text::Bare) }
    }

    #[inline]
    pub(super) fn read<T: Deserialize<'de>>(self) -> Result<T> {
        let value = match &self.given {
            Given::Text(text) if text.is_blank() => self.read_blank(),
            _ => T::deserialize(self),
        };
        value.map_err(explain::<T>)
    }

    /// A blank is `None` for the innermost option, unless the type in that takes it.
    #[cold]
    fn read_blank<T: Deserialize<'de>>(mut self) -> Result<T> {
        let Shape { options, kind } = Shape::of::<T>();
        if options > 0 {
            self.blank = Blank::Kept;
            if let Some(value) = self.offer(kind) {
                return Ok(value);
            }
            self.blank = Blank::NoneAt(options);
        }
        T::deserialize(self)
    }

    /// The text as it stands, if it is a `T`. A `String` and an `IpAddr` both ask for a string, and
    /// only the type knows which ones it takes.
    pub(super) fn offer<T: Deserialize<'de>>(&self, kind: Kind) -> Option<T> {
        let Given::Text(text) = &self.given else { return None };
        let may_take = match kind {
            Kind::Integer | Kind::Float | Kind::Fields => false,
            Kind::Flag => text.is_bare(),
            Kind::Enum(variants) => variants.contains(&text.get()),
            _ => true,
        };
        let value = || Self { given: Given::Text(*text), ..*self };
        may_take.then(|| T::deserialize(value()).ok()).flatten()
    }

    #[inline(always)]
    fn into_text(self) -> Result<Text<'a, 'de>> {
        match self.given {
            Given::Text(text) => text.valid(),
            Given::Pairs(form, pairs) => only_text(form, pairs)?.valid(),
        }
    }

    /// The text for a type whose values hold no commas.
    #[inline(always)]
    fn word(self, is_float: bool) -> Result<Text<'a, 'de>> {
        let Some(cut) = self.cut else { return self.into_text() };
        let text = self.into_text()?;
        cut.set(!(is_float && may_be_one_number(text.get())));
        Ok(if cut.get() { text.part(|it| it.split(',').next().unwrap_or(it)) } else { text })
    }
}

#[cold]
pub(super) fn explain<'de, T: Deserialize<'de>>(error: Error) -> Error {
    if Shape::of::<T>().kind == Kind::Any { error.untyped() } else { error }
}

/// The values under the field's own key, or that with `[]` or an index. Beside the field's own key,
/// `q[x]` is the key of something else.
fn texts<'a, 'de>(
    form: &'a Form<'de>,
    pairs: &[Pair],
) -> Result<impl Iterator<Item = Text<'a, 'de>>> {
    let is_own = |pair: &&Pair| {
        steps(form.rest(**pair))
            .next()
            .is_none_or(|(name, rest)| is_number(name) && rest.is_empty())
    };
    if !pairs.iter().any(|it| it.is_direct()) && !pairs.iter().all(|it| is_own(&it)) {
        return Err(Error::new("it takes one value, with no keys in brackets"));
    }
    Ok(pairs.iter().filter(is_own).map(|it| form.value(*it)))
}

fn only_text<'a, 'de>(form: &'a Form<'de>, pairs: &[Pair]) -> Result<Text<'a, 'de>> {
    let mut texts = texts(form, pairs)?;
    texts
        .next()
        .filter(|_| texts.next().is_none())
        .ok_or_else(|| Error::new("it is given more than once"))
}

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

/// Defines each method as a call of `$target` with the visitor.
macro_rules! forward {
    ($target:ident: $($method:ident($($type:ty),*))*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, $(_: $type,)* visitor: V) -> Result<V::Value> {
            self.$target(visitor)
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
    forward! {
        deserialize_str: deserialize_string() deserialize_char() deserialize_bytes() deserialize_byte_buf()
    }
    forward!(deserialize_unit: deserialize_unit_struct(&str));

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.into_text()? {
            Text::Kept(text) => visitor.visit_borrowed_str(text),
            Text::Bare => visitor.visit_borrowed_str(""),
            other => visitor.visit_str(other.get()),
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
        if self.into_text()?.is_blank() {
            visitor.visit_unit()
        } else {
            Err(Error::new("it takes no value"))
        }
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

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        Items::new(self, None)?.visit(visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        Items::new(self, Some(len))?.visit(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_struct("", &[], visitor)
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
        let is_key = |name| variants.contains(&name);
        match self.given {
            Given::Pairs(form, pairs)
                if texts(form, pairs).is_err()
                    || pairs
                        .iter()
                        .any(|it| !it.is_direct() && is_key(next_name(form.rest(*it)))) =>
            {
                visitor.visit_enum(Fields::nested(form, pairs, variants)?)
            }
            _ => visitor
                .visit_enum(StrDeserializer::new(self.word(false)?.get()))
                .map_err(Error::typed),
        }
    }

    #[inline]
    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }
}
