//! Finds out what a type's `Deserialize` expects at a path inside it, such as `items[0].price`.
//!
//! serde has no reflection. So the type is deserialized from a [`PathProbe`], which offers each struct, list or map
//! only the next step of the path, records what it finds at the end, and then fails.

use std::cell::Cell;
use std::marker::PhantomData;

use serde::de::value::{Error, StrDeserializer};
use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, Error as _, MapAccess, SeqAccess, Visitor,
};
use serde::forward_to_deserialize_any;

use super::deserialize_methods::deserialize_methods;

/// How many options and newtypes may enclose one value. `struct Chain(Option<Box<Chain>>)` has no end of them.
const MAX_WRAPPERS: u8 = 32;

/// One step from a value to a value inside it.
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
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ExpectedValue {
    /// A struct with these field names and aliases.
    Struct(&'static [&'static str]),
    /// A map, or a struct that has a flattened member.
    Map,
    /// Anything else, or a value that the probe cannot reach, such as one inside an enum.
    Unknown,
}

/// Returns what `T` expects at `path`.
pub(crate) fn expected_at<'de, T: Deserialize<'de>>(path: &[PathStep]) -> ExpectedValue {
    let probe = ProbeState::new();
    drop(probe.start(path).deserialize_with(PhantomData::<T>));
    probe.expected.get()
}

/// Returns whether the type at `path` in `T` can be deserialized from `sample`, or `None` if the probe cannot reach it.
#[cfg(feature = "openapi")]
pub(crate) fn accepts_at<'de, T: Deserialize<'de>>(
    path: &[PathStep],
    sample: serde_json::Value,
) -> Option<bool> {
    // The probe offers a sequence only its first item, and the later items of a tuple have other types.
    if path.iter().any(|step| matches!(step, PathStep::Item(1..))) {
        return None;
    }
    let probe = ProbeState { sample: Some(sample), ..ProbeState::new() };
    drop(probe.start(path).deserialize_with(PhantomData::<T>));
    probe.accepts_sample.get()
}

/// The input and the results of one probe.
struct ProbeState {
    expected: Cell<ExpectedValue>,
    /// The value to offer to the type at the end of the path.
    #[cfg(feature = "openapi")]
    sample: Option<serde_json::Value>,
    accepts_sample: Cell<Option<bool>>,
}

impl ProbeState {
    fn new() -> Self {
        Self {
            expected: Cell::new(ExpectedValue::Unknown),
            #[cfg(feature = "openapi")]
            sample: None,
            accepts_sample: Cell::new(None),
        }
    }

    fn start<'a>(&'a self, path: &'a [PathStep]) -> PathProbe<'a> {
        PathProbe { state: self, path, wrapper_depth: 0 }
    }
}

/// A deserializer that leads a type down `path`. It is also the list or map that offers the path's first step.
#[derive(Clone, Copy)]
struct PathProbe<'a> {
    state: &'a ProbeState,
    path: &'a [PathStep],
    wrapper_depth: u8,
}

/// Ends the probe. Every result is recorded in the [`ProbeState`], so the error says nothing.
fn stop<T>() -> Result<T, Error> {
    Err(Error::custom(""))
}

impl PathProbe<'_> {
    /// Lets `seed` continue the probe, or gives it the sample if the path ends here.
    fn deserialize_with<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        #[cfg(feature = "openapi")]
        if let ([], Some(sample)) = (self.path, &self.state.sample) {
            self.state.accepts_sample.set(Some(seed.deserialize(sample.clone()).is_ok()));
            return stop();
        }
        seed.deserialize(self)
    }

    /// Takes the first step of the path, and gives the rest to `seed`. This fails even if `seed` does not, so that a
    /// list or map asks for no second value.
    fn take_step<'de, S: DeserializeSeed<'de>, R>(self, seed: S) -> Result<R, Error> {
        drop(self.state.start(&self.path[1..]).deserialize_with(seed));
        stop()
    }

    fn inside_wrapper(self) -> Result<Self, Error> {
        let wrapper_depth = self.wrapper_depth + 1;
        if wrapper_depth > MAX_WRAPPERS { stop() } else { Ok(Self { wrapper_depth, ..self }) }
    }

    /// Records `expected` if the path ends here, and otherwise offers the next step to a struct or map.
    fn visit_entries<'de, V: Visitor<'de>>(
        self,
        expected: ExpectedValue,
        visitor: V,
    ) -> Result<V::Value, Error> {
        if self.path.is_empty() {
            self.state.expected.set(expected);
            return stop();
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
        stop()
    }
}

impl<'de> SeqAccess<'de> for PathProbe<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        if let [PathStep::Item(_), ..] = self.path { self.take_step(seed) } else { stop() }
    }
}

impl<'de> MapAccess<'de> for PathProbe<'_> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        let [PathStep::Field(name), ..] = self.path else { return stop() };
        seed.deserialize(StrDeserializer::new(name)).map(Some)
    }

    /// A struct calls this for each of its own fields.
    fn next_value<V: Deserialize<'de>>(&mut self) -> Result<V, Error> {
        self.take_step(PhantomData::<V>)
    }

    /// A struct calls this to buffer a value for its flattened member, whose type the probe therefore never sees.
    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, _: V) -> Result<V::Value, Error> {
        stop()
    }

    /// A map calls this. The key is skipped, since no one key would suit every type of key.
    fn next_entry_seed<K: DeserializeSeed<'de>, V: DeserializeSeed<'de>>(
        &mut self,
        _: K,
        seed: V,
    ) -> Result<Option<(K::Value, V::Value)>, Error> {
        if let [PathStep::MapValue, ..] = self.path { self.take_step(seed) } else { stop() }
    }
}
