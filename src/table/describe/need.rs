//! The requirements that the arguments of a handler or a layer place on a route, which `Router::new` checks.

use std::panic::Location;
use std::sync::Arc;

use super::DataType;
use crate::matcher::pattern::{Constraint, Pattern};

/// The name and constraint of one parameter in a route's pattern.
#[derive(Clone)]
#[cfg_attr(not(feature = "serde"), expect(dead_code))]
pub(crate) struct DeclaredParam {
    pub(crate) name: Box<str>,
    pub(crate) constraint: Option<Constraint>,
}

impl DeclaredParam {
    pub(crate) fn all_in(pattern: &Pattern) -> impl Iterator<Item = Self> {
        let params = pattern.param_names.iter().zip(pattern.captures());
        params.map(|(name, (_, constraint))| Self {
            name: name.clone(),
            constraint: constraint.cloned(),
        })
    }
}

/// Something that must be true of a route for a handler's argument to be extracted.
#[derive(Clone, Copy)]
pub(crate) enum Requirement {
    /// The route must have `data` of this type.
    Data(DataType),
    /// A layer that runs earlier, such as one from `middleware::provide`, must put a value of this type into the
    /// request.
    Provided(DataType),
    /// The route's parameters must fit the argument's type. The function returns a message for each mismatch.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Params(fn(&[DeclaredParam]) -> Vec<String>),
    /// The request must have a form in its body. A browser never sends one with GET.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Form,
    /// The argument's type must be one that a query or form can be deserialized into. If it is not, the function
    /// returns the reason.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Readable(fn() -> Option<&'static str>),
}

/// One thing that a handler's argument requires of its route, such as `data` of some type, together with the name of
/// that argument.
#[derive(Clone)]
pub(crate) struct Need {
    /// The type name of the handler's argument, for error messages. The requirement itself may come from an element of
    /// a tuple, or from one of the argument's `Needs`.
    pub(crate) argument: &'static str,
    pub(crate) requirement: Requirement,
    /// The route whose handler has the requirement. It is set if the requirement is left for an outer router to check
    /// when it mounts the handler's router, so that the outer router's error can name the route.
    pub(crate) origin: Option<NeedOrigin>,
}

/// Identifies the route, inside a mounted router, whose handler or layer has a [`Need`]. The outer router names this
/// route in its error messages.
#[derive(Clone)]
pub(crate) struct NeedOrigin {
    pub(crate) route: Arc<str>,
    pub(crate) location: &'static Location<'static>,
    /// The label of the route's layer that has the need, or `None` if the handler has it.
    pub(crate) layer: Option<Arc<str>>,
    /// The parameters that the route's handler will receive: those in the prefixes of the mounts that are known so far,
    /// followed by the route's own.
    pub(crate) params: Arc<[DeclaredParam]>,
}

impl Need {
    pub(crate) fn new(argument: &'static str, requirement: Requirement) -> Self {
        Self { argument, requirement, origin: None }
    }
}
