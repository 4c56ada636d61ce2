//! Inspects a type without a request, to find a flattened member or the keys of a tagged or
//! untagged enum.
//!
//! serde drops the errors of a flattened `Option<Filter>`, so the valid `?older_than=30` would
//! silently give `None`. Such types are refused, but serde offers no way to ask for them. So the
//! type is deserialized from a [`Probe`], which watches the calls that the type makes.
//!
//! A visitor can be used only once, and a probe has no values to give it. So each call of the
//! type's `deserialize` follows one path into the type, and the calls repeat until every path has
//! been followed.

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
use super::keys::Names;
use super::pairs::Text;
use super::value::Value;
use crate::extract::deserialize_methods::deserialize_methods;

/// An enum with `#[serde(other)]` accepts every variant index, so the search needs an end.
const MAX_VARIANTS: u64 = 256;

/// The `keys` for a type that has one inner type, such as an `Option` or a map. A map accepts this
/// key whether its keys are strings or numbers.
const SINGLE_KEY: Names = &["1"];

/// Whether `K` is the key type that serde derives for a struct with a flattened member. That is the
/// only identifier that accepts `()`, because it keeps every unknown key for the flattened members.
pub(super) fn is_flatten_key<'de, K: Deserialize<'de>>() -> bool {
    TypeSearch::default().run::<K>(Sample::None).is_none()
}

/// Whether `T`, or a type inside it, has a `#[serde(flatten)]` member that a probe can reach.
pub(super) fn has_flatten<'de, T: Deserialize<'de>>() -> bool {
    thread_local! {
        static RESULTS: RefCell<BTreeMap<TypeId, bool>> = const { RefCell::new(BTreeMap::new()) };
    }
    let id = typeid::of::<T>();
    RESULTS.with_borrow(|results| results.get(&id).copied()).unwrap_or_else(|| {
        // A hand-written `Deserialize` may panic at the probe's made-up input and still read real
        // requests, so treat a panic as no flattened member.
        let found = catch_unwind(|| TypeSearch::default().finds_flatten::<T>()).unwrap_or(false);
        RESULTS.with_borrow_mut(|results| results.insert(id, found));
        found
    })
}

/// Whether `T` is an internally tagged or untagged enum, and none of `keys` is its tag or a field
/// of a variant.
pub(super) fn enum_skips_all<'de, T: Deserialize<'de>>(keys: &[&str]) -> bool {
    // Give each key twice, so that a field fails as a duplicate even if it accepts the sample's
    // value.
    let keys = Vec::from_iter(keys.iter().flat_map(|key| [key.as_bytes(); 2]));
    let search = TypeSearch::default();
    search.run::<T>(Sample::None);
    if let Some(tag) = search.tag.get() {
        return !keys.contains(&tag.as_bytes())
            && search.variants().all(|index| search.variant_skips::<T>(index, &keys));
    }
    let count = |sample| count_errors(|| drop(search.run::<T>(sample)));
    // Only a variant that is itself a tagged enum misses a field in an empty list. Its keys are
    // unknown.
    let has_tagged_variant = count(Sample::List(None)).1 > 0;
    // Each variant must fail only for a missing field. The untagged enum adds one error of its own.
    let (all, missing) = count(Sample::Map(0, &keys));
    !has_tagged_variant && missing > 0 && all == missing + 1
}

/// The state of a depth-first search through a type, which lasts over many calls of its
/// `deserialize`.
#[derive(Default)]
struct TypeSearch {
    /// For each visitor's type, how many of its fields or variants have been searched.
    searched: BTreeMap<TypeId, usize>,
    /// The types of the visitors that the latest run entered, outermost first.
    path: RefCell<Vec<TypeId>>,
    /// The tag of the internally tagged enum at the end of the path, until it runs out of variants.
    tag: Cell<Option<&'static str>>,
    found_flatten: Cell<bool>,
}

/// The value that a probe gives to an internally tagged enum.
#[derive(Clone, Copy)]
enum Sample<'a> {
    /// No value. The enum's error names its tag.
    None,
    /// A list that holds only this variant index, or is empty.
    List(Option<u64>),
    /// A map of the tag and these keys, with this variant index as every value.
    Map(u64, &'a [&'a [u8]]),
}

impl TypeSearch {
    /// Deserializes `T` along the first path that has not been searched, and returns its error.
    fn run<'de, T: Deserialize<'de>>(&self, sample: Sample<'_>) -> Option<FormError> {
        self.path.borrow_mut().clear();
        T::deserialize(Probe { search: self, sample, key: None }).err()
    }

