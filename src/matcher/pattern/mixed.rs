//! Segments that mix text and parameters, such as `{name}.{ext}` or `files-{*rest}`.

use std::cmp::Reverse;
use std::ops::Range;

use super::{Constraint, Literal};

/// A segment with both text and parameters. The derived `Ord` decides which of two such segments is tried first. It
/// compares the fields from top to bottom, so reordering them changes routing.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MixedSegment {
    literal_len: Reverse<usize>,
    /// `true` if the only parameter is a catch-all that ends the pattern, as in `files-{*rest}`.
    pub(crate) takes_rest_of_path: bool,
    constraint_count: Reverse<usize>,
    /// The segment without its parameter names, as in `{}.{:alpha}`.
    pub(super) text_without_names: String,
    /// The text before, between and after the parameters. Only the first and the last item are allowed to be empty.
    pub(super) literals: Vec<Literal>,
    /// One item for each parameter: its constraint, if it has one.
    pub(crate) constraints: Vec<Option<Constraint>>,
}

impl MixedSegment {
    pub(super) fn new(
        literals: Vec<Literal>,
        constraints: Vec<Option<Constraint>>,
        takes_rest_of_path: bool,
    ) -> Self {
        let (mut shape, star) = (String::new(), if takes_rest_of_path { "*" } else { "" });
        for (index, literal) in literals.iter().enumerate() {
            shape += &literal.text();
            match constraints.get(index) {
                Some(Some(constraint)) => shape += &format!("{{{star}:{}}}", constraint.text()),
                Some(None) => shape += &format!("{{{star}}}"),
                None => {}
            }
        }
        Self {
            literal_len: Reverse(
                literals.iter().map(|literal| literal.bytes_for_matching().len()).sum(),
            ),
            constraint_count: Reverse(constraints.iter().flatten().count()),
            takes_rest_of_path,
            text_without_names: shape,
            literals,
            constraints,
        }
    }

    pub(super) fn to_lowercase(&self) -> Self {
        let literals = self.literals.iter().map(Literal::to_lowercase).collect();
        Self::new(literals, self.constraints.clone(), self.takes_rest_of_path)
    }

    /// Returns the text before the first parameter.
    pub(crate) fn leading_text(&self) -> &[u8] {
        self.literals.first().map_or(&[], Literal::bytes_for_matching)
    }

    /// Returns the offset in the path segment `comparable` where the last parameter's value ends: for `{name}.json`,
    /// that is just before `.json`. Returns `None` if the segment does not begin and end with the pattern's literal
    /// text.
    pub(super) fn end_of_last_value(&self, comparable: &[u8]) -> Option<usize> {
        let values = comparable
            .strip_prefix(self.leading_text())?
            .strip_suffix(self.literals.last()?.bytes_for_matching())?;
        Some(self.leading_text().len() + values.len())
    }

    /// Splits one segment of a path among the parameters, and calls `found` with each parameter's index and range. If
    /// the constraints allow several splits, the leftmost parameters get the longest values. Returns `None` if the
    /// segment does not match.
    pub(crate) fn split_among_params(
        &self,
        comparable: &[u8],
        text: &[u8],
        mut found: impl FnMut(usize, Range<usize>),
    ) -> Option<()> {
        let may_split_otherwise = self.constraint_count.0 > 0 && self.constraints.len() > 1;
        self.split_greedily(comparable, text, &mut found).or_else(|| {
            may_split_otherwise.then(|| self.split_by_search(comparable, text, found)).flatten()
        })
    }

    /// Tries to split a path segment among the parameters in just one way: each literal between two parameters is
    /// matched as far right as possible. For example, `{name}.{ext}` splits `a.tar.gz` into `a.tar` and `gz`.
    fn split_greedily(
        &self,
        comparable: &[u8],
        text: &[u8],
        mut found: impl FnMut(usize, Range<usize>),
    ) -> Option<()> {
        let first_start = self.leading_text().len();
        let mut end = self.end_of_last_value(comparable)?;
        for (index, constraint) in self.constraints.iter().enumerate().rev() {
            let before = self.literals[index].bytes_for_matching();
            let start = if index == 0 {
                first_start
            } else {
                let room = comparable.get(first_start..end.checked_sub(1)?)?;
                let separator = room.windows(before.len()).rposition(|bytes| bytes == before)?;
                first_start + separator + before.len()
            };
            let accepts = |constraint: &Constraint| constraint.accepts(&text[start..end]);
            if start == end || !constraint.as_ref().is_none_or(accepts) {
                return None;
            }
            found(index, start..end);
            end = start - before.len();
        }
        Some(())
    }
}
