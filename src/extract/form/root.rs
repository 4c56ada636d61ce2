//! Deserializes the top level of a query or form.
//!
//! The first name in a key has no brackets around it, so the key alone does not show where that
//! name ends. For example, `a.b` could be a field named `a.b`, or the field `b` of a nested struct
//! `a`. The fields of the target type decide.

use std::marker::PhantomData;

use serde::de::value::SeqDeserializer;
use serde::de::{
    Deserialize, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, SeqAccess,
    Visitor,
};
use serde::forward_to_deserialize_any;

use super::blank::add_buffering_advice;
use super::error::{ErrorKind, FormError, Result};
use super::fields::FieldAccess;
use super::key_splitter::{KeySplitter, field_names_for_keys};
use super::keys::{DeclaredNames, longest_matching_name_len};
use super::pairs::{DecodedForm, Pairs};
use super::probe::{enum_ignores_all_keys, has_flatten};
use super::type_kind::{TypeInfo, TypeKind, value_kind_for_key};
use super::value::{Value, enter_wrapper};
use crate::message::{Rejection, RejectionKind};

/// Deserializes a form's body that has already been converted to UTF-8. `charset` is the name of
/// the original charset, for error messages.
pub(super) fn read_text<T: DeserializeOwned>(
    text: &str,
    charset: &str,
) -> std::result::Result<T, Rejection> {
    let value = DecodedForm::new(text).and_then(|form| read(&form.borrow_decoded()));
    value.map_err(|error| error.into_rejection(RejectionKind::Form, text, charset))
}

/// Deserializes a whole query or form.
#[inline]
pub(super) fn read<'de, T: Deserialize<'de>>(form: &DecodedForm<'de>) -> Result<T> {
    let value = T::deserialize(RootDeserializer::<T>::new(form, None));
    // `FieldAccess` rejects a `#[serde(flatten)]` field when it meets one. But serde reads the
    // variants of a tagged enum from its own buffer, without `FieldAccess`. So if the type may have
    // such an enum, search the type itself for a flattened field.
    if form.may_be_buffered_by_serde.get() && has_flatten::<T>() {
        return Err(FormError::of_kind(ErrorKind::Flatten));
    }
    value.or_else(|error| {
        if matches!(error.kind(), ErrorKind::Absent) || is_optional_enum_without_keys::<T>(form) {
            return T::deserialize(RootDeserializer::<T>::new(&DecodedForm::new("")?, None));
        }
        Err(add_buffering_advice::<T>(error))
    })
}

/// Returns `true` if `T` is an `Option` of a tagged or untagged enum, and the form has no key that
/// the enum reads. The `Option` should then be `None`.
#[cold]
fn is_optional_enum_without_keys<'de, T: Deserialize<'de>>(form: &DecodedForm<'_>) -> bool {
    let TypeInfo { option_depth, kind } = TypeInfo::of::<T>();
    let keys = form.iter_pairs().map(|pair| form.unread_key(pair));
    option_depth > 0
        && kind == TypeKind::Any
        && enum_ignores_all_keys::<T>(&field_names_for_keys(keys))
}

/// The deserializer that the target type `T` is given.
struct RootDeserializer<'a, 'de, T> {
    form: &'a DecodedForm<'de>,
    /// `Some` while a [`KeySplitter`] deserializes `T` with made-up keys, to discover its field
    /// names. `None` when `T` is deserialized for its real value.
    splitter: Option<&'a KeySplitter<'a>>,
    /// How many `Option`s and newtypes the deserializer has unwrapped so far. The count is limited,
    /// so that a recursive type cannot overflow the stack.
    wrapper_depth: u8,
    /// Whether the target type is wrapped in an `Option`. If so, the result is `None` when the form
    /// has no key that the inner type reads.
    is_optional: bool,
    target: PhantomData<T>,
}

