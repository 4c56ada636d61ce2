//! The whole query or form. Here a key has no brackets around its name, so the type says where
//! the name ends.

use std::marker::PhantomData;

use serde::de::value::SeqDeserializer;
use serde::de::{
    Deserialize, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, SeqAccess,
    Visitor,
};
use serde::forward_to_deserialize_any;

use super::blank::explain;
use super::error::{About, Error, Result};
use super::fields::Fields;
use super::key_splitter::{Naming, possible_names};
use super::keys::{Names, longest};
use super::pairs::{Form, Pairs};
use super::probe::{has_flatten, variants_skip};
use super::type_kind::{Kind, Shape, kind_at};
use super::value::{Value, one_more_wrapper};
use crate::message::{Rejection, RejectionKind};

/// Deserializes a form's body that is now UTF-8. An error names `charset` as the one that it was sent in.
pub(super) fn read_text<T: DeserializeOwned>(
    text: &str,
    charset: &str,
) -> std::result::Result<T, Rejection> {
    let value = Form::new(text).and_then(|form| read(&form.lend()));
    value.map_err(|error| error.into_rejection(RejectionKind::Form, text, charset))
}

/// Deserializes a whole query or form.
#[inline]
pub(super) fn read<'de, T: Deserialize<'de>>(form: &Form<'de>) -> Result<T> {
    let value = T::deserialize(Root::<T>::new(form, None));
    // Inside serde's buffer, a flattened member never asks this reader for a key.
    if form.may_be_buffered.get() && has_flatten::<T>() {
        return Err(Error::of(About::Flatten));
    }
    value.or_else(|error| {
        if matches!(error.about(), About::Absent) || is_absent_enum::<T>(form) {
            return T::deserialize(Root::<T>::new(&Form::new("")?, None));
        }
        Err(explain::<T>(error))
    })
}

/// Whether `T` is an `Option` of a tagged or untagged enum, and none of the keys is meant for the enum.
#[cold]
fn is_absent_enum<'de, T: Deserialize<'de>>(form: &Form<'_>) -> bool {
    let Shape { options, kind } = Shape::of::<T>();
    let keys = form.unread().map(|pair| form.rest(pair));
    options > 0 && kind == Kind::Any && variants_skip::<T>(&possible_names(keys))
}

struct Root<'a, 'de, T> {
    form: &'a Form<'de>,
    /// Set while the type is being asked for the names that it hides.
    naming: Option<&'a Naming<'a>>,
    wrappers: u8,
    /// Whether the type is in an `Option`, which is `None` if the type skips every key.
    is_optional: bool,
    target: PhantomData<T>,
}

impl<'a, 'de, T: Deserialize<'de>> Root<'a, 'de, T> {
    #[inline]
    fn new(form: &'a Form<'de>, naming: Option<&'a Naming<'a>>) -> Self {
        Self { form, naming, wrappers: 0, is_optional: false, target: PhantomData }
    }

    /// Names each pair by the longest field that its key begins with, or else by its whole key.
    #[inline]
    fn fields<'p>(&'p self, pairs: &'p mut Pairs, declared: Names) -> Result<Fields<'p, 'de>> {
        self.form.pairs(pairs);
        for pair in pairs.iter_mut() {
            let Some(key) = self.form.key_with_steps(*pair) else {
                *pair = pair.ended();
                continue;
            };
            let fits = |name: &str, rest: &str| {
                !rest.starts_with('.') || kind_at::<T>(name).takes_steps(rest)
            };
            let len = longest(key, declared.iter().copied(), fits).unwrap_or(key.len());
            self.form.take_top_level_name(pair, len)?;
        }
        Ok(Fields::new(self.form, pairs, declared))
    }
}

impl<'de, T: Deserialize<'de>> Deserializer<'de> for Root<'_, 'de, T> {
    type Error = Error;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit_struct tuple
        tuple_struct map identifier ignored_any
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(Self { wrappers: one_more_wrapper(self.wrappers)?, ..self })
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if let Some(naming) = self.naming {
            return naming.visit(self.form, visitor);
        }
        let read =
            |splitter: &Naming<'_>| T::deserialize(Root::<T>::new(self.form, Some(splitter))).err();
        Naming::of::<T>(self.form, &read).visit(self.form, visitor)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value> {
        let mut pairs = Pairs::new();
        let fields = self.fields(&mut pairs, fields)?;
        let is_absent = self.is_optional && !fields.has_declared();
        match fields.visit(visitor) {
            // A struct with `deny_unknown_fields` skips no key.
            Err(error) if error.missing().is_none() => Err(error),
            _ if is_absent => Err(Error::of(About::Absent)),
            value => value,
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: Names,
        visitor: V,
    ) -> Result<V::Value> {
        let mut pairs = Pairs::new();
        let fields = self.fields(&mut pairs, variants)?;
        if self.is_optional && !fields.has_declared() {
            return Err(Error::of(About::Absent));
        }
        visitor.visit_enum(fields)
    }

    /// The pairs as they came.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let parts = Some(&self.form.parts);
        let entries = self.form.unread().map(|pair| {
            let texts = [self.form.name(pair.ended()), self.form.value(pair)];
            Entry(texts.map(|text| Some(Value { parts, ..Value::text(text) })))
        });
        SeqDeserializer::new(entries).deserialize_any(visitor)
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.form.unread().next() {
            Some(pair) => Err(Error::new("no field is expected").in_field(self.form.rest(pair))),
            None => visitor.visit_unit(),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.form.unread().next() {
            Some(_) => {
                let wrappers = one_more_wrapper(self.wrappers)?;
                visitor.visit_some(Self { wrappers, is_optional: true, ..self })
            }
            None => visitor.visit_none(),
        }
    }
}

/// A pair as a tuple: its key and its value, until each is read.
struct Entry<'a, 'de>([Option<Value<'a, 'de>>; 2]);

impl<'de> IntoDeserializer<'de, Error> for Entry<'_, 'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Entry<'_, 'de> {
    type Error = Error;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        let entry = visitor.visit_seq(&mut self).map_err(Error::typed)?;
        self.0[1].as_ref().map_or(Ok(entry), |_| Err(Error::new("an item is a key and a value")))
    }
}

impl<'de> SeqAccess<'de> for Entry<'_, 'de> {
    type Error = Error;

    fn next_element<T: Deserialize<'de>>(&mut self) -> Result<Option<T>> {
        self.0.iter_mut().find_map(Option::take).map(Value::read).transpose()
    }

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        self.0.iter_mut().find_map(Option::take).map(|it| seed.deserialize(it)).transpose()
    }
}
