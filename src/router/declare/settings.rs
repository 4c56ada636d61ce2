//! The settings that both a group and a route can have, and the source locations that error messages point to.

use std::panic::Location;
use std::sync::Arc;

use super::ErasedLayer;
use crate::matcher::condition::{ConditionTest, When};
use crate::table::{DataList, short_type_name};

/// A value, and the line of the user's code that declared it.
#[derive(Clone)]
pub(crate) struct Located<T> {
    pub(crate) value: T,
    pub(crate) location: &'static Location<'static>,
}

impl<T> Located<T> {
    #[track_caller]
    pub(crate) fn here(value: T) -> Self {
        Self { value, location: Location::caller() }
    }
}

/// The settings that both a group and a route can have.
#[derive(Clone, Default)]
pub(crate) struct SharedSettings {
    pub(crate) name: Option<Located<String>>,
    pub(crate) layers: Vec<ErasedLayer>,
    /// The names that were passed to `without_layer`.
    pub(crate) skipped_layer_names: Vec<Located<String>>,
    pub(crate) data: DataList,
    pub(crate) conditions: Vec<Located<Arc<ConditionTest>>>,
    /// Values that this crate attaches for its own use, such as a handler's OpenAPI description. Unlike `data`, users
    /// cannot read or list them.
    pub(crate) internal_data: DataList,
    /// The messages for mistakes in the declaration, which `Router::new` will report.
    pub(crate) declaration_errors: Vec<Located<String>>,
}

impl SharedSettings {
    #[track_caller]
    pub(super) fn set_name(&mut self, name: String) {
        set_once(&mut self.name, name, "name", &mut self.declaration_errors);
    }

    #[track_caller]
    pub(super) fn add_condition(&mut self, condition: When) {
        match condition.0 {
            Ok(test) => self.conditions.push(Located::here(test)),
            Err(mistake) => self.declaration_errors.push(Located::here(mistake)),
        }
    }

    #[track_caller]
    pub(super) fn add_data<T: Send + Sync + 'static>(&mut self, value: T) {
        if !self.data.insert(value) {
            let name = short_type_name(std::any::type_name::<T>());
            let mistake = format!(
                "it has `data` of type `{name}` already; keep one, or wrap one in a newtype"
            );
            self.declaration_errors.push(Located::here(mistake));
        }
    }
}

/// Stores `value` in `slot`. If `slot` is already filled, this records the mistake that the builder method named
/// `method` was called twice. The value is not replaced, because the result would then depend on the order of the
/// calls.
#[track_caller]
pub(super) fn set_once<T>(
    slot: &mut Option<Located<T>>,
    value: T,
    method: &str,
    mistakes: &mut Vec<Located<String>>,
) {
    match slot {
        Some(first) => {
            let mistake = format!("`{method}` was called already at {}; keep one", first.location);
            mistakes.push(Located::here(mistake));
        }
        None => *slot = Some(Located::here(value)),
    }
}
