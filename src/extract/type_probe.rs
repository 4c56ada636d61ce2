//! Finds out what a type's `Deserialize` expects at a path inside it, such as `items[0].price`.
//!
//! serde has no reflection, so the type is deserialized from a fake deserializer, [`PathProbe`]. It gives each struct,
//! list or map only the field or item that comes next in the path. At the end of the path, it records what the type
//! there asks for, and then returns an error to stop deserializing.

use std::cell::Cell;
use std::marker::PhantomData;

use serde::de::value::{Error, StrDeserializer};
use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, Error as _, MapAccess, SeqAccess, Visitor,
};
use serde::forward_to_deserialize_any;

use super::deserialize_methods::deserialize_methods;

/// The most `Option`s and newtypes that are entered around one value. Without a limit, a type such as
/// `struct Chain(Option<Box<Chain>>)` would recurse forever.
const MAX_WRAPPERS: u8 = 32;

/// One component of a path to a nested value. The path `items[0].price` has three: a field, a list item and another
/// field.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PathStep {
    /// The field of a struct, by the name that the client sends.
    Field(String),
    /// The item of a list at this index.
    Item(usize),
    /// Any value of a map.
    MapValue,
}

/// Writes a path as error responses show it, such as `items[0].price` or `prices.*.amount`.
pub(crate) fn path_text(path: &[PathStep]) -> String {
    let steps = path.iter().map(|step| match step {
        PathStep::Field(name) => format!(".{name}"),
        PathStep::Item(index) => format!("[{index}]"),
        PathStep::MapValue => ".*".into(),
    });
    let text = String::from_iter(steps);
    text.strip_prefix('.').unwrap_or(&text).into()
}

/// What a type asks its deserializer for, inside any options and newtypes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum ExpectedValue {
    /// A struct with these field names and aliases.
    Struct(&'static [&'static str]),
    /// A map, or a struct that has a `#[serde(flatten)]` field.
    Map,
    /// Any other type, or a type that cannot be inspected, such as one inside an enum.
    #[default]
    Unknown,
}

/// Returns what `T` expects at `path`.
pub(crate) fn expected_at<'de, T: Deserialize<'de>>(path: &[PathStep]) -> ExpectedValue {
    let findings = FieldProbeState::default();
    drop(findings.probe_at(path).deserialize_with(PhantomData::<T>));
    findings.expected.get()
}

/// Returns whether the field at `path` inside `T` can be deserialized from the JSON value `sample`. Returns `None` if
/// that field cannot be inspected, as when it is inside an enum.
#[cfg(feature = "openapi")]
pub(crate) fn field_accepts_value<'de, T: Deserialize<'de>>(
    path: &[PathStep],
    sample: serde_json::Value,
) -> Option<bool> {
    // The probe can inspect only the first item of a list or tuple. The items of a tuple can have different types, so
    // the first item says nothing about a later one. Give up if the path has an index above 0.
    if path.iter().any(|step| matches!(step, PathStep::Item(1..))) {
        return None;
    }
    let findings = FieldProbeState { sample: Some(sample), ..FieldProbeState::default() };
    drop(findings.probe_at(path).deserialize_with(PhantomData::<T>));
    findings.accepts_sample.get()
}

/// What has been learned about the type at the end of a path, such as `items[0].price`, and the sample value to test on
/// it.
#[derive(Default)]
struct FieldProbeState {
    expected: Cell<ExpectedValue>,
    /// The value to offer to the type at the end of the path.
    #[cfg(feature = "openapi")]
    sample: Option<serde_json::Value>,
    accepts_sample: Cell<Option<bool>>,
}

impl FieldProbeState {
    fn probe_at<'a>(&'a self, path: &'a [PathStep]) -> PathProbe<'a> {
        PathProbe { findings: self, path, wrapper_depth: 0 }
    }
}

/// A fake deserializer that makes a type deserialize only the field at `path`, to learn what that field expects. It
/// also implements `SeqAccess` and `MapAccess`, as a list or map whose only entry is the first component of `path`.
#[derive(Clone, Copy)]
struct PathProbe<'a> {
    findings: &'a FieldProbeState,
    path: &'a [PathStep],
    wrapper_depth: u8,
}

