//! Route patterns such as `/users/{id:u64}`, parsed into a list of segments.
//!
//! A pattern's *shape* is its segments without the parameter names, so `/users/{id}` and `/users/{name}` have the same
//! shape. This module imports only from `path`. Start reading at `Pattern` below, and then read `parse.rs`.

mod advice;
mod compare;
mod constraint;
#[cfg(feature = "regex")]
mod language;
mod literal;
mod mixed;
mod parse;
mod split;

use std::fmt;

use smallvec::{SmallVec, smallvec};

#[cfg(feature = "openapi")]
pub(crate) use constraint::is_name;
pub(crate) use constraint::{Constraint, Constraints, max_constraint_tests};
pub(crate) use literal::Literal;
pub(crate) use mixed::MixedSegment;

/// The maximum number of parameters in one route, counting those in its host pattern.
pub(crate) const MAX_PARAMS: usize = 32;

/// A parsed path or host pattern.
#[derive(Clone, Default)]
pub(crate) struct Pattern {
    pub(crate) segments: Vec<Segment>,
    /// The name of each parameter, from left to right.
    pub(crate) param_names: Vec<Box<str>>,
    /// The number of optional segments, such as `{page?}`. Optional segments always come last.
    pub(crate) optional_segment_count: usize,
}

/// The part of a pattern between two slashes, or between two dots in a host.
#[derive(Clone)]
pub(crate) enum Segment {
    Literal(Literal),
    Wildcard(Wildcard),
}

/// A pattern segment that has parameters. When several such segments could match, the trie tries them in the order in
/// which these variants are declared. There is one exception: if a segment [matches only a
/// subset](Self::is_narrower_than) of another segment's values, it is always tried first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Wildcard {
    /// Text and parameters together, as in `{name}.{ext}`.
    Mixed(Box<MixedSegment>),
    /// A parameter with a constraint, such as `{id:u64}`.
    Constrained(Constraint),
    /// A parameter without a constraint, such as `{id}`.
    Plain,
    /// `{*path:regex}`, with more segments after it.
    ConstrainedMiddle(Constraint),
    /// `{*path}`, with more segments after it.
    Middle,
    /// `{*path:regex}`, as the last segment.
    ConstrainedRest(Constraint),
    /// `{*path}`, as the last segment.
    Rest,
    /// Matches whatever follows a group's prefix, even nothing. Users cannot write this segment. The router appends it
    /// to a prefix such as `/admin`, to find the group that `/admin/typo` falls under.
    AfterPrefix,
}

impl Segment {
    pub(crate) fn wildcard(&self) -> Option<&Wildcard> {
        if let Self::Wildcard(wildcard) = self { Some(wildcard) } else { None }
    }

    /// Returns one item for each parameter in the segment: its constraint, if it has one.
    pub(crate) fn constraints(&self) -> SmallVec<[Option<&Constraint>; 2]> {
        self.wildcard().map(Wildcard::constraints).unwrap_or_default()
    }

    /// Returns the segment with its literal text in ASCII lower case.
    pub(crate) fn to_lowercase(&self) -> Self {
        match self {
            Self::Literal(literal) => Self::Literal(literal.to_lowercase()),
            Self::Wildcard(Wildcard::Mixed(mixed)) => {
                Self::Wildcard(Wildcard::Mixed(Box::new(mixed.to_lowercase())))
            }
            Self::Wildcard(_) => self.clone(),
        }
    }

    /// Returns the segment with the constraints of its parameters removed.
    pub(crate) fn without_constraints(&self) -> Self {
        let Self::Wildcard(wildcard) = self else { return self.clone() };
        Self::Wildcard(match wildcard {
            Wildcard::Mixed(mixed) => {
                let constraints = vec![None; mixed.constraints.len()];
                Wildcard::Mixed(
                    MixedSegment::new(
                        mixed.literals.clone(),
                        constraints,
                        mixed.takes_rest_of_path,
                    )
                    .into(),
                )
            }
            Wildcard::Constrained(_) | Wildcard::Plain => Wildcard::Plain,
            Wildcard::ConstrainedMiddle(_) | Wildcard::Middle => Wildcard::Middle,
            Wildcard::ConstrainedRest(_) | Wildcard::Rest => Wildcard::Rest,
            Wildcard::AfterPrefix => Wildcard::AfterPrefix,
        })
    }

    pub(crate) fn literals(&self) -> &[Literal] {
        match self {
            Self::Literal(literal) => std::slice::from_ref(literal),
            Self::Wildcard(Wildcard::Mixed(mixed)) => &mixed.literals,
            Self::Wildcard(_) => &[],
        }
    }
}

impl Wildcard {
    /// Returns `true` for a catch-all that has more segments after it.
    pub(crate) fn is_mid_pattern_catch_all(&self) -> bool {
        matches!(self, Self::ConstrainedMiddle(_) | Self::Middle)
    }

