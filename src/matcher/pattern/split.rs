//! Finding the split of a mixed segment that its constraints allow.
//!
//! The parts are settled from the right. For each place where a part could start, it keeps the
//! furthest end that the part accepts and that lets the later parts match. A built-in constraint
//! tells how far it can reach, so one pass does it. Any other has to be asked, a bounded number of times.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use super::constraint::{Form, most_tries};
use super::{Constraint, Mixed};

/// A `u64` has this many digits at most, not counting the zeros before them.
const MOST_DIGITS: usize = 20;

/// A part's index, start and end. A path is short enough for `u16`.
type Choice = (u16, u16, u16);
/// Where the present part may end, furthest first.
type Ends = SmallVec<[u16; 32]>;

impl Mixed {
    #[cold]
    pub(super) fn search(
        &self,
        key: &[u8],
        text: &[u8],
        mut found: impl FnMut(usize, Range<usize>),
    ) -> Option<()> {
        let (literals, floor) = (self.literals(), self.lead().len());
        let len =
            floor + key.strip_prefix(self.lead())?.strip_suffix(literals.last()?.key())?.len();
        let (mut choices, mut ends): (SmallVec<[Choice; 64]>, Ends) =
            (smallvec![], smallvec![len as u16]);
        for (index, constraint) in self.parts().iter().enumerate().rev() {
            let before = literals[index].key();
            let (mut part, mut earlier_ends) =
                (Part::new(constraint.as_ref(), &text[..len]), Ends::new());
            for start in (floor..(*ends.first()?).into()).rev() {
                part.extend_to(start);
                let may_start = match index {
                    0 => start == floor,
                    _ => start > floor + before.len() && key[..start].ends_with(before),
                };
                if let Some(end) = may_start.then(|| part.furthest_end(start, &ends)).flatten() {
                    choices.push((index as u16, start as u16, end));
                    earlier_ends.push((start - before.len()) as u16);
                }
            }
            ends = earlier_ends;
        }
        ends.first()?;
        // The first part's choice is the last one, and each later part's lies further back.
        let (mut index, mut start) = (0, floor);
        for &(part, from, to) in choices.iter().rev() {
            if (usize::from(part), usize::from(from)) == (index, start) {
                found(index, start..to.into());
                (index, start) = (index + 1, usize::from(to) + literals[index + 1].key().len());
            }
        }
        Some(())
    }
}

/// One part, as its start moves leftwards.
struct Part<'a> {
    constraint: Option<&'a Constraint>,
    text: &'a [u8],
    /// The end of the run of fitting bytes that begins at the start, and of its leading zeros.
    run_end: usize,
    zeros_end: usize,
    /// The same for the byte after the start, since that may be a sign.
    after_sign: (usize, usize),
    tries_left: usize,
}

impl<'a> Part<'a> {
    fn new(constraint: Option<&'a Constraint>, text: &'a [u8]) -> Self {
        let len = text.len();
        let tries_left = most_tries(len);
        Self { constraint, text, run_end: len, zeros_end: len, after_sign: (len, len), tries_left }
    }

    fn extend_to(&mut self, start: usize) {
        let byte = &self.text[start];
        self.after_sign = (self.run_end, self.zeros_end);
        let fits = match self.constraint.map(Constraint::form) {
            Some(Form::Run(fits)) => fits(byte),
            _ => byte.is_ascii_digit(),
        };
        if !fits {
            self.run_end = start;
        }
        if *byte != b'0' {
            self.zeros_end = start;
        }
    }

    fn furthest_end(&mut self, start: usize, ends: &[u16]) -> Option<u16> {
        let up_to = |reach: usize| {
            let within = &ends[ends.partition_point(|&end| usize::from(end) > reach)..];
            within.iter().copied().take_while(|&end| usize::from(end) > start)
        };
        let Some(constraint) = self.constraint else { return up_to(usize::MAX).next() };
        let accepts = |end: &u16| constraint.accepts(&self.text[start..usize::from(*end)]);
        match constraint.form() {
            Form::Run(_) => up_to(self.run_end).next(),
            Form::Exactly(len) => up_to(start + len).next().filter(accepts),
            Form::Integer => {
                let is_signed = self.text[start] == b'-';
                let (run_end, zeros_end) =
                    if is_signed { self.after_sign } else { (self.run_end, self.zeros_end) };
                // Without its leading zeros but one, so that no test is long.
                let fits = |&end: &u16| {
                    let (end, sign) =
                        (usize::from(end), &self.text[start..start + usize::from(is_signed)]);
                    let digits = &self.text[zeros_end.min(end - 1).max(start + sign.len())..end];
                    constraint.accepts(
                        &sign.iter().chain(digits).copied().collect::<SmallVec<[u8; 24]>>(),
                    )
                };
                // Only the two longest can be out of range.
                up_to(run_end.min(zeros_end + MOST_DIGITS)).take(3).find(fits)
            }
            Form::Unknown => {
                let tries = self.tries_left;
                up_to(usize::MAX).take(tries).inspect(|_| self.tries_left -= 1).find(accepts)
            }
        }
    }
}
