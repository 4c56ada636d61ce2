//! Decides what a blank form value means for the type that it is deserialized into. A value is
//! blank if it is empty or only whitespace.
//!
//! A browser sends `age=` for an input that was left empty. That means `None` for an `Option<u8>`,
//! but `Some("")` for an `Option<String>`. serde makes a deserializer choose between `None` and
//! `Some` before it reveals the type inside the `Option`. So this file first looks up the inner
//! type, and tests whether that type accepts the blank text.

use serde::Deserialize;

use super::error::{FormError, Result};
use super::type_kind::{TypeInfo, TypeKind};
use super::value::{BlankOptionRule, Value, ValueInput};

impl<'de> Value<'_, 'de> {
    /// Deserializes the value as a `T`.
    #[inline]
    pub(super) fn read<T: Deserialize<'de>>(self) -> Result<T> {
        let is_blank = self.as_text().is_some_and(|text| text.is_blank());
        let value = if is_blank { self.read_blank() } else { T::deserialize(self) };
        value.map_err(add_buffering_advice::<T>)
    }

    /// Deserializes a value that is empty or only whitespace, as in `age=`. An `Option<String>`
    /// becomes `Some("")`, because `String` accepts the text. An `Option<u8>` becomes `None`,
    /// because `u8` rejects the text. With nested options, only the innermost is `None`, so an
    /// `Option<Option<u8>>` becomes `Some(None)`.
    #[cold]
    fn read_blank<T: Deserialize<'de>>(mut self) -> Result<T> {
        let TypeInfo { option_depth, kind } = TypeInfo::of::<T>();
        if option_depth > 0 {
            self.blank_rule = BlankOptionRule::AlwaysSome;
            if let Some(value) = self.try_text_as(kind) {
                return Ok(value);
            }
            self.blank_rule = BlankOptionRule::NoneAtDepth(option_depth);
        }
        T::deserialize(self)
    }

    /// Tries to deserialize the value's text as a `T`, and returns `None` if `T` rejects it.
    ///
    /// Trying is the only way to know: `String` and `IpAddr` both ask serde for a string, but only
    /// `String` accepts an empty one.
    ///
    /// `kind` says what sort of type `T` is. If `T` is a number or a map, this returns `None`
    /// without trying. The purpose is to test text that is blank or has commas, and those types
    /// accept neither.
    pub(super) fn try_text_as<T: Deserialize<'de>>(&self, kind: TypeKind) -> Option<T> {
        let text = self.as_text()?;
        let may_take = match kind {
            TypeKind::Integer | TypeKind::Float | TypeKind::Map => false,
            TypeKind::Flag => text.has_no_value(),
            TypeKind::Enum(variants) => variants.contains(&text.as_str()),
            TypeKind::Text | TypeKind::List | TypeKind::NestedList => true,
            TypeKind::Nothing | TypeKind::Any => true,
        };
        let value = || Self { input: ValueInput::Text(text), ..*self };
        may_take.then(|| T::deserialize(value()).ok()).flatten()
    }
}

/// If `T` might be an untagged enum, adds an explanation of a common cause to the message of
/// `error`. Inside such an enum, serde treats every form value as a string, so a `u32` field
/// rejects `n=1`. serde's own message says only that no variant matched.
#[cold]
pub(super) fn add_buffering_advice<'de, T: Deserialize<'de>>(error: FormError) -> FormError {
    if TypeInfo::of::<T>().kind == TypeKind::Any { error.with_buffering_advice() } else { error }
}
