//! Stores the values that `with_data`, `with_header` and `with_member` attach to a rejection.

use std::any::Any;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

/// The list of values that are attached to a rejection. The values can be of any type. This struct is the size of one
/// pointer, to keep every `Result<_, Rejection>` small.
#[derive(Clone, Default)]
pub(super) struct AttachedData(Option<Arc<Vec<AttachedValue>>>);

/// One attached value. If the value came from `with_member`, the second element holds the member's name and the value
/// serialized as JSON, which `problem_json` writes into the response.
pub(super) type AttachedValue = (Arc<dyn Any + Send + Sync>, Option<(String, String)>);

// `Rejection` must be usable across `catch_unwind`. `dyn Any` does not implement the two marker
// traits for that, so implement them here.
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