    /// Returns `true` for a catch-all that ends the pattern, and so matches the rest of the path.
    pub(crate) fn takes_rest_of_path(&self) -> bool {
        match self {
            Self::Mixed(mixed) => mixed.takes_rest_of_path,
            other => matches!(other, Self::ConstrainedRest(_) | Self::Rest),
        }
    }

    pub(crate) fn is_catch_all(&self) -> bool {
        self.is_mid_pattern_catch_all() || self.takes_rest_of_path()
    }

    /// Returns one item for each parameter in the segment: its constraint, if it has one.
    pub(crate) fn constraints(&self) -> SmallVec<[Option<&Constraint>; 2]> {
        match self {
            Self::Mixed(mixed) => mixed.constraints.iter().map(Option::as_ref).collect(),
            Self::Constrained(constraint)
            | Self::ConstrainedMiddle(constraint)
            | Self::ConstrainedRest(constraint) => smallvec![Some(constraint)],
            Self::Plain | Self::Middle | Self::Rest => smallvec![None],
            Self::AfterPrefix => smallvec![],
        }
    }
}

impl Pattern {
    pub(crate) fn has_catch_all(&self) -> bool {
        self.segments.iter().filter_map(Segment::wildcard).any(Wildcard::is_catch_all)
    }

    /// Returns the segment and the constraint of each parameter, from left to right.
    pub(crate) fn captures(&self) -> impl Iterator<Item = (&Wildcard, Option<&Constraint>)> {
        self.segments.iter().filter_map(Segment::wildcard).flat_map(|wildcard| {
            wildcard.constraints().into_iter().map(move |constraint| (wildcard, constraint))
        })
    }

    /// Returns a mask in which bit `n` is set if parameter `n` is a catch-all.
    pub(crate) fn catch_all_mask(&self) -> u32 {
        bit_mask(self.captures().map(|(wildcard, _)| wildcard.is_catch_all()))
    }

    /// Returns a mask in which bit `n` is set if parameter `n` has no constraint.
    pub(crate) fn unconstrained_mask(&self) -> u32 {
        bit_mask(self.captures().map(|(_, constraint)| constraint.is_none()))
    }

    pub(crate) fn ends_in_catch_all(&self) -> bool {
        matches!(self.segments.last(), Some(Segment::Wildcard(wildcard)) if wildcard.takes_rest_of_path())
    }

    /// Returns the names of the parameters that are not optional.
    pub(crate) fn required_names(&self) -> &[Box<str>] {
        &self.param_names[..self.param_names.len() - self.optional_segment_count]
    }

    /// Returns the pattern's segments once for each number of optional segments that can be present. For
    /// `/a/{b?}/{c?}`, the results are `/a/{b}/{c}`, `/a/{b}` and `/a`.
    pub(crate) fn expand_optional_segments(&self) -> impl Iterator<Item = &[Segment]> {
        static ROOT: [Segment; 1] = [Segment::Literal(Literal::EMPTY)];
        let shapes = (0..=self.optional_segment_count)
            .map(|absent| &self.segments[..self.segments.len() - absent]);
        shapes.map(|shape| if shape.is_empty() { &ROOT[..] } else { shape })
    }

    /// Returns `true` if some path might match both patterns. Only the literal segments and the number of segments are
    /// compared, so `false` is certain but `true` is not.
    pub(crate) fn may_overlap(&self, other: &Self) -> bool {
        let shapes_may_overlap = |own: &[Segment], others: &[Segment]| {
            for pair in own.iter().zip(others) {
                match pair {
                    (Segment::Literal(a), Segment::Literal(b))
                        if a.bytes_for_matching() != b.bytes_for_matching() =>
                    {
                        return false;
                    }
                    (a, b)
                        if [a, b]
                            .into_iter()
                            .filter_map(Segment::wildcard)
                            .any(Wildcard::is_catch_all) =>
                    {
                        return true;
                    }
                    _ => {}
                }
            }
            own.len() == others.len()
        };
        self.expand_optional_segments().any(|own| {
            other.expand_optional_segments().any(|others| shapes_may_overlap(own, others))
        })
    }

    /// Returns the pattern's segments with `wildcard` appended.
    pub(crate) fn followed_by(&self, wildcard: Wildcard) -> Vec<Segment> {
        self.segments.iter().cloned().chain([Segment::Wildcard(wildcard)]).collect()
    }
}

fn bit_mask(bits: impl Iterator<Item = bool>) -> u32 {
    bits.zip(0..).map(|(is_set, index)| u32::from(is_set) << index).sum()
}

impl fmt::Display for Wildcard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mixed(mixed) => f.write_str(&mixed.text_without_names),
            Self::Constrained(constraint) => write!(f, "{{:{}}}", constraint.text()),
            Self::Plain => f.write_str("{}"),
            Self::ConstrainedMiddle(constraint) | Self::ConstrainedRest(constraint) => {
                write!(f, "{{*:{}}}", constraint.text())
            }
            Self::Middle | Self::Rest => f.write_str("{*}"),
            Self::AfterPrefix => f.write_str("..."),
        }
    }
}
