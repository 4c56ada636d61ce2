//! Deserializes a value whose type is known, and decides what a blank text means for that type.
//!
//! A browser sends `age=` for an input that was left empty. That is `None` for an `Option<u8>`, but
//! `Some("")` for an `Option<String>`. serde asks for an option before it shows the type inside, so
//! this file looks that type up first, and tries the blank text on it.

use serde::Deserialize;

use super::error::{Error, Result};
use super::type_kind::{Kind, Shape};
use super::value::{Blank, Given, Value};

impl<'de> Value<'_, 'de> {
    #[inline]
    pub(super) fn read<T: Deserialize<'de>>(self) -> Result<T> {
        let is_blank = self.as_text().is_some_and(|text| text.is_blank());
        if is_blank { self.read_blank() } else { T::deserialize(self) }.map_err(explain::<T>)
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
        let text = self.as_text()?;
        let may_take = match kind {
            Kind::Integer | Kind::Float | Kind::Fields => false,
            Kind::Flag => text.is_bare(),
            Kind::Enum(variants) => variants.contains(&text.get()),
            Kind::Nothing | Kind::Any | Kind::Text | Kind::List | Kind::Rows => true,
        };
        let value = || Self { given: Given::Text(text), ..*self };
        may_take.then(|| T::deserialize(value()).ok()).flatten()
    }
}

#[cold]
pub(super) fn explain<'de, T: Deserialize<'de>>(error: Error) -> Error {
    if Shape::of::<T>().kind == Kind::Any { error.untyped() } else { error }
}
