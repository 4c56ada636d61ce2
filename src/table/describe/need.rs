//! Describes what the arguments of a handler or a layer require of their route. For example, `Data<T>` requires `data`
//! of type `T`. `Router::new` checks these requirements.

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
    /// The argument reads a form from the request's body. A browser never sends a body with GET, so the route needs
    /// another method.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Form,
    /// It must be possible to deserialize a query or a form into the argument's type. If that is impossible, the
    /// function returns the reason.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Readable(fn() -> Option<&'static str>),
}

/// One thing that a handler's argument requires of its route, such as `data` of some type, together with the name of
/// that argument.
#[derive(Clone)]
pub(crate) struct Need {
    /// The type name of the handler's argument, for error messages. This names the whole argument, even if the
    /// requirement comes from only a part of it, such as one element of a tuple or one of the types in its `Needs`.
    pub(crate) argument: &'static str,
    pub(crate) requirement: Requirement,
    /// The route whose handler has this requirement. It is `Some` only if the check is postponed until an outer router
    /// mounts the handler's router. The outer router uses it to name the route in its error message.
    pub(crate) origin: Option<NeedOrigin>,
}

/// Identifies the route, inside a mounted router, whose handler or layer has a [`Need`]. The outer router names this
/// route in its error messages.
#[derive(Clone)]
pub(crate) struct NeedOrigin {
    pub(crate) route: Arc<str>,
    pub(crate) location: &'static Location<'static>,
    /// The label of the layer whose argument has the requirement, or `None` if the argument belongs to the handler.
    pub(crate) layer: Option<Arc<str>>,
    /// The parameters that the route's handler will receive. The parameters from mount prefixes come first, followed by
    /// the route's own. The list covers only the mounts so far, since the outer router might itself be mounted later.
    pub(crate) params: Arc<[DeclaredParam]>,
}

impl Need {
    pub(crate) fn new(argument: &'static str, requirement: Requirement) -> Self {
        Self { argument, requirement, origin: None }
    }
}
