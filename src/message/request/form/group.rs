//! Taking keys apart, and bringing together the pairs of one field or item.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::error::Error;
use super::pairs::{Pair, Text};

/// How many steps, such as `[a]`, may follow a field's name.
const MOST_STEPS: usize = 16;
/// Below this many pairs, comparing each with each is faster than hashing.
const FEW: usize = 16;

/// A pair, and how far its key has been read.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a, 'de> {
    pub(super) pair: &'a Pair<'de>,
    pub(super) value: Text<'a, 'de>,
    /// Where the latest step's name is in the key.
    name: (usize, usize),
    /// Where the unread steps begin.
    rest: usize,
}

impl<'a, 'de> Entry<'a, 'de> {
    /// With the first `len` bytes of the key as its name.
    #[inline]
    pub(super) fn new(pair: &'a Pair<'de>, len: usize) -> Self {
        Self { pair, value: Text::of(&pair.value), name: (0, len), rest: len }
    }

    pub(super) fn with_value(self, value: Text<'a, 'de>) -> Self {
        Self { value, ..self }
    }

    #[inline]
    pub(super) fn name(&self) -> Text<'a, 'de> {
        Text::of(&self.pair.key).part(self.name.0..self.name.1)
    }

    #[inline]
    fn name_bytes(&self) -> &'a [u8] {
        &self.pair.key.as_bytes()[self.name.0..self.name.1]
    }

    pub(super) fn rest(&self) -> &'a str {
        &self.pair.key[self.rest..]
    }

    /// Whether its key has been read to the end.
    #[inline]
    pub(super) fn is_direct(&self) -> bool {
        self.rest == self.pair.key.len()
    }

    #[inline]
    pub(super) fn is_blank(&self) -> bool {
        self.is_direct() && self.value.as_str().trim_ascii().is_empty()
    }

    /// Reads one more step. With none left, the name is empty, as for `[]`.
    pub(super) fn stepped(self) -> Self {
        let (name, len) = first_step(self.rest()).unwrap_or((0..0, 0));
        Self { name: (self.rest + name.start, self.rest + name.end), rest: self.rest + len, ..self }
    }

    /// Whether the next step is that of a list: none, `[]` or a number.
    pub(super) fn is_item(&self) -> bool {
        self.stepped().name_bytes().iter().all(u8::is_ascii_digit)
    }
}

/// The name in the `[name]` or `.name` that `rest` begins with, and the step's length.
fn first_step(rest: &str) -> Option<(Range<usize>, usize)> {
    match rest.as_bytes().first()? {
        b'[' => rest.find(']').map(|end| (1..end, end + 1)),
        b'.' => Some(rest[1..].find(['.', '[']).map_or(rest.len(), |len| len + 1))
            .filter(|&end| end > 1)
            .map(|end| (1..end, end)),
        _ => None,
    }
}

/// Whether `rest` is nothing but steps. Too many are an error.
pub(super) fn are_steps(mut rest: &str) -> Result<bool, Error> {
    let mut steps = 0;
    while let Some((_, len)) = first_step(rest) {
        (rest, steps) = (&rest[len..], steps + 1);
    }
    if rest.is_empty() && steps > MOST_STEPS {
        return Err(Error::new(format_args!("it is nested more than {MOST_STEPS} deep")));
    }
    Ok(rest.is_empty())
}

/// Puts entries of one name side by side, each name where it first came.
#[inline]
pub(super) fn gather(entries: &mut [Entry<'_, '_>]) {
    if entries.len() > FEW {
        return gather_many(entries);
    }
    for at in 2..entries.len() {
        let name = entries[at].name_bytes();
        if let Some(last) = entries[..at].iter().rposition(|it| it.name_bytes() == name) {
            entries[last + 1..=at].rotate_right(1);
        }
    }
}

fn gather_many(entries: &mut [Entry<'_, '_>]) {
    let mut ranks = HashMap::new();
    entries.sort_by_cached_key(|entry| {
        let next = ranks.len();
        *ranks.entry(entry.name_bytes()).or_insert(next)
    });
}

/// The first name's entries, and the rest.
#[inline]
pub(super) fn split_first<'s, 'a, 'de>(
    entries: &'s [Entry<'a, 'de>],
) -> Option<(&'s [Entry<'a, 'de>], &'s [Entry<'a, 'de>])> {
    let name = entries.first()?.name_bytes();
    Some(entries.split_at(1 + entries[1..].iter().take_while(|it| it.name_bytes() == name).count()))
}

/// Reads one step of each entry, and numbers it by its item. Indexes only give the order, so a huge
/// one costs nothing. Items with no index come after the others.
pub(super) fn into_items<'a, 'de>(
    entries: &[Entry<'a, 'de>],
) -> Result<Vec<(u64, Entry<'a, 'de>)>, Error> {
    let (mut items, mut unindexed, mut keys_of_item) = (Vec::new(), 1 << u32::BITS, HashSet::new());
    for entry in entries.iter().map(|it| it.stepped()) {
        let number = match entry.name().as_str() {
            "" => {
                // In Rails's `items[][name]`, a key that comes again starts the next item.
                let rest = entry.rest();
                let goes_on = !rest.is_empty()
                    && !keys_of_item.is_empty()
                    && (rest.contains("[]") || !keys_of_item.contains(rest));
                if !goes_on {
                    (unindexed, keys_of_item) = (unindexed + 1, HashSet::new());
                }
                if !rest.is_empty() {
                    keys_of_item.insert(rest);
                }
                unindexed
            }
            index => index.parse::<u32>().map(u64::from).map_err(|_| {
                Error::new(format_args!(
                    "`{index}` is no index of a list: one is 0 to {}",
                    u32::MAX
                ))
            })?,
        };
        items.push((number, entry));
    }
    items.sort_by_key(|item| item.0);
    Ok(items)
}
