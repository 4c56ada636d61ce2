//! Parses a form's keys. A key is a field's name followed by steps, such as `[a]`, `.a`, `[0]` and
//! `[]`.

use std::ops::Range;

/// The names of a struct's fields or of an enum's variants, as serde lists them.
pub(super) type Names = &'static [&'static str];

/// How many steps may follow a field's name.
pub(super) const MAX_STEPS: usize = 16;

/// Parses the step that `rest` begins with, and returns the range of its name and the length of the
/// step. A `]` closes a step only before another step or the end, so a name may contain brackets.
pub(super) fn first_step(rest: &str) -> Option<(Range<usize>, usize)> {
    match rest.as_bytes().first()? {
        b'[' => {
            let mut ends = rest.match_indices(']').map(|(at, _)| at);
            let end =
                ends.find(|end| matches!(rest.as_bytes().get(end + 1), None | Some(b'[' | b'.')))?;
            Some((1..end, end + 1))
        }
        b'.' => {
            let end = rest[1..].find(['.', '[']).map_or(rest.len(), |len| len + 1);
            (end > 1).then_some((1..end, end))
        }
        _ => None,
    }
}

/// Iterates over the steps that `rest` begins with. Yields the name in each step, and the text
/// after that step.
pub(super) fn steps(mut rest: &str) -> impl Iterator<Item = (&str, &str)> {
    std::iter::from_fn(move || {
        let (name, len) = first_step(rest)?;
        let name = &rest[name];
        rest = &rest[len..];
        Some((name, rest))
    })
}

/// Returns the name in the first step of `rest`. The name is empty for `[]`, and if there is no
/// step.
pub(super) fn next_name(rest: &str) -> &str {
    steps(rest).next().map_or("", |step| step.0)
}

/// Whether `rest` consists only of steps, or is empty.
pub(super) fn are_steps(rest: &str) -> bool {
    steps(rest).last().map_or(rest, |step| step.1).is_empty()
}

pub(super) fn is_number(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_digit())
}

/// Returns the length of the longest of `names` that `key` begins with. Only steps may follow the
/// name, and `fits` must accept the name and those steps.
pub(super) fn longest_name_len<'n>(
    key: &str,
    names: impl IntoIterator<Item = &'n str>,
    fits: impl Fn(&str, &str) -> bool,
) -> Option<usize> {
    let starts = |name: &&str| {
        key.strip_prefix(name).is_some_and(|rest| are_steps(rest) && fits(name, rest))
    };
    names.into_iter().filter(starts).map(str::len).max()
}
