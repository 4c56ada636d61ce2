//! Divides a path segment among the parameters of a pattern such as `{id:u64}-{slug}`. This search runs only if the
//! greedy split, which gives the leftmost parameter the longest value, violates a constraint.
//!
//! For example, `{id:u64}-{slug}` must match `7-hello-world`. The greedy split gives `7-hello` to `id`, which is not a
//! number. Trying every split would take quadratic time or worse, so this search works from the last parameter to the
//! first. For each offset where a parameter could start, it records the furthest end that the constraint accepts and
//! that lets the later parameters match. A built-in constraint's `AcceptedValueSyntax` gives that end directly. Any
//! other constraint is tested a bounded number of times.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use super::constraint::{AcceptedValueSyntax, max_constraint_tests};
use super::{Constraint, MixedSegment};

/// The most digits that a `u64` can have, not counting leading zeros.
const MAX_DIGITS: usize = 20;

/// One possible position of a parameter's value in the segment: the parameter's index, and the value's start and end
/// offsets. A path is short enough for `u16` offsets.
type ParamIndexAndSpan = (u16, u16, u16);
/// The offsets at which the current parameter's value could end, in descending order.
type EndOffsets = SmallVec<[u16; 32]>;

impl MixedSegment {
    /// Calls `found` with each parameter's index and range, or returns `None` if no split satisfies the constraints.
    #[cold]
    pub(super) fn split_by_search(
        &self,
        comparable: &[u8],
        text: &[u8],
        mut found: impl FnMut(usize, Range<usize>),
    ) -> Option<()> {
        let (literals, first_start) = (&self.literals, self.leading_text().len());
        let len = self.end_of_last_value(comparable)?;
        let mut choices = SmallVec::<[ParamIndexAndSpan; 64]>::new();
        let mut ends: EndOffsets = smallvec![len as u16];
        for (index, constraint) in self.constraints.iter().enumerate().rev() {
            let before = literals[index].bytes_for_matching();
            let mut scanner = ValueScanner::new(constraint.as_ref(), &text[..len]);
            let mut earlier_ends = EndOffsets::new();
            for start in (first_start..(*ends.first()?).into()).rev() {
                scanner.move_start_to(start);
                let may_start = match index {
                    0 => start == first_start,
                    _ => {
                        start > first_start + before.len() && comparable[..start].ends_with(before)
                    }
                };
                if let Some(end) =
                    may_start.then(|| scanner.furthest_valid_end(start, &ends)).flatten()
                {
                    choices.push((index as u16, start as u16, end));
                    earlier_ends.push((start - before.len()) as u16);
                }
            }
            ends = earlier_ends;
        }
        ends.first()?;
        // `choices` lists the possible values from the last parameter to the first, so read it backwards. For each
        // parameter, take the choice that starts right after the previous value and the literal text between them.
        let (mut index, mut start) = (0, first_start);
        for &(param, from, to) in choices.iter().rev() {
            if (usize::from(param), usize::from(from)) == (index, start) {
                found(index, start..to.into());
                (index, start) =
                    (index + 1, usize::from(to) + literals[index + 1].bytes_for_matching().len());
            }
        }
        Some(())
    }
}

/// Finds the offsets at which one parameter's value could end, for each offset at which it could start. The starts are
/// tried from right to left, so that each byte is examined only once.
struct ValueScanner<'a> {
    constraint: Option<&'a Constraint>,
    text: &'a [u8],
    /// The offset of the first byte that the constraint does not allow, searching from the value's current start.
    allowed_bytes_end: usize,
    /// The offset of the first byte other than `0`, searching from the value's current start.
    leading_zeros_end: usize,
    /// The values that `allowed_bytes_end` and `leading_zeros_end` had before the start last moved one byte to the
    /// left. If the parameter's value now begins with `-`, these two offsets describe the digits after the sign.
    ends_after_minus_sign: (usize, usize),
    constraint_tests_left: usize,
}

impl<'a> ValueScanner<'a> {
    fn new(constraint: Option<&'a Constraint>, text: &'a [u8]) -> Self {
        let len = text.len();
        let constraint_tests_left = max_constraint_tests(len);
        Self {
            constraint,
            text,
            allowed_bytes_end: len,
            leading_zeros_end: len,
            ends_after_minus_sign: (len, len),
            constraint_tests_left,
        }
    }

    /// Moves the value's start one byte to the left, to `start`.
    fn move_start_to(&mut self, start: usize) {
        let byte = &self.text[start];
        self.ends_after_minus_sign = (self.allowed_bytes_end, self.leading_zeros_end);
        let fits = match self.constraint.map(Constraint::accepted_value_syntax) {
            Some(AcceptedValueSyntax::RepeatedByte(fits)) => fits(byte),
            Some(
                AcceptedValueSyntax::Integer
                | AcceptedValueSyntax::FixedLen(_)
                | AcceptedValueSyntax::Unknown,
            )
            | None => byte.is_ascii_digit(),
        };
        if !fits {
            self.allowed_bytes_end = start;
        }
        if *byte != b'0' {
            self.leading_zeros_end = start;
        }
    }

    /// Returns the greatest offset `end` in `ends` for which `text[start..end]` satisfies the constraint.
    fn furthest_valid_end(&mut self, start: usize, ends: &[u16]) -> Option<u16> {
        let up_to = |reach: usize| {
            let within = &ends[ends.partition_point(|&end| usize::from(end) > reach)..];
            within.iter().copied().take_while(|&end| usize::from(end) > start)
        };
        let Some(constraint) = self.constraint else { return up_to(usize::MAX).next() };
        let accepts = |end: &u16| constraint.accepts(&self.text[start..usize::from(*end)]);
        match constraint.accepted_value_syntax() {
            AcceptedValueSyntax::RepeatedByte(_) => up_to(self.allowed_bytes_end).next(),
            AcceptedValueSyntax::FixedLen(len) => up_to(start + len).next().filter(accepts),
            AcceptedValueSyntax::Integer => {
                let is_signed = self.text[start] == b'-';
                let (allowed_bytes_end, leading_zeros_end) = if is_signed {
                    self.ends_after_minus_sign
                } else {
                    (self.allowed_bytes_end, self.leading_zeros_end)
                };
                // Test the number without its leading zeros, so that each test reads only a few bytes.
                let fits = |&end: &u16| {
                    let end = usize::from(end);
                    let sign = &self.text[start..start + usize::from(is_signed)];
                    let digits =
                        &self.text[leading_zeros_end.min(end - 1).max(start + sign.len())..end];
                    let number: SmallVec<[u8; 24]> = sign.iter().chain(digits).copied().collect();
                    constraint.accepts(&number)
                };
                // Try the longest candidates first. A number with 19 or 20 digits might be out of range, but a shorter
                // number never is. So at most three candidates need to be tested.
                up_to(allowed_bytes_end.min(leading_zeros_end + MAX_DIGITS)).take(3).find(fits)
            }
            AcceptedValueSyntax::Unknown => {
                let tries = self.constraint_tests_left;
                up_to(usize::MAX)
                    .take(tries)
                    .inspect(|_| self.constraint_tests_left -= 1)
                    .find(accepts)
            }
        }
    }
}
