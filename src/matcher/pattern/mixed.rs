//! Segments that mix text and parameters, such as `{name}.{ext}` or `files-{*rest}`.

use std::cmp::Reverse;
use std::ops::Range;

use super::{Constraint, Literal};

/// The derived order is the rank, so the order of the fields matters.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Mixed {
    literal_bytes: Reverse<usize>,
    /// Its one part is a final catch-all.
    takes_rest: bool,
    constrained_parts: Reverse<usize>,
    shape: String,
    /// One before, between and after the parts. Only the first and the last may be empty.
    literals: Vec<Literal>,
    parts: Vec<Option<Constraint>>,
}

impl Mixed {
    pub(super) fn new(
        literals: Vec<Literal>,
        parts: Vec<Option<Constraint>>,
        takes_rest: bool,
    ) -> Self {
        let (mut shape, star) = (String::new(), if takes_rest { "*" } else { "" });
        for (index, literal) in literals.iter().enumerate() {
            shape += &literal.text();
            match parts.get(index) {
                Some(Some(constraint)) => shape += &format!("{{{star}:{}}}", constraint.text()),
                Some(None) => shape += &format!("{{{star}}}"),
                None => {}
            }
        }
        Self {
            literal_bytes: Reverse(literals.iter().map(|it| it.key().len()).sum()),
            constrained_parts: Reverse(parts.iter().flatten().count()),
            takes_rest,
            shape,
            literals,
            parts,
        }
    }

    pub(super) fn folded(&self) -> Self {
        Self::new(
            self.literals.iter().map(Literal::folded).collect(),
            self.parts.clone(),
            self.takes_rest,
        )
    }

    /// The text without names.
    pub(super) fn shape(&self) -> &str {
        &self.shape
    }

    pub(crate) fn literals(&self) -> &[Literal] {
        &self.literals
    }

    pub(crate) fn parts(&self) -> &[Option<Constraint>] {
        &self.parts
    }

    pub(crate) fn takes_rest(&self) -> bool {
        self.takes_rest
    }

    /// The text before the first part.
    pub(crate) fn lead(&self) -> &[u8] {
        self.literals.first().map_or(&[], Literal::key)
    }

    /// Splits a segment and reports each part's index and place. Of the splits that the constraints
    /// allow, it is the one with the longest leftmost parts.
    pub(crate) fn split(
        &self,
        key: &[u8],
        text: &[u8],
        mut found: impl FnMut(usize, Range<usize>),
    ) -> Option<()> {
        let has_choice = self.constrained_parts.0 > 0 && self.parts.len() > 1;
        self.split_greedily(key, text, &mut found)
            .or_else(|| has_choice.then(|| self.search(key, text, found)).flatten())
    }

    /// Putting each separator as far right as it goes leaves the leftmost parts longest.
    fn split_greedily(
        &self,
        key: &[u8],
        text: &[u8],
        mut found: impl FnMut(usize, Range<usize>),
    ) -> Option<()> {
        let (first, last) = (self.literals.first()?.key(), self.literals.last()?.key());
        let floor = first.len();
        let mut end = floor + key.strip_prefix(first)?.strip_suffix(last)?.len();
        for (index, constraint) in self.parts.iter().enumerate().rev() {
            let before = self.literals[index].key();
            let start = if index == 0 {
                floor
            } else {
                let room = key.get(floor..end.checked_sub(1)?)?;
                floor + room.windows(before.len()).rposition(|it| it == before)? + before.len()
            };
            if start == end || constraint.as_ref().is_some_and(|it| !it.accepts(&text[start..end]))
            {
                return None;
            }
            found(index, start..end);
            end = start - before.len();
        }
        Some(())
    }
}
