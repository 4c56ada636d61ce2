//! The typed values that groups and routes carry.

use std::any::{Any, TypeId, type_name};
use std::sync::Arc;

#[derive(Clone)]
struct Entry {
    id: TypeId,
    type_name: &'static str,
    value: Arc<dyn Any + Send + Sync>,
}

/// A short list, innermost last. Routes that add nothing share their group's.
#[derive(Clone, Default)]
pub(crate) struct Data(Arc<[Entry]>);

impl Data {
    /// Adds a value, unless there is one of its type.
    pub(crate) fn insert<T: Send + Sync + 'static>(&mut self, value: T) -> bool {
        let is_new = self.get::<T>().is_none();
        if is_new {
            let (id, type_name) = (TypeId::of::<T>(), type_name::<T>());
            let entry = Entry { id, type_name, value: Arc::new(value) };
            self.0 = self.0.iter().cloned().chain([entry]).collect();
        }
        is_new
    }

    pub(crate) fn overridden_by(&self, inner: &Self) -> Self {
        if inner.0.is_empty() {
            return self.clone();
        }
        let kept = self.0.iter().filter(|outer| inner.0.iter().all(|it| it.id != outer.id));
        Self(kept.chain(&*inner.0).cloned().collect())
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn get<T: 'static>(&self) -> Option<&T> {
        self.0.iter().find(|entry| entry.id == TypeId::of::<T>())?.value.downcast_ref()
    }

    pub(crate) fn shared<T: Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        self.0.iter().find(|entry| entry.id == TypeId::of::<T>())?.value.clone().downcast().ok()
    }

    pub(crate) fn type_names(&self) -> impl Iterator<Item = &'static str> {
        self.0.iter().map(|entry| entry.type_name)
    }
}
