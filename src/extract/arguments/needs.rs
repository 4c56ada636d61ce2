//! The list of what a handler's arguments require of their route, which `Router::new` checks.

use std::any::TypeId;

use crate::table::{Need, Requirement};

/// Collects everything that a handler's arguments require of their route.
#[derive(Clone, Default)]
pub struct DeclaredNeeds {
    pub(crate) list: Vec<Need>,
    /// The types that the handler takes as required arguments, which `RouteInfo::takes` reports. A type inside an
    /// `Option` or a `Result` is not listed.
    pub(crate) required_argument_types: Vec<TypeId>,
    /// The type name of each argument that takes ownership of the `Request` or the `Body`. A request has only one body,
    /// so `Router::new` reports an error if a name is listed twice.
    pub(crate) body_owning_arguments: Vec<&'static str>,
    /// The type name of the first argument that reads the client's input, such as a `Path`, a `Query` or a body.
    pub(crate) first_argument_reading_input: Option<&'static str>,
    /// The type name of the argument whose requirements are being listed. `add` labels each requirement with this name.
    pub(crate) current_argument: &'static str,
}

impl DeclaredNeeds {
    pub(crate) fn add(&mut self, requirement: Requirement) {
        self.list.push(Need::new(self.current_argument, requirement));
    }

    pub(crate) fn add_type<T: 'static>(&mut self) {
        self.required_argument_types.push(TypeId::of::<T>());
    }

    /// Calls `declare` to list the requirements of an argument that the handler takes as a `Result`, such as
    /// `Result<Form<T>, Rejection>`. The handler runs even if that argument fails, so two things are left out. The
    /// argument's types are not added to `required_argument_types`, and the route is not required to be able to receive
    /// a form.
    pub(super) fn add_needs_of_result_argument(&mut self, declare: fn(&mut Self)) {
        let (start, type_count) = (self.list.len(), self.required_argument_types.len());
        declare(self);
        self.required_argument_types.truncate(type_count);
        let added = self.list.split_off(start);
        self.list.extend(
            added.into_iter().filter(|need| !matches!(need.requirement, Requirement::Form)),
        );
    }

    /// Returns `true` if `Router::new` has something to check: an argument has a requirement, or several arguments take
    /// ownership of the body.
    pub(crate) fn has_anything_to_check(&self) -> bool {
        !self.list.is_empty() || self.body_owning_arguments.len() > 1
    }

    /// Records that the current argument deserializes a part of the request, or reads its body.
    pub(crate) fn mark_reads_input(&mut self) {
        self.first_argument_reading_input.get_or_insert(self.current_argument);
    }
}
