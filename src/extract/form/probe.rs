//! Inspects a type that forms are deserialized into. It finds out whether the type has a
//! `#[serde(flatten)]` field, and which keys a tagged or untagged enum reads.
//!
//! serde discards the errors of a `#[serde(flatten)]` field of type `Option<Filter>`, and reads its
//! numbers as strings. So the valid query `?older_than=30` would silently give `None`. This crate
//! therefore rejects types with a flattened field, but serde has no way to ask whether a type has
//! one. So the type is deserialized from a [`TypeProbe`], a fake deserializer that records the
//! calls that the type makes.
//!
//! A [`TypeProbe`] has no real values to give, so each call of the type's `deserialize` can explore
//! only one chain of nested fields before it fails. The calls repeat until every field has been
//! explored.

use std::any::TypeId;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::iter::{Empty, empty};
use std::panic::catch_unwind;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess, VariantAccess,
    Visitor,
};

use super::error::{ErrorKind, FormError, Result, count_errors};
use super::keys::DeclaredNames;
use super::pairs::Text;
use super::value::Value;
use crate::extract::deserialize_methods::deserialize_methods;

/// How many variant indexes are tried at most when the variants of a tagged enum are inspected. The
/// search normally stops at the first index that the enum rejects. An enum with `#[serde(other)]`
/// accepts every index, so the search also needs this limit.
const MAX_VARIANTS: u64 = 256;

/// A list with one made-up field name. It is passed to `TypeProbe::enter_visitor_type` for a type
/// that has an inner type but no named fields, such as an `Option` or a map. The name is `1`
/// because a map accepts that key whether its keys are strings or numbers.
const SINGLE_KEY: DeclaredNames = &["1"];

/// Returns `true` if `K` is the key type of a struct that has a `#[serde(flatten)]` field.
///
/// For each struct, serde derives a hidden type that its keys are deserialized into. Normally that
/// type accepts only names and indexes. A struct with a flattened field must keep keys of any type
/// for that field, so its key type even accepts `()`. This function tests whether `K` accepts `()`.
pub(super) fn is_key_type_of_flattening_struct<'de, K: Deserialize<'de>>() -> bool {
    NestedTypeSearch::default().run::<K>(EnumTrialInput::None).is_none()
}

/// Whether `T`, or a type nested in it, is found to have a `#[serde(flatten)]` field. The result is
/// cached for each type.
pub(super) fn has_flatten<'de, T: Deserialize<'de>>() -> bool {
    thread_local! {
        static RESULTS: RefCell<BTreeMap<TypeId, bool>> = const { RefCell::new(BTreeMap::new()) };
    }
    let id = typeid::of::<T>();
    RESULTS.with_borrow(|results| results.get(&id).copied()).unwrap_or_else(|| {
        // The search gives the type made-up input. A hand-written `Deserialize` might panic on that
        // input and still read real requests correctly, so treat a panic as "no flattened field".
        let found =
            catch_unwind(|| NestedTypeSearch::default().finds_flatten::<T>()).unwrap_or(false);
        RESULTS.with_borrow_mut(|results| results.insert(id, found));
        found
    })
}

/// Returns `true` if `T` is an internally tagged or untagged enum that would read none of `keys`.
/// An enum reads a key if the key is the name of its tag, or of a field in one of its variants.
pub(super) fn enum_ignores_all_keys<'de, T: Deserialize<'de>>(keys: &[&str]) -> bool {
    // List each key twice. If a key is a field of the variant, serde then reports a duplicate
    // field, even when the field accepts the made-up value.
    let keys = Vec::from_iter(keys.iter().flat_map(|key| [key.as_bytes(); 2]));
    let search = NestedTypeSearch::default();
    search.run::<T>(EnumTrialInput::None);
    if let Some(tag) = search.enum_tag_field.get() {
        return !keys.contains(&tag.as_bytes())
            && search
                .variant_indexes()
                .all(|index| search.variant_ignores_keys::<T>(index, &keys));
    }
    let count = |sample| count_errors(|| drop(search.run::<T>(sample)));
    // The enum is untagged, so give it an empty list. A "missing field" error then means that one
    // variant is itself a tagged enum, which found no tag. That variant's fields cannot be
    // discovered, so it might read one of `keys`.
    let has_tagged_variant = count(EnumTrialInput::List(None)).1 > 0;
    // Give the enum the keys with made-up values. If it reads none of them, each variant fails with
    // a "missing field" error, and the enum adds one error to say that no variant matched.
    let (all, missing) = count(EnumTrialInput::Map(0, &keys));
    !has_tagged_variant && missing > 0 && all == missing + 1
}

