//! What a handler's arguments want of its route.

use std::panic::Location;
use std::sync::Arc;

use super::DataType;
use crate::matcher::pattern::{Constraint, Pattern};

/// A parameter, as the build knows it.
#[derive(Clone)]
#[cfg_attr(not(feature = "serde"), expect(dead_code))]
pub(crate) struct DeclaredParam {
    pub(crate) name: Box<str>,
    pub(crate) constraint: Option<Constraint>,
}

impl DeclaredParam {
    pub(crate) fn all_in(pattern: &Pattern) -> impl Iterator<Item = Self> {
        let params = pattern.names.iter().zip(pattern.captures());
        params.map(|(name, (_, constraint))| Self {
            name: name.clone(),
            constraint: constraint.cloned(),
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Requirement {
    Data(DataType),
    /// Says why these parameters cannot fill a type, if they cannot.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Params(fn(&[DeclaredParam]) -> Vec<String>),
    /// A form in the body, which a browser never sends with GET.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Form,
    /// Says why no query or form can be read into a type, if none can.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Readable(fn() -> Option<&'static str>),
}

#[derive(Clone)]
pub(crate) struct Need {
    /// The type of the handler's argument that wants it, itself or for a part.
    pub(crate) argument: &'static str,
    pub(crate) requirement: Requirement,
    /// Set once the handler's own router is built, for the routers that mount that one.
    pub(crate) origin: Option<NeedOrigin>,
}

#[derive(Clone)]
pub(crate) struct NeedOrigin {
    pub(crate) route: Arc<str>,
    pub(crate) location: &'static Location<'static>,
    /// The parameters of the route, after those of its mounts so far.
    pub(crate) params: Arc<[DeclaredParam]>,
}

impl Need {
    pub(crate) fn new(argument: &'static str, requirement: Requirement) -> Self {
        Self { argument, requirement, origin: None }
    }
}
