//! Finds out what kind of value a type expects, such as a number, a text or a list.
//!
//! serde has no reflection, so the type is deserialized from a [`KindRecorder`], which notes the
//! method that was called and returns an error. The type gets no value, so the result depends on
//! the type alone.

use std::cell::Cell;
use std::iter::once;

use serde::de::value::SeqDeserializer;
use serde::de::{Deserialize, DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, Visitor};

use super::error::{FormError, Result};
use super::keys::{DeclaredNames, first_nested_key_name, is_number};
use super::pairs::Text;
use super::value::{Value, enter_wrapper};
use crate::extract::deserialize_methods::deserialize_methods;

/// The kind of value that a type asks its deserializer for, inside any options and newtypes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum TypeKind {
    /// The type did not ask for a value, or called `deserialize_ignored_any` to skip the value.
    #[default]
    Nothing,
    /// The type called `deserialize_any`, as a tagged or untagged enum does.
    Any,
    Text,
    /// A `bool` or `()`. A form can send these as a key with no `=`, as in `?verbose`.
    Flag,
    Integer,
    Float,
    Enum(DeclaredNames),
    /// A list of single values.
    List,
    /// A tuple, or a list of lists, tuples, structs or maps.
    NestedList,
    /// A struct or a map.
    Map,
}

impl TypeKind {
    /// Decides whether a key belongs to a field of this kind, when the key is the field's name
    /// followed by `rest`, such as `[0]` or `.x`.
    ///
    /// If `rest` begins with a bracket, the key always belongs to the field. A dot is less certain,
    /// because unrelated keys have dots too: an image button named `q` sends `q.x`. So a key with a
    /// dot belongs to the field only if the field's type can have a member with the name after the
    /// dot.
    pub(super) fn accepts_nested_keys(self, rest: &str) -> bool {
        match self {
            _ if !rest.starts_with('.') => true,
            Self::Nothing | Self::Any | Self::Map => true,
            Self::List | Self::NestedList => is_number(first_nested_key_name(rest)),
            Self::Enum(variants) => variants.contains(&first_nested_key_name(rest)),
            Self::Text | Self::Flag | Self::Integer | Self::Float => false,
        }
    }
}

/// Describes a type: what kind of value it expects, and how many `Option`s wrap that value.
#[derive(Clone, Copy, Default)]
pub(super) struct TypeInfo {
    /// How many `Option`s wrap the innermost type. For `Option<Option<u8>>`, this is 2.
    pub(super) option_depth: u8,
    pub(super) kind: TypeKind,
}

impl TypeInfo {
    pub(super) fn of<'de, T: Deserialize<'de>>() -> Self {
        Self::record_with(KindQuery::Type, |recorder| drop(T::deserialize(recorder)))
    }

    /// Calls `deserialize` with a `KindRecorder`, which is a fake deserializer, and returns the
    /// kind of value that the recorder was asked for.
    fn record_with(query: KindQuery<'_>, deserialize: impl FnOnce(KindRecorder<'_>)) -> Self {
        let recorded = Cell::default();
        deserialize(KindRecorder { query, recorded: &recorded, option_depth: 0, wrapper_depth: 0 });
        recorded.get()
    }
}

/// Returns the kind of value that the struct or map `T` expects for `key`.
pub(super) fn value_kind_for_key<'de, T: Deserialize<'de>>(key: &str) -> TypeKind {
    TypeInfo::record_with(KindQuery::Key(key), |recorder| drop(T::deserialize(recorder))).kind
}

/// Selects the part of a type that a [`KindRecorder`] inspects.
#[derive(Clone, Copy)]
enum KindQuery<'a> {
    /// The type itself.
    Type,
    /// The item type of a list. If the item is itself a list, its own items are not inspected,
    /// since a recursive type would never end.
    Item,
    /// The type of the value that a struct or map expects for this key.
    Key(&'a str),
}

/// A deserializer that records which kind of value it is asked for, and then fails.
#[derive(Clone, Copy)]
struct KindRecorder<'a> {
    query: KindQuery<'a>,
    recorded: &'a Cell<TypeInfo>,
    option_depth: u8,
    wrapper_depth: u8,
}

