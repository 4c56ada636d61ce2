//! The security schemes that an operation requires, and how the requirements of nested guards combine.

use std::collections::{BTreeMap, BTreeSet};

use super::json::unique;
use super::schemas::valid_component_name;

/// Security schemes that a request must all satisfy, each with its required scopes.
pub(super) type ScopesByScheme = BTreeMap<String, BTreeSet<String>>;

/// The security of an operation: a request must satisfy any one of the sets. An open operation has one empty set.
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

    /// Requires both `self` and `other`, as two nested guards do.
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
