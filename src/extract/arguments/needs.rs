//! The list of what a handler's arguments require of their route, which `Router::new` checks.

use std::any::TypeId;

use crate::table::{Need, Requirement};

/// Collects everything that a handler's arguments require of their route.
#[derive(Clone, Default)]
pub struct DeclaredNeeds {
    pub(crate) list: Vec<Need>,
    /// The types without which the handler does not run, for `RouteInfo::takes`.
    pub(crate) types: Vec<TypeId>,
    /// One name for each time that an argument takes something of which there is only one: the `Request` or the `Body`.
    pub(crate) moved: Vec<&'static str>,
    /// The type of the first argument that deserializes a part of the request, or reads its body.
    pub(crate) first_input: Option<&'static str>,
    /// The type of the handler's argument whose needs are now being added.
    pub(crate) current_argument: &'static str,
}

impl DeclaredNeeds {
    pub(crate) fn add(&mut self, requirement: Requirement) {
        self.list.push(Need::new(self.current_argument, requirement));
    }

    pub(crate) fn add_type<T: 'static>(&mut self) {
        self.types.push(TypeId::of::<T>());
    }

    /// Adds the needs of an argument that the handler takes as a `Result`. The handler then runs even if the request
    /// has no form or the argument fails, so `Requirement::Form` and the argument's types are left out.
    pub(super) fn add_fallible(&mut self, declare: fn(&mut Self)) {
        let (start, type_count) = (self.list.len(), self.types.len());
        declare(self);
        self.types.truncate(type_count);
        let added = self.list.split_off(start);
        self.list.extend(
            added.into_iter().filter(|need| !matches!(need.requirement, Requirement::Form)),
        );
    }

    /// Whether `Router::new` could find a mistake in these needs.
    pub(crate) fn has_anything_to_check(&self) -> bool {
        !self.list.is_empty() || self.moved.len() > 1
    }

    /// Records that the current argument deserializes a part of the request, or reads its body.
    pub(crate) fn add_input(&mut self) {
        self.first_input.get_or_insert(self.current_argument);
    }
}
