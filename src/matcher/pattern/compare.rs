//! Compares two segments that differ only in their constraints, to rank them and to find unreachable routes.

use super::{Constraint, Literal, Wildcard};

impl Wildcard {
    /// Returns `true` if this segment is certain to match everything that `other` matches.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        self.is_at_least_as_wide_as(other, Constraint::covers)
    }

    /// Returns `true` if this segment is a single parameter that would match the text of `literal`.
    pub(crate) fn covers_literal(&self, literal: &Literal) -> bool {
        let accepts = |constraint: &Constraint| constraint.accepts(literal.text().as_bytes());
        !literal.bytes_for_matching().is_empty()
            && (*self == Self::Plain || matches!(self, Self::Constrained(own) if accepts(own)))
    }

    /// Returns `true` if `other` matches more values than this segment, so that this segment must be tried first.
    pub(crate) fn is_narrower_than(&self, other: &Self) -> bool {
        self != other
            && other.is_at_least_as_wide_as(self, Constraint::ranks_as_wide_as)
            && !self.is_at_least_as_wide_as(other, Constraint::ranks_as_wide_as)
    }

    /// Returns `true` if this segment matches everything that `other` matches. For example, `{a:alnum}` matches
    /// everything that `{a:alpha}` matches. Returns `false` if the segments differ in anything but their constraints.
    ///
    /// The callback `is_as_wide(a, b)` decides whether constraint `a` accepts every value that constraint `b` accepts.
    fn is_at_least_as_wide_as(
        &self,
        other: &Self,
        is_as_wide: fn(&Constraint, &Constraint) -> bool,
    ) -> bool {
        let may_be_empty = |constraint: Option<&Constraint>| {
            self.takes_rest_of_path() && constraint.is_none_or(|constraint| constraint.accepts(b""))
        };
        let includes_non_empty = |wide: &Constraint, narrow| match narrow {
            _ if wide.accepts_anything() => true,
            Some(narrow) => is_as_wide(wide, narrow),
            None => !self.is_catch_all() && matches!(wide.text(), "[^/]+" | "[^/]*"),
        };
        self.properties_except_constraints() == other.properties_except_constraints()
            && self.constraints().into_iter().zip(other.constraints()).all(|(wide, narrow)| {
                wide == narrow
                    || wide.is_none_or(|wide| includes_non_empty(wide, narrow))
                        && (may_be_empty(wide) || !may_be_empty(narrow))
            })
    }

    /// Returns the properties of the segment other than its constraints, for comparing with another segment.
    fn properties_except_constraints(&self) -> (bool, bool, usize, &[Literal]) {
        let literals = if let Self::Mixed(mixed) = self { &mixed.literals[..] } else { &[] };
        (
            self.is_mid_pattern_catch_all(),
            self.takes_rest_of_path(),
            self.constraints().len(),
            literals,
        )
    }
}