    fn finds_flatten<'de, T: Deserialize<'de>>(mut self) -> bool {
        loop {
            self.tag.set(None);
            self.run::<T>(Sample::None);
            // serde buffers the data of a tagged enum's variant, so a probe never sees its key
            // type. But only a struct with a flattened member rejects a list and also skips a key
            // that is not text.
            let is_flattened = |index| {
                let as_list = self.run::<T>(Sample::List(Some(index)));
                as_list.is_some_and(|error| matches!(error.kind(), ErrorKind::List))
                    && self.variant_skips::<T>(index, &[b"\xFF"])
            };
            if self.found_flatten.get() || self.variants().any(is_flattened) {
                return true;
            }
            let Some(innermost) = self.path.get_mut().pop() else { return false };
            *self.searched.entry(innermost).or_default() += 1;
        }
    }

    /// Yields variant indexes until a run has found that the tagged enum has no such variant.
    fn variants(&self) -> impl Iterator<Item = u64> {
        (0..MAX_VARIANTS).take_while(|_| self.tag.get().is_some())
    }

    /// Whether the variant with this index takes none of `keys`, or does not exist.
    fn variant_skips<'de, T: Deserialize<'de>>(&self, index: u64, keys: &[&[u8]]) -> bool {
        let error = self.run::<T>(Sample::Map(index, keys));
        self.tag.get().is_none() || error.is_none_or(|error| error.missing_field_name().is_some())
    }
}

/// A deserializer that leads a type into one of its fields, variants or items, and never gives it a
/// real value.
#[derive(Clone, Copy)]
struct Probe<'a> {
    search: &'a TypeSearch,
    sample: Sample<'a>,
    /// The one field, variant or item that the visitor is shown, until it has been shown.
    key: Option<&'static str>,
}

pub(super) fn empty_map<'de>() -> MapDeserializer<'de, Empty<((), ())>, FormError> {
    MapDeserializer::new(empty())
}

/// Ends the current run.
fn end_run<T>() -> Result<T> {
    Err(FormError::new(""))
}

impl Probe<'_> {
    /// Returns a probe for the first of the visitor's `keys` that has not been searched. Ends the
    /// run if none is left, or if the type is recursive and has been entered already.
    fn enter<V>(self, keys: Names) -> Result<Self> {
        let (id, mut path) = (typeid::of::<V>(), self.search.path.borrow_mut());
        let key = keys.get(self.search.searched.get(&id).copied().unwrap_or(0)).copied();
        if key.is_none() || path.contains(&id) {
            return end_run();
        }
        path.push(id);
        Ok(Self { key, ..self })
    }
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = FormError;

    deserialize_methods! { |self, visitor|
        deserialize_option() => visitor.visit_some(self.enter::<V>(SINGLE_KEY)?);
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self.enter::<V>(SINGLE_KEY)?);
        deserialize_seq() deserialize_tuple(_: usize) deserialize_tuple_struct(_: &str, _: usize)
            => visitor.visit_seq(self.enter::<V>(SINGLE_KEY)?);
        deserialize_map() => visitor.visit_map(self.enter::<V>(SINGLE_KEY)?);
        deserialize_struct(_: &str, fields: Names) => visitor.visit_map(self.enter::<V>(fields)?);
        deserialize_enum(_: &str, variants: Names) => visitor.visit_enum(self.enter::<V>(variants)?);
        deserialize_identifier() => visitor.visit_unit();
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let tag = &self.search.tag;
        let value = match self.sample {
            Sample::None => {
                tag.set(
                    visitor
                        .visit_map(empty_map())
                        .err()
                        .and_then(|error| error.missing_field_name()),
                );
                return end_run();
            }
            Sample::List(index) => visitor.visit_seq(SeqDeserializer::new(index.into_iter())),
            Sample::Map(index, keys) => {
                let keys = tag.get().map(str::as_bytes).into_iter().chain(keys.iter().copied());
                visitor.visit_map(MapDeserializer::new(keys.map(|key| (key, index))))
            }
        };
        value.or_else(|_: FormError| {
            tag.set(None);
            end_run()
        })
    }
}

impl<'de> SeqAccess<'de> for Probe<'_> {
    type Error = FormError;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        self.key.take().map(|_| seed.deserialize(*self)).transpose()
    }
}

impl<'de> MapAccess<'de> for Probe<'_> {
    type Error = FormError;

    fn next_key<K: Deserialize<'de>>(&mut self) -> Result<Option<K>> {
        if is_flatten_key::<K>() {
            self.search.found_flatten.set(true);
        }
        self.next_key_seed(std::marker::PhantomData)
    }

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.key.take().map(|key| seed.deserialize(Value::text(Text::Borrowed(key)))).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        seed.deserialize(*self)
    }
}

impl<'de> EnumAccess<'de> for Probe<'_> {
    type Error = FormError;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(mut self, seed: V) -> Result<(V::Value, Self)> {
        self.next_key_seed(seed)?.map_or_else(end_run, |variant| Ok((variant, self)))
    }
}

impl<'de> VariantAccess<'de> for Probe<'_> {
    type Error = FormError;

    fn unit_variant(self) -> Result<()> {
        end_run()
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: Names, visitor: V) -> Result<V::Value> {
        self.deserialize_struct("", fields, visitor)
    }
}