/// The state of a depth-first search through a type's nested fields. One call of the type's
/// `deserialize` explores only one chain of fields, so this state is kept from call to call.
#[derive(Default)]
struct NestedTypeSearch {
    /// For each struct, enum or other nested type, how many of its fields or variants have been
    /// searched. The key is the `TypeId` of that type's serde visitor.
    searched_field_counts: BTreeMap<TypeId, usize>,
    /// The types of the serde visitors that the latest `deserialize` call entered, outermost first.
    /// Each stands for one nested struct, enum, list or wrapper.
    visitor_type_path: RefCell<Vec<TypeId>>,
    /// The name of the tag field, if the latest `deserialize` call ended at an internally tagged
    /// enum. Reset to `None` when the enum rejects a variant index, which means that all its
    /// variants have been tried.
    enum_tag_field: Cell<Option<&'static str>>,
    found_flatten: Cell<bool>,
}

/// The made-up input that is given to an internally tagged or untagged enum, to learn about its
/// variants.
#[derive(Clone, Copy)]
enum EnumTrialInput<'a> {
    /// An empty map. A tagged enum rejects it with a "missing field" error, which reveals the name
    /// of its tag.
    None,
    /// A list whose only item is this variant index. For `None`, the list is empty.
    List(Option<u64>),
    /// A map whose keys are the enum's tag and the given keys. Every value in the map is the given
    /// variant index.
    Map(u64, &'a [&'a [u8]]),
}

impl NestedTypeSearch {
    /// Calls `T::deserialize` once with a [`TypeProbe`], which leads it into the first nested field
    /// that has not been searched yet. Returns the resulting error.
    fn run<'de, T: Deserialize<'de>>(&self, sample: EnumTrialInput<'_>) -> Option<FormError> {
        self.visitor_type_path.borrow_mut().clear();
        T::deserialize(TypeProbe { search: self, enum_input: sample, key_to_offer: None }).err()
    }

    fn finds_flatten<'de, T: Deserialize<'de>>(mut self) -> bool {
        loop {
            self.enum_tag_field.set(None);
            self.run::<T>(EnumTrialInput::None);
            // The usual test for a flattened field, `is_key_type_of_flattening_struct`, does not
            // work inside a tagged enum, because serde reads the variant from its own buffer and
            // not from this deserializer. So test how the variant behaves instead. Only a struct
            // with a flattened field both rejects a list and skips a key that is not UTF-8.
            let is_flattened = |index| {
                let as_list = self.run::<T>(EnumTrialInput::List(Some(index)));
                as_list.is_some_and(|error| matches!(error.kind(), ErrorKind::List))
                    && self.variant_ignores_keys::<T>(index, &[b"\xFF"])
            };
            if self.found_flatten.get() || self.variant_indexes().any(is_flattened) {
                return true;
            }
            let Some(innermost) = self.visitor_type_path.get_mut().pop() else { return false };
            *self.searched_field_counts.entry(innermost).or_default() += 1;
        }
    }

    /// Yields the variant indexes 0, 1, 2 and so on, until the tagged enum being searched has
    /// rejected one. Yields nothing if no tagged enum is being searched.
    fn variant_indexes(&self) -> impl Iterator<Item = u64> {
        (0..MAX_VARIANTS).take_while(|_| self.enum_tag_field.get().is_some())
    }

    /// Returns `true` if none of `keys` is a field of the variant with this index. Also returns
    /// `true` if the enum has no such variant.
    fn variant_ignores_keys<'de, T: Deserialize<'de>>(&self, index: u64, keys: &[&[u8]]) -> bool {
        let error = self.run::<T>(EnumTrialInput::Map(index, keys));
        self.enum_tag_field.get().is_none()
            || error.is_none_or(|error| error.missing_field_name().is_some())
    }
}

/// A fake deserializer for inspecting a type. It offers the type just one field, variant or item,
/// so that the type goes on to deserialize the type nested there. It never supplies a real value.
#[derive(Clone, Copy)]
struct TypeProbe<'a> {
    search: &'a NestedTypeSearch,
    enum_input: EnumTrialInput<'a>,
    /// The name of the single field, variant or item to offer to the visitor. It becomes `None`
    /// once the visitor has read it.
    key_to_offer: Option<&'static str>,
}

