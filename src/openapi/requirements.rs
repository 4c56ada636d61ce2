//! Represents the security schemes that an operation requires, and combines the requirements of several layers,
//! arguments or groups.

use std::collections::{BTreeMap, BTreeSet};

use super::json::unique;
use super::schemas::valid_component_name;

/// A set of security schemes, each with its required scopes. A request must satisfy every scheme in the set.
pub(super) type ScopesByScheme = BTreeMap<String, BTreeSet<String>>;

/// The security requirements of an operation, as a list of alternatives. A request must satisfy at least one
/// alternative. An operation that needs no authentication has a single, empty alternative.
#[derive(Clone, PartialEq)]
pub(super) struct SecurityRequirements(Vec<ScopesByScheme>);

impl SecurityRequirements {
    pub(super) fn none() -> Self {
        Self(vec![ScopesByScheme::new()])
    }

    /// Reads an operation's `security` field.
    pub(super) fn new(field: &Option<Vec<ScopesByScheme>>) -> Self {
        field.clone().filter(|alternatives| !alternatives.is_empty()).map_or_else(Self::none, Self)
    }

    pub(super) fn scheme(name: &str, scopes: &BTreeSet<String>) -> Self {
        Self(vec![ScopesByScheme::from([(valid_component_name(name), scopes.clone())])])
    }

    /// Returns requirements that a request meets only if it meets both `self` and `other`, as when it passes two
    /// authentication layers.
    pub(super) fn and(&self, other: &Self) -> Self {
        let pairs =
            self.0.iter().flat_map(|own| other.0.iter().map(move |other| (own.clone(), other)));
        Self(unique(pairs.map(|(mut both, other)| {
            for (name, scopes) in other.clone() {
                both.entry(name).or_default().extend(scopes);
            }
            both
        })))
    }

    pub(super) fn or(self, other: Self) -> Self {
        Self(unique(self.0.into_iter().chain(other.0)))
    }

    pub(super) fn without(mut self, name: &str) -> Self {
        self.0
            .iter_mut()
            .for_each(|alternative| drop(alternative.remove(&valid_component_name(name))));
        Self(unique(self.0))
    }

    /// Returns the value for an operation's `security` field.
    pub(super) fn into_security_field(self) -> Option<Vec<ScopesByScheme>> {
        (self != Self::none()).then_some(self.0)
    }
}
