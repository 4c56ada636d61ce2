//! The typed values that groups and routes carry.

use std::any::{Any, TypeId, type_name};
use std::sync::Arc;

#[derive(Clone, Copy)]
pub(crate) struct DataType {
    id: TypeId,
    /// That of an `Arc` of it, which is often given or asked for by mistake.
    in_arc: TypeId,
    /// A function, at half a string's size, keeps a `Rejection` small.
    pub(crate) name: fn() -> &'static str,
}

impl DataType {
    pub(crate) fn of<T: 'static>() -> Self {
        Self { id: TypeId::of::<T>(), in_arc: TypeId::of::<Arc<T>>(), name: type_name::<T> }
    }

    pub(crate) fn is(self, other: Self) -> bool {
        self.id == other.id
    }

    /// Whether one of the two is an `Arc` of the other.
    pub(crate) fn differs_only_by_arc(self, other: Self) -> bool {
        self.in_arc == other.id || self.id == other.in_arc
    }
}

/// For a type that was given, and is an `Arc` apart from the one that is wanted.
pub(crate) fn arc_advice(given: &str) -> String {
    let given = super::short_type_name(given);
    format!(
        "they have `{given}`, so ask for that very type, or use no `Arc` on either side: `data` needs none"
    )
}

#[derive(Clone)]
struct Entry {
    of: DataType,
    value: Arc<dyn Any + Send + Sync>,
    /// Equal for the values of one group or route, and greater for those further in.
    depth: usize,
}

/// A short list, innermost last. Routes that add nothing share their group's.
#[derive(Clone, Default)]
pub(crate) struct DataList(Arc<[Entry]>);

impl DataList {
    /// Adds a value, unless there is one of its type.
    pub(crate) fn insert<T: Send + Sync + 'static>(&mut self, value: T) -> bool {
        let is_new = self.get::<T>().is_none();
        if is_new {
            let entry = Entry { of: DataType::of::<T>(), value: Arc::new(value), depth: 0 };
            self.0 = self.0.iter().cloned().chain([entry]).collect();
        }
        is_new
    }

    pub(crate) fn overridden_by(&self, inner: &Self) -> Self {
        if inner.0.is_empty() {
            return self.clone();
        }
        let deeper = |entry: &Entry| Entry { depth: self.0.len(), ..entry.clone() };
        Self(self.0.iter().cloned().chain(inner.0.iter().map(deeper)).collect())
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    fn find<T: 'static>(&self) -> Option<&Entry> {
        self.0.iter().rfind(|entry| entry.of.id == TypeId::of::<T>())
    }

    /// How far in the innermost `T` was given, for comparing with another type.
    pub(crate) fn depth_of<T: 'static>(&self) -> Option<usize> {
        self.find::<T>().map(|entry| entry.depth)
    }

    pub(crate) fn get<T: 'static>(&self) -> Option<&T> {
        self.find::<T>()?.value.downcast_ref()
    }

    #[inline]
    pub(crate) fn shared<T: Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        self.find::<T>()?.value.clone().downcast().ok()
    }

    pub(crate) fn all<T: 'static>(&self) -> impl Iterator<Item = &T> {
        self.0.iter().filter_map(|entry| entry.value.downcast_ref())
    }

    pub(crate) fn type_names(&self) -> impl Iterator<Item = &'static str> {
        let is_innermost =
            |&(at, entry): &(usize, &Entry)| self.0[at + 1..].iter().all(|it| !it.of.is(entry.of));
        self.0.iter().enumerate().filter(is_innermost).map(|(_, entry)| (entry.of.name)())
    }

    pub(crate) fn types(&self) -> impl Iterator<Item = DataType> {
        self.0.iter().map(|entry| entry.of)
    }
}
