//! Patterns: from text to segments.

mod constraint;
mod mixed;
mod parse;

use std::fmt;

use smallvec::SmallVec;

pub(crate) use constraint::{Constraint, Constraints};
pub(crate) use mixed::Mixed;

use crate::path::{key_byte, text_byte};

pub(crate) const MAX_PARAMS: usize = 32;

#[derive(Clone, Default)]
pub(crate) struct Pattern {
    pub(crate) segments: Vec<Segment>,
    /// One for each capture, from the left. They are no part of the shape.
    pub(crate) names: Vec<Box<str>>,
    pub(crate) last_is_optional: bool,
}

#[derive(Clone)]
pub(crate) enum Segment {
    Literal(Literal),
    Wild(Wild),
}

/// Anything but a literal. The derived order is the rank, best first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Wild {
    Mixed(Box<Mixed>),
    Constrained(Constraint),
    Plain,
    Middle,
    Rest,
    /// The end of a group's prefix: takes whatever is left, even nothing.
    Cover,
}

/// Decoded text, held as a key (see [`crate::path`]).
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Literal(SmallVec<[u8; 24]>);

impl Literal {
    fn new(text: &str) -> Self {
        let mut key = SmallVec::from_slice(text.as_bytes());
        key.iter_mut().for_each(|byte| *byte = key_byte(*byte));
        Self(key)
    }

    pub(crate) fn key(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn text(&self) -> String {
        let bytes: Vec<u8> = self.0.iter().copied().map(text_byte).collect();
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
            Self::Wild(Wild::Mixed(mixed)) => Self::Wild(Wild::Mixed(Box::new(mixed.folded()))),
            Self::Wild(_) => self.clone(),
        }
    }

    pub(crate) fn literals(&self) -> &[Literal] {
        match self {
            Self::Literal(literal) => std::slice::from_ref(literal),
            Self::Wild(Wild::Mixed(mixed)) => mixed.literals(),
            Self::Wild(_) => &[],
        }
    }
}

impl Pattern {
    pub(crate) fn has_catch_all(&self) -> bool {
        self.segments.iter().any(|it| matches!(it, Segment::Wild(Wild::Middle | Wild::Rest)))
    }

    pub(crate) fn ends_in_catch_all(&self) -> bool {
        matches!(self.segments.last(), Some(Segment::Wild(Wild::Rest)))
    }

    /// The segments that remain when an optional last one is absent.
    pub(crate) fn without_optional(&self) -> Option<Vec<Segment>> {
        match self.segments.split_last().filter(|_| self.last_is_optional)? {
            (_, []) => Some(vec![Segment::Literal(Literal::default())]),
            (_, before) => Some(before.to_vec()),
        }
    }

    pub(crate) fn followed_by(&self, wild: Wild) -> Vec<Segment> {
        self.segments.iter().cloned().chain([Segment::Wild(wild)]).collect()
    }
}

impl fmt::Display for Wild {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mixed(mixed) => f.write_str(mixed.shape()),
            Self::Constrained(constraint) => write!(f, "{{:{}}}", constraint.text()),
            Self::Plain => f.write_str("{}"),
            Self::Middle | Self::Rest => f.write_str("{*}"),
            Self::Cover => f.write_str("..."),
        }
    }
}
