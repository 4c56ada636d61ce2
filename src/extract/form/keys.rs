//! Parses a form's keys. A key is a field's name followed by any number of nested keys, such as
//! `[a]`, `.a`, `[0]` and `[]`.

use std::ops::Range;

/// The names of a struct's fields or of an enum's variants, as serde lists them.
pub(super) type DeclaredNames = &'static [&'static str];

/// The most levels of nesting that are allowed in a key after the field's name. The key `a[b].c`
/// has two levels.
pub(super) const MAX_KEY_DEPTH: usize = 16;

/// Parses the nested key, such as `[a]` or `.a`, at the start of `rest`. Returns the range of the
/// name `a`, and the length of the nested key including its brackets or dot.
///
/// A name can itself contain brackets. So a `]` ends the nested key only if it is the last
/// character of `rest`, or if another nested key follows it.
pub(super) fn first_nested_key(rest: &str) -> Option<(Range<usize>, usize)> {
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

/// Iterates over the nested keys at the start of `rest`, and yields each name with the text after
/// it. For `[a].b`, the items are `("a", ".b")` and `("b", "")`.
pub(super) fn nested_keys(mut rest: &str) -> impl Iterator<Item = (&str, &str)> {
    std::iter::from_fn(move || {
        let (name, len) = first_nested_key(rest)?;
        let name = &rest[name];
        rest = &rest[len..];
        Some((name, rest))
    })
}

/// Returns the name in the first nested key of `rest`, which is `a` for both `[a][b]` and `.a`.
/// Returns an empty string if `rest` begins with `[]`, or does not begin with a nested key.
pub(super) fn first_nested_key_name(rest: &str) -> &str {
    nested_keys(rest).next().map_or("", |step| step.0)
}

/// Whether `rest` is empty or consists only of well-formed nested keys, as `[a].b[]` does.
pub(super) fn has_only_nested_keys(rest: &str) -> bool {
    nested_keys(rest).last().map_or(rest, |step| step.1).is_empty()
}

pub(super) fn is_number(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_digit())
}

/// Finds the longest of `names` that is a prefix of `key`, and returns its length. A name counts
/// only if the rest of the key is empty or consists of nested keys such as `[a].b`, and if
/// `fits(name, rest)` returns `true`.
pub(super) fn longest_matching_name_len<'n>(
    key: &str,
    names: impl IntoIterator<Item = &'n str>,
    fits: impl Fn(&str, &str) -> bool,
) -> Option<usize> {
    let starts = |name: &&str| {
        key.strip_prefix(name).is_some_and(|rest| has_only_nested_keys(rest) && fits(name, rest))
    };
    names.into_iter().filter(starts).map(str::len).max()
}
