//! Deserializes a value whose type is known, and decides what a blank text means for that type.
//!
//! A browser sends `age=` for an input that was left empty. That is `None` for an `Option<u8>`, but
//! `Some("")` for an `Option<String>`. serde asks for an option before it shows the type inside, so
//! this file looks that type up first, and tries the blank text on it.

use serde::Deserialize;

use super::error::{FormError, Result};
use super::type_kind::{TypeInfo, TypeKind};
use super::value::{BlankRule, Value, ValueInput};

impl<'de> Value<'_, 'de> {
    /// Deserializes the value as a `T`.
    #[inline]
    pub(super) fn read<T: Deserialize<'de>>(self) -> Result<T> {
        let is_blank = self.as_text().is_some_and(|text| text.is_blank());
        let value = if is_blank { self.read_blank() } else { T::deserialize(self) };
        value.map_err(add_buffering_advice::<T>)
    }

    /// Deserializes a blank text. The innermost `Option` becomes `None`, unless the type inside it
    /// accepts the text.
    #[cold]
    fn read_blank<T: Deserialize<'de>>(mut self) -> Result<T> {
        let TypeInfo { option_depth, kind } = TypeInfo::of::<T>();
        if option_depth > 0 {
            self.blank = BlankRule::PassOn;
            if let Some(value) = self.try_text_as(kind) {
                return Ok(value);
            }
            self.blank = BlankRule::NoneAtDepth(option_depth);
        }
        T::deserialize(self)
    }

    /// Returns the text as a `T`, or `None` if `T` rejects it. A `String` and an `IpAddr` both ask
    /// for a string, so only a trial shows which texts a type accepts. `kind` is that of `T`, and
    /// rules out some trials.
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

/// Marks the error for advice about buffered values if `T` may be an untagged enum, whose error has
/// no cause.
#[cold]
pub(super) fn add_buffering_advice<'de, T: Deserialize<'de>>(error: FormError) -> FormError {
    if TypeInfo::of::<T>().kind == TypeKind::Any { error.with_advice() } else { error }
}