pub(super) fn empty_map<'de>() -> MapDeserializer<'de, Empty<((), ())>, FormError> {
    MapDeserializer::new(empty())
}

/// Returns an empty error, to make the type's `deserialize` return once there is nothing more to
/// learn from this call.
fn stop_deserializing<T>() -> Result<T> {
    Err(FormError::new(""))
}

impl TypeProbe<'_> {
    /// Records that the search has reached the type whose serde visitor is `V`. `keys` are the
    /// names of that type's fields or variants. Returns a deserializer that offers the visitor the
    /// first key that has not been searched yet.
    ///
    /// Fails if all the keys have been searched, or if the type is recursive and the search is
    /// already inside it.
    fn enter_visitor_type<V>(self, keys: DeclaredNames) -> Result<Self> {
        let (id, mut path) = (typeid::of::<V>(), self.search.visitor_type_path.borrow_mut());
        let key =
            keys.get(self.search.searched_field_counts.get(&id).copied().unwrap_or(0)).copied();
        if key.is_none() || path.contains(&id) {
            return stop_deserializing();
        }
        path.push(id);
        Ok(Self { key_to_offer: key, ..self })
    }
}

impl<'de> Deserializer<'de> for TypeProbe<'_> {
    type Error = FormError;

    deserialize_methods! { |self, visitor|
        deserialize_option() => visitor.visit_some(self.enter_visitor_type::<V>(SINGLE_KEY)?);
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self.enter_visitor_type::<V>(SINGLE_KEY)?);
        deserialize_seq() deserialize_tuple(_: usize) deserialize_tuple_struct(_: &str, _: usize)
            => visitor.visit_seq(self.enter_visitor_type::<V>(SINGLE_KEY)?);
        deserialize_map() => visitor.visit_map(self.enter_visitor_type::<V>(SINGLE_KEY)?);
        deserialize_struct(_: &str, fields: DeclaredNames) => visitor.visit_map(self.enter_visitor_type::<V>(fields)?);
        deserialize_enum(_: &str, variants: DeclaredNames) => visitor.visit_enum(self.enter_visitor_type::<V>(variants)?);
        deserialize_identifier() => visitor.visit_unit();
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let tag = &self.search.enum_tag_field;
        let value = match self.enum_input {
            EnumTrialInput::None => {
                tag.set(
                    visitor
                        .visit_map(empty_map())
                        .err()
                        .and_then(|error| error.missing_field_name()),
                );
                return stop_deserializing();
            }
            EnumTrialInput::List(index) => {
                visitor.visit_seq(SeqDeserializer::new(index.into_iter()))
            }
            EnumTrialInput::Map(index, keys) => {
                let keys = tag.get().map(str::as_bytes).into_iter().chain(keys.iter().copied());
                visitor.visit_map(MapDeserializer::new(keys.map(|key| (key, index))))
            }
        };
        value.or_else(|_: FormError| {
            tag.set(None);
            stop_deserializing()
        })
    }
}

impl<'de> SeqAccess<'de> for TypeProbe<'_> {
    type Error = FormError;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        self.key_to_offer.take().map(|_| seed.deserialize(*self)).transpose()
    }
}

impl<'de> MapAccess<'de> for TypeProbe<'_> {
    type Error = FormError;

    fn next_key<K: Deserialize<'de>>(&mut self) -> Result<Option<K>> {
        if is_key_type_of_flattening_struct::<K>() {
            self.search.found_flatten.set(true);
        }
        self.next_key_seed(std::marker::PhantomData)
    }

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.key_to_offer
            .take()
            .map(|key| seed.deserialize(Value::text(Text::Borrowed(key))))
            .transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        seed.deserialize(*self)
    }
}

impl<'de> EnumAccess<'de> for TypeProbe<'_> {
    type Error = FormError;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(mut self, seed: V) -> Result<(V::Value, Self)> {
        self.next_key_seed(seed)?.map_or_else(stop_deserializing, |variant| Ok((variant, self)))
    }
}

impl<'de> VariantAccess<'de> for TypeProbe<'_> {
    type Error = FormError;

    fn unit_variant(self) -> Result<()> {
        stop_deserializing()
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: DeclaredNames,
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_struct("", fields, visitor)
    }
}