/// Returns an error, to make the type's `deserialize` return early. The error is empty because the results are recorded
/// in [`FieldProbeState`].
fn stop_probing<T>() -> Result<T, Error> {
    Err(Error::custom(""))
}

impl PathProbe<'_> {
    /// If the path ends here and there is a sample value, records whether `seed` accepts the sample. Otherwise lets
    /// `seed` deserialize from `self`, which follows the rest of the path.
    fn deserialize_with<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        #[cfg(feature = "openapi")]
        if let ([], Some(sample)) = (self.path, &self.findings.sample) {
            self.findings.accepts_sample.set(Some(seed.deserialize(sample.clone()).is_ok()));
            return stop_probing();
        }
        seed.deserialize(self)
    }

    /// Deserializes the field or item that the first component of the path names, by passing `seed` a probe for the
    /// rest of the path. Always returns an error, so that the enclosing list or map does not ask for a second value.
    fn follow_first_step<'de, S: DeserializeSeed<'de>, R>(self, seed: S) -> Result<R, Error> {
        drop(self.findings.probe_at(&self.path[1..]).deserialize_with(seed));
        stop_probing()
    }

    fn inside_wrapper(self) -> Result<Self, Error> {
        let wrapper_depth = self.wrapper_depth + 1;
        if wrapper_depth > MAX_WRAPPERS {
            stop_probing()
        } else {
            Ok(Self { wrapper_depth, ..self })
        }
    }

    /// Handles a struct or map. If the path ends at this value, records `expected` as the result. Otherwise gives
    /// `visitor` the next field of the path, so that it deserializes the value nested there.
    fn visit_entries<'de, V: Visitor<'de>>(
        self,
        expected: ExpectedValue,
        visitor: V,
    ) -> Result<V::Value, Error> {
        if self.path.is_empty() {
            self.findings.expected.set(expected);
            return stop_probing();
        }
        visitor.visit_map(self)
    }
}

impl<'de> Deserializer<'de> for PathProbe<'_> {
    type Error = Error;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct tuple_struct enum identifier ignored_any
    }

    deserialize_methods! { |self, visitor|
        deserialize_option() => visitor.visit_some(self.inside_wrapper()?);
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self.inside_wrapper()?);
        deserialize_map() => self.visit_entries(ExpectedValue::Map, visitor);
        deserialize_struct(_: &str, names: &'static [&'static str])
            => self.visit_entries(ExpectedValue::Struct(names), visitor);
        deserialize_seq() deserialize_tuple(_: usize) => visitor.visit_seq(self);
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        stop_probing()
    }
}

impl<'de> SeqAccess<'de> for PathProbe<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        if let [PathStep::Item(_), ..] = self.path {
            self.follow_first_step(seed)
        } else {
            stop_probing()
        }
    }
}

impl<'de> MapAccess<'de> for PathProbe<'_> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        let [PathStep::Field(name), ..] = self.path else { return stop_probing() };
        seed.deserialize(StrDeserializer::new(name)).map(Some)
    }

    /// A derived struct calls this method for each of its ordinary fields, so follow the path into the field.
    fn next_value<V: Deserialize<'de>>(&mut self) -> Result<V, Error> {
        self.follow_first_step(PhantomData::<V>)
    }

    /// A derived struct calls this method to save a value for its `#[serde(flatten)]` field. That field's type is not
    /// visible from here, so stop.
    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, _: V) -> Result<V::Value, Error> {
        stop_probing()
    }

    /// A map such as `HashMap` calls this method. Follow the path into the map's value type without giving a key, since
    /// no single made-up key would parse as every key type.
    fn next_entry_seed<K: DeserializeSeed<'de>, V: DeserializeSeed<'de>>(
        &mut self,
        _: K,
        seed: V,
    ) -> Result<Option<(K::Value, V::Value)>, Error> {
        if let [PathStep::MapValue, ..] = self.path {
            self.follow_first_step(seed)
        } else {
            stop_probing()
        }
    }
}
