//! Stores the values that `Group::data` and `Route::data` attach to routes. A value is looked up by its type.

use std::any::{Any, TypeId, type_name};
use std::sync::Arc;

/// Identifies the type of a `data` value.
#[derive(Clone, Copy)]
pub(crate) struct DataType {
    id: TypeId,
    /// The `TypeId` of `Arc<T>`, where `T` is this type. A common mistake is to give `Arc<T>` as `data` and ask for
    /// `T`, or the reverse. This id lets the error message point that out.
    arc_id: TypeId,
    /// A function that returns the type's name. It is stored instead of the name because a function pointer is half the
    /// size of a `&str`. The size matters because a `Rejection` can contain a `DataType`, and should stay small.
    pub(crate) name: fn() -> &'static str,
}

impl DataType {
    pub(crate) fn of<T: 'static>() -> Self {
        Self { id: TypeId::of::<T>(), arc_id: TypeId::of::<Arc<T>>(), name: type_name::<T> }
    }

    pub(crate) fn is(self, other: Self) -> bool {
        self.id == other.id
    }

    /// Appends this type to `types`, unless it is there already.
    pub(crate) fn add_to(self, types: &mut Vec<Self>) {
        if !types.iter().any(|known| known.is(self)) {
            types.push(self);
        }
    }

    /// Returns `true` if one type is `T` and the other is `Arc<T>`.
    pub(crate) fn differs_only_by_arc(self, other: Self) -> bool {
        self.arc_id == other.id || self.id == other.arc_id
    }
}

/// Returns advice for the error message when a handler asks for `T` but the route's `data` is an `Arc<T>`, or the
/// reverse. `given` is the name of the type that was passed to `data`.
pub(crate) fn arc_mismatch_advice(given: &str) -> String {
    let given = short_type_name(given);
    format!(
        "they have `{given}`, so ask for that very type, or use no `Arc` on either side: `data` needs none"
    )
}

/// Removes the module paths from a type name: `a::B<c::D>` becomes `B<D>`.
pub(crate) fn short_type_name(full: &str) -> String {
    let mut full = full.replace("::{{closure}}", "{closure}");
    // A type that is declared inside a closure or an async function is named like `f::{closure}::Item`. Remove the
    // `{closure}` from such a path, and keep it only in the name of a closure itself.
    while full.contains("{closure}::") {
        full = full.replace("{closure}::", "::");
    }
    let pieces = full.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_' && c != ':');
    pieces.filter_map(|piece| piece.rsplit("::").next()).collect()
}

#[derive(Clone)]
struct DataEntry {
    data_type: DataType,
    value: Arc<dyn Any + Send + Sync>,
    /// The nesting depth of the group or route that declared the value. Values from the same group have the same depth.
    /// Values from an inner group or route have a greater depth.
    group_depth: usize,
}

/// The `data` values of a route and its groups. The outermost group's values come first, and the route's own values
/// last. A route with no `data` of its own shares its group's list. The crate also uses separate lists of this type for
/// its internal settings.
#[derive(Clone, Default)]
pub struct DataList(Arc<[DataEntry]>);

impl DataList {
    /// Creates a list with one value.
    pub(crate) fn of<T: Send + Sync + 'static>(value: T) -> Self {
        let mut list = Self::default();
        list.insert(value);
        list
    }

    /// Adds `value` and returns `true`. If the list already has a value of that type, changes nothing and returns
    /// `false`.
    pub(crate) fn insert<T: Send + Sync + 'static>(&mut self, value: T) -> bool {
        let is_new = self.get::<T>().is_none();
        if is_new {
            let entry = DataEntry {
                data_type: DataType::of::<T>(),
                value: Arc::new(value),
                group_depth: 0,
            };
            self.0 = self.0.iter().cloned().chain([entry]).collect();
        }
        is_new
    }

    /// Returns this list followed by the values of a nested group or route, which take precedence.
    pub(crate) fn overridden_by(&self, inner: &Self) -> Self {
        if inner.0.is_empty() {
            return self.clone();
        }
        let deeper = |entry: &DataEntry| DataEntry { group_depth: self.0.len(), ..entry.clone() };
        Self(self.0.iter().cloned().chain(inner.0.iter().map(deeper)).collect())
    }

    /// Replaces each value with the value of the same type in `replacements`, if there is one.
    pub(crate) fn replace_values(&mut self, replacements: &Self) {
        let replace = |entry: &DataEntry| {
            let new = replacements.0.iter().find(|new| new.data_type.is(entry.data_type));
            DataEntry { value: new.unwrap_or(entry).value.clone(), ..*entry }
        };
        self.0 = self.0.iter().map(replace).collect();
    }

    /// Returns `true` if both lists are the same allocation.
    pub(crate) fn ptr_eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    fn find<T: 'static>(&self) -> Option<&DataEntry> {
        self.0.iter().rfind(|entry| entry.data_type.id == TypeId::of::<T>())
    }

    /// Returns the nesting depth of the group or route that declared the innermost value of type `T`. Compare the
    /// depths of two types to find which was declared closer to the route.
    pub(crate) fn depth_of<T: 'static>(&self) -> Option<usize> {
        self.find::<T>().map(|entry| entry.group_depth)
    }

    pub(crate) fn get<T: 'static>(&self) -> Option<&T> {
        self.find::<T>()?.value.downcast_ref()
    }

    #[inline]
    pub(crate) fn get_arc<T: Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        self.find::<T>()?.value.clone().downcast().ok()
    }

    pub(crate) fn all_of_type<T: 'static>(&self) -> impl Iterator<Item = &T> {
        self.0.iter().filter_map(|entry| entry.value.downcast_ref())
    }

    /// Returns the name of each type in the list, starting with the outermost group's values. If an outer and an inner
    /// group both have a value of one type, only the inner one is listed.
    pub(crate) fn type_names(&self) -> impl Iterator<Item = &'static str> {
        let is_last = |at: usize, own| self.types().skip(at + 1).all(|later| !later.is(own));
        let innermost = self.types().enumerate().filter(move |&(at, own)| is_last(at, own));
        innermost.map(|(_, data_type)| (data_type.name)())
    }

    pub(crate) fn types(&self) -> impl Iterator<Item = DataType> {
        self.0.iter().map(|entry| entry.data_type)
    }
}
