//! Stores the values that `with_data`, `with_header` and `with_member` attach to a rejection.

use std::any::Any;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

/// A list of values of any type. It is one pointer wide, because many a `Result` holds a rejection.
#[derive(Clone, Default)]
pub(super) struct AttachedData(Option<Arc<Vec<AttachedValue>>>);

/// A value and, if it came from `with_member`, the name and the JSON text that `problem_json` shows.
pub(super) type AttachedValue = (Arc<dyn Any + Send + Sync>, Option<(String, String)>);

// `dyn Any` is not unwind safe, and a rejection must be, whatever is attached to it.
impl UnwindSafe for AttachedData {}
impl RefUnwindSafe for AttachedData {}

impl AttachedData {
    pub(super) fn push(&mut self, value: AttachedValue) {
        Arc::make_mut(self.0.get_or_insert_default()).push(value);
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = &AttachedValue> {
        self.0.iter().flat_map(|values| values.iter())
    }

    /// Returns the values of the type `T`, in the order in which they were attached.
    pub(super) fn of_type<T: 'static>(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.iter().filter_map(|(value, _)| value.downcast_ref())
    }
}
