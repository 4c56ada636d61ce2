//! Compares two segments that differ only in their constraints.

use super::{Constraint, Literal, Wildcard};

impl Wildcard {
    /// Whether this segment is sure to match all that `other` does.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        self.includes(other, Constraint::covers)
    }

    /// Whether this segment is one whole parameter that accepts the text of `literal`.
    pub(crate) fn covers_literal(&self, literal: &Literal) -> bool {
        let accepts = |constraint: &Constraint| constraint.accepts(literal.text().as_bytes());
        !literal.key().is_empty()
            && (*self == Self::Plain || matches!(self, Self::Constrained(own) if accepts(own)))
    }

    /// Whether this segment must be tried before `other`, whatever their text.
    pub(crate) fn is_narrower_than(&self, other: &Self) -> bool {
        self != other
            && other.includes(self, Constraint::ranks_as_wide_as)
            && !self.includes(other, Constraint::ranks_as_wide_as)
    }

    /// Whether both have one layout, and each parameter here is at least as wide as that of `other`.
    fn includes(&self, other: &Self, is_as_wide: fn(&Constraint, &Constraint) -> bool) -> bool {
        let may_be_empty = |constraint: Option<&Constraint>| {
            self.takes_rest() && constraint.is_none_or(|constraint| constraint.accepts(b""))
        };
        let includes_non_empty = |wide: &Constraint, narrow| match narrow {
            _ if wide.accepts_anything() => true,
            Some(narrow) => is_as_wide(wide, narrow),
            None => !self.is_catch_all() && matches!(wide.text(), "[^/]+" | "[^/]*"),
        };
        self.layout() == other.layout()
            && self.constraints().into_iter().zip(other.constraints()).all(|(wide, narrow)| {
                wide == narrow
                    || wide.is_none_or(|wide| includes_non_empty(wide, narrow))
                        && (may_be_empty(wide) || !may_be_empty(narrow))
            })
    }

    /// Everything about the segment but its constraints.
    fn layout(&self) -> (bool, bool, usize, &[Literal]) {
        let literals = if let Self::Mixed(mixed) = self { mixed.literals() } else { &[] };
        (self.is_middle(), self.takes_rest(), self.constraints().len(), literals)
    }
}
