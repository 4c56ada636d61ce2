//! Patterns: from text to segments.

mod advice;
mod compare;
mod constraint;
#[cfg(feature = "regex")]
mod language;
mod mixed;
mod parse;
mod split;

use std::fmt;

use smallvec::{SmallVec, smallvec};

#[cfg(feature = "openapi")]
pub(crate) use constraint::is_name;
pub(crate) use constraint::{Constraint, Constraints, most_tries};
pub(crate) use mixed::Mixed;

use crate::matcher::path::{to_key_byte, to_text_byte};

pub(crate) const MAX_PARAMS: usize = 32;

#[derive(Clone, Default)]
pub(crate) struct Pattern {
    pub(crate) segments: Vec<Segment>,
    /// One for each capture, from the left. They are no part of the shape.
    pub(crate) names: Vec<Box<str>>,
    /// How many of the last segments may be absent.
    pub(crate) optionals: usize,
}

#[derive(Clone)]
pub(crate) enum Segment {
    Literal(Literal),
    Wildcard(Wildcard),
}

/// Anything but a literal. The derived order is the rank, best first, except that a segment is tried before
/// any that it [is narrower than](Self::is_narrower_than).
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Wildcard {
    Mixed(Box<Mixed>),
    Constrained(Constraint),
    Plain,
    ConstrainedMiddle(Constraint),
    Middle,
    ConstrainedRest(Constraint),
    Rest,
    /// The end of a group's prefix: takes whatever is left, even nothing.
    AfterPrefix,
}

/// Decoded text, held as a key (see [`crate::matcher::path`]).
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Literal(SmallVec<[u8; 24]>);

impl Literal {
    fn new(text: &str) -> Self {
        let mut key = SmallVec::from_slice(text.as_bytes());
        key.iter_mut().for_each(|byte| *byte = to_key_byte(*byte));
        Self(key)
    }

    pub(crate) fn key(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn text(&self) -> String {
        let bytes: Vec<u8> = self.0.iter().copied().map(to_text_byte).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    fn folded(&self) -> Self {
        Self(self.0.to_ascii_lowercase().into())
    }
}

impl Segment {
    /// The segment with its literal text in ASCII lower case.
    pub(crate) fn folded(&self) -> Self {
        match self {
            Self::Literal(literal) => Self::Literal(literal.folded()),
            Self::Wildcard(Wildcard::Mixed(mixed)) => {
                Self::Wildcard(Wildcard::Mixed(Box::new(mixed.folded())))
            }
            Self::Wildcard(_) => self.clone(),
        }
    }

    pub(crate) fn literals(&self) -> &[Literal] {
        match self {
            Self::Literal(literal) => std::slice::from_ref(literal),
            Self::Wildcard(Wildcard::Mixed(mixed)) => mixed.literals(),
            Self::Wildcard(_) => &[],
        }
    }
}

impl Wildcard {
    pub(crate) fn is_middle(&self) -> bool {
        matches!(self, Self::ConstrainedMiddle(_) | Self::Middle)
    }

    pub(crate) fn takes_rest(&self) -> bool {
        match self {
            Self::Mixed(mixed) => mixed.takes_rest(),
            other => matches!(other, Self::ConstrainedRest(_) | Self::Rest),
        }
    }

    pub(crate) fn is_catch_all(&self) -> bool {
        self.is_middle() || self.takes_rest()
    }

    /// For each of its captures, the constraint.
    pub(crate) fn constraints(&self) -> SmallVec<[Option<&Constraint>; 2]> {
        match self {
            Self::Mixed(mixed) => mixed.parts().iter().map(Option::as_ref).collect(),
            Self::Constrained(it) | Self::ConstrainedMiddle(it) | Self::ConstrainedRest(it) => {
                smallvec![Some(it)]
            }
            Self::Plain | Self::Middle | Self::Rest => smallvec![None],
            Self::AfterPrefix => smallvec![],
        }
    }
}

impl Pattern {
    pub(crate) fn has_catch_all(&self) -> bool {
        self.segments.iter().any(|it| matches!(it, Segment::Wildcard(wild) if wild.is_catch_all()))
    }

    /// The segment and the constraint of each parameter, from the left.
    pub(crate) fn captures(&self) -> impl Iterator<Item = (&Wildcard, Option<&Constraint>)> {
        let wilds = self.segments.iter().filter_map(|segment| match segment {
            Segment::Wildcard(wild) => Some(wild),
            Segment::Literal(_) => None,
        });
        wilds.flat_map(|wild| {
            wild.constraints().into_iter().map(move |constraint| (wild, constraint))
        })
    }

    /// A bit for each parameter, set if it is a catch-all. The lowest bit stands for the first.
    pub(crate) fn catch_all_mask(&self) -> u32 {
        self.captures().zip(0..).map(|((wild, _), at)| u32::from(wild.is_catch_all()) << at).sum()
    }

    /// A bit for each parameter, set if it has no constraint. The lowest bit stands for the first.
    pub(crate) fn unconstrained_mask(&self) -> u32 {
        self.captures()
            .zip(0..)
            .map(|((_, constraint), at)| u32::from(constraint.is_none()) << at)
            .sum()
    }

    pub(crate) fn ends_in_catch_all(&self) -> bool {
        matches!(self.segments.last(), Some(Segment::Wildcard(wild)) if wild.takes_rest())
    }

    /// The names that always have a value.
    pub(crate) fn required_names(&self) -> &[Box<str>] {
        &self.names[..self.names.len() - self.optionals]
    }

    /// All its segments, and then what remains as each optional one is absent.
    pub(crate) fn shapes(&self) -> impl Iterator<Item = &[Segment]> {
        static ROOT: [Segment; 1] = [Segment::Literal(Literal(SmallVec::new_const()))];
        let shapes =
            (0..=self.optionals).map(|absent| &self.segments[..self.segments.len() - absent]);
        shapes.map(|shape| if shape.is_empty() { &ROOT[..] } else { shape })
    }

    pub(crate) fn followed_by(&self, wild: Wildcard) -> Vec<Segment> {
        self.segments.iter().cloned().chain([Segment::Wildcard(wild)]).collect()
    }
}

impl fmt::Display for Wildcard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mixed(mixed) => f.write_str(mixed.shape()),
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