impl KindRecorder<'_> {
    /// Records `kind` as the result. The exception is a [`KindQuery::Key`] query: then `visitor` is
    /// given that key, and the result is the kind of value that it asks for next.
    fn record_requested_kind<'de, V: Visitor<'de>>(
        self,
        kind: TypeKind,
        visitor: V,
    ) -> Result<V::Value> {
        let KindQuery::Key(key) = self.query else { return self.record(kind) };
        let value = TypeInfo::record_with(KindQuery::Type, |recorder| {
            drop(visitor.visit_map(SingleKeyMap(Some(key), recorder)))
        });
        self.record(value.kind)
    }

    /// Returns the recorder for the type inside a newtype or an `Option`. Pass `option_depth` as 0
    /// for a newtype, and as 1 for an `Option`.
    fn inside_wrapper(self, option_depth: u8) -> Result<Self> {
        let wrapper_depth = enter_wrapper(self.wrapper_depth)?;
        Ok(Self { wrapper_depth, option_depth: self.option_depth + option_depth, ..self })
    }

    fn record<T>(self, kind: TypeKind) -> Result<T> {
        self.recorded.set(TypeInfo { option_depth: self.option_depth, kind });
        Err(FormError::new(""))
    }
}

/// A map with one key, whose value is a [`KindRecorder`]. serde's own `MapDeserializer` is not
/// used, because it panics if a hand-written visitor asks for a value before its key.
struct SingleKeyMap<'a>(Option<&'a str>, KindRecorder<'a>);

impl<'de> MapAccess<'de> for SingleKeyMap<'_> {
    type Error = FormError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.0.take().map(|key| seed.deserialize(Value::text(Text::Transient(key)))).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        seed.deserialize(self.1)
    }
}

impl IntoDeserializer<'_, FormError> for KindRecorder<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for KindRecorder<'_> {
    type Error = FormError;

    deserialize_methods! { |self, visitor|
        deserialize_ignored_any() => self.record_requested_kind(TypeKind::Nothing, visitor);
        deserialize_any() => self.record_requested_kind(TypeKind::Any, visitor);
        deserialize_str() deserialize_string() deserialize_char() deserialize_identifier()
        deserialize_bytes() deserialize_byte_buf() => self.record_requested_kind(TypeKind::Text, visitor);
        deserialize_bool() deserialize_unit() deserialize_unit_struct(_: &str)
            => self.record_requested_kind(TypeKind::Flag, visitor);
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
            => self.record_requested_kind(TypeKind::Integer, visitor);
        deserialize_f32() deserialize_f64() => self.record_requested_kind(TypeKind::Float, visitor);
        deserialize_tuple(_: usize) deserialize_tuple_struct(_: &str, _: usize)
            => self.record_requested_kind(TypeKind::NestedList, visitor);
        deserialize_map() deserialize_struct(_: &str, _: DeclaredNames) => self.record_requested_kind(TypeKind::Map, visitor);
        deserialize_option() => visitor.visit_some(self.inside_wrapper(1)?);
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self.inside_wrapper(0)?);
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: DeclaredNames,
        _: V,
    ) -> Result<V::Value> {
        // When an enum is deserialized from a form, the key names the variant, as in `Circle[r]=1`.
        // The type of that variant's data is not known here. So if the query asks for the type of a
        // key's value, report `Any`.
        let asks_for_key = matches!(self.query, KindQuery::Key(_));
        self.record(if asks_for_key { TypeKind::Any } else { TypeKind::Enum(variants) })
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let KindQuery::Type = self.query else { return self.record(TypeKind::NestedList) };
        let item = TypeInfo::record_with(KindQuery::Item, |recorder| {
            drop(visitor.visit_seq(SeqDeserializer::new(once(recorder))))
        });
        let has_nested_items = matches!(item.kind, TypeKind::NestedList | TypeKind::Map);
        self.record(if has_nested_items { TypeKind::NestedList } else { TypeKind::List })
    }
}