impl<'a, 'de, T: Deserialize<'de>> RootDeserializer<'a, 'de, T> {
    #[inline]
    fn new(form: &'a DecodedForm<'de>, splitter: Option<&'a KeySplitter<'a>>) -> Self {
        Self { form, splitter, wrapper_depth: 0, is_optional: false, target: PhantomData }
    }

    /// Puts the form's `key=value` pairs into `pairs`, and groups them by field. A pair belongs to
    /// the longest `declared` field name that its key begins with, so `a[b]` belongs to `a`. If no
    /// declared name matches, the whole key is used as the field's name.
    #[inline]
    fn fields<'p>(
        &'p self,
        pairs: &'p mut Pairs,
        declared: DeclaredNames,
    ) -> Result<FieldAccess<'p, 'de>> {
        self.form.collect_pairs(pairs);
        for pair in pairs.iter_mut() {
            let Some(key) = self.form.unread_key_if_nested(*pair) else {
                *pair = pair.consume_whole_key();
                continue;
            };
            let fits = |name: &str, rest: &str| {
                !rest.starts_with('.') || value_kind_for_key::<T>(name).accepts_nested_keys(rest)
            };
            let len =
                longest_matching_name_len(key, declared.iter().copied(), fits).unwrap_or(key.len());
            self.form.take_top_level_name(pair, len)?;
        }
        Ok(FieldAccess::new(self.form, pairs, declared))
    }
}

impl<'de, T: Deserialize<'de>> Deserializer<'de> for RootDeserializer<'_, 'de, T> {
    type Error = FormError;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit_struct tuple
        tuple_struct map identifier ignored_any
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        let wrapper_depth = enter_wrapper(self.wrapper_depth)?;
        visitor.visit_newtype_struct(Self { wrapper_depth, ..self })
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if let Some(splitter) = self.splitter {
            return splitter.visit(self.form, visitor);
        }
        let read = |splitter: &KeySplitter<'_>| {
            T::deserialize(RootDeserializer::<T>::new(self.form, Some(splitter))).err()
        };
        KeySplitter::for_target_type::<T>(self.form, &read).visit(self.form, visitor)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: DeclaredNames,
        visitor: V,
    ) -> Result<V::Value> {
        let mut pairs = Pairs::new();
        let fields = self.fields(&mut pairs, fields)?;
        let is_absent = self.is_optional && !fields.has_any_declared_field();
        match fields.visit(visitor) {
            // An `Option` of a struct is `None` if none of its fields was sent. In that case the
            // next arm replaces the "missing field" error. Any other error is always returned, such
            // as one from `deny_unknown_fields`.
            Err(error) if error.missing_field_name().is_none() => Err(error),
            _ if is_absent => Err(FormError::of_kind(ErrorKind::Absent)),
            value => value,
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: DeclaredNames,
        visitor: V,
    ) -> Result<V::Value> {
        let mut pairs = Pairs::new();
        let fields = self.fields(&mut pairs, variants)?;
        if self.is_optional && !fields.has_any_declared_field() {
            return Err(FormError::of_kind(ErrorKind::Absent));
        }
        visitor.visit_enum(fields)
    }

    /// Deserializes the whole form as a list of `(key, value)` tuples, such as a
    /// `Vec<(String, String)>`. The list has every pair, in the order in which they were sent.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let nested_value_count = Some(&self.form.nested_value_count);
        let entries = self.form.iter_pairs().map(|pair| {
            let texts = [self.form.name(pair.consume_whole_key()), self.form.value(pair)];
            PairAsTuple(texts.map(|text| Some(Value { nested_value_count, ..Value::text(text) })))
        });
        SeqDeserializer::new(entries).deserialize_any(visitor)
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Some(pair) = self.form.iter_pairs().next() else { return visitor.visit_unit() };
        Err(FormError::new("no field is expected").in_field(self.form.unread_key(pair)))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.form.iter_pairs().next().is_none() {
            return visitor.visit_none();
        }
        let wrapper_depth = enter_wrapper(self.wrapper_depth)?;
        visitor.visit_some(Self { wrapper_depth, is_optional: true, ..self })
    }
}

/// Deserializes one `key=value` pair as the tuple `(key, value)`. The array holds the key and the
/// value, and each becomes `None` once it has been read.
struct PairAsTuple<'a, 'de>([Option<Value<'a, 'de>>; 2]);

impl<'de> IntoDeserializer<'de, FormError> for PairAsTuple<'_, 'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for PairAsTuple<'_, 'de> {
    type Error = FormError;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        let entry = visitor.visit_seq(&mut self).map_err(FormError::without_buffering_advice)?;
        let is_read = self.0[1].is_none();
        if is_read { Ok(entry) } else { Err(FormError::new("an item is a key and a value")) }
    }
}

impl<'de> SeqAccess<'de> for PairAsTuple<'_, 'de> {
    type Error = FormError;

    fn next_element<T: Deserialize<'de>>(&mut self) -> Result<Option<T>> {
        self.0.iter_mut().find_map(Option::take).map(Value::read).transpose()
    }

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        self.0.iter_mut().find_map(Option::take).map(|item| seed.deserialize(item)).transpose()
    }
}
