//! Finds the child of a trie node whose literal text equals a given path segment.
//!
//! Each node has a hash table of its literal children, and a lookup checks only one slot of that table. If two literals
//! hash to the same slot, or a literal is too long to store in a node, the lookup falls back to binary search.

use super::hash::{LiteralTable, MAX_LEN_IN_FOUR_WORDS, MAX_LEN_IN_TWO_WORDS, WordReader};
use super::{LiteralChild, NONE, Node, Trie};

/// The number of hash multipliers that are tried for each table.
const MULTIPLIERS_TRIED: u64 = 32;
/// If a node has at most this many literal children, several hash multipliers are tried to find one without collisions.
/// With more children, nearly every multiplier has collisions, so the first multiplier is used.
const MAX_CHILDREN_FOR_MULTIPLIER_SEARCH: usize = 128;
/// The number of hash table slots for each literal child. Most slots stay empty, which makes it easy to find a hash
/// multiplier without collisions. Empty slots are cheap, at four bytes each.
const SLOTS_PER_CHILD: usize = 8;

/// The result of looking a segment up in a node's hash table.
pub(super) enum LiteralLookup<'t> {
    Found(&'t Node),
    Absent,
    NeedsBinarySearch,
}

/// Builds the hash table for one node's literal `children`, and appends it to `slots`. Also copies each literal's
/// length and its first and last bytes into the child node, for fast comparison. Sets `needs_binary_search` on a child
/// if its literal is longer than 32 bytes, or if another child hashes to the same slot.
pub(super) fn add_literal_table(
    slots: &mut Vec<u32>,
    children: &[LiteralChild],
    nodes: &mut [Node],
) -> LiteralTable {
    if children.is_empty() {
        return LiteralTable::EMPTY;
    }
    for (literal, child) in children {
        let (node, len, spare) =
            (&mut nodes[*child as usize], literal.bytes_for_matching().len(), &mut [0; 8]);
        let reader = WordReader::new(literal.bytes_for_matching(), spare);
        (node.first_and_last_words, node.literal_len) =
            (reader.first_and_last_words(0, len), len.try_into().unwrap_or(u8::MAX));
        node.needs_binary_search = len > MAX_LEN_IN_FOUR_WORDS;
        if len > MAX_LEN_IN_TWO_WORDS {
            node.middle_words = reader.middle_words(0, len);
        }
    }
    let size = (SLOTS_PER_CHILD * (children.len() - 1)).max(2).next_power_of_two();
    let start = slots.len();
    let hashes =
        children.iter().map(|(_, child)| nodes[*child as usize].first_and_last_words.hash());
    let lookup = table_with_fewest_collisions(start, size, hashes);
    slots.resize(start + size, NONE);
    for &(_, child) in children {
        let slot = &mut slots
            [start + lookup.slot_offset(nodes[child as usize].first_and_last_words.hash())];
        match nodes.get_mut(*slot as usize) {
            Some(first) => first.needs_binary_search = true,
            None => *slot = child,
        }
    }
    lookup
}

impl<V> Trie<V> {
    /// Looks up the segment of `len` bytes at `start` among the literal children of `node`.
    #[inline(always)]
    pub(super) fn look_up_literal(
        &self,
        node: &Node,
        path: WordReader<'_>,
        start: usize,
        len: usize,
    ) -> LiteralLookup<'_> {
        let table = &node.literals;
        if table.first_slot == LiteralTable::EMPTY.first_slot {
            return LiteralLookup::Absent;
        }
        let ends = path.first_and_last_words(start, len);
        let slot = self.hash_slots.get(table.first_slot as usize + table.slot_offset(ends.hash()));
        let Some(child) = slot.and_then(|&child| self.nodes.get(child as usize)) else {
            return LiteralLookup::Absent;
        };
        if child.first_and_last_words == ends && usize::from(child.literal_len) == len {
            if len <= MAX_LEN_IN_TWO_WORDS
                || len <= MAX_LEN_IN_FOUR_WORDS
                    && child.middle_words == path.middle_words(start, len)
            {
                return LiteralLookup::Found(child);
            }
            return LiteralLookup::NeedsBinarySearch;
        }
        if child.needs_binary_search {
            LiteralLookup::NeedsBinarySearch
        } else {
            LiteralLookup::Absent
        }
    }

    /// Finds the literal child that equals `segment` by binary search. This is the fallback for long literals and hash
    /// collisions. It takes logarithmic time even if all the literals have the same hash.
    pub(super) fn search_literals(&self, node: u32, segment: &[u8]) -> Option<u32> {
        let children = self.literals_of(node);
        let found = children
            .binary_search_by(|(literal, _)| literal.bytes_for_matching().cmp(segment))
            .ok()?;
        Some(children[found].1)
    }
}

/// Tries a fixed series of multipliers, and returns the table with the fewest collisions among `hashes`.
fn table_with_fewest_collisions(
    start: usize,
    size: usize,
    hashes: impl ExactSizeIterator<Item = u64> + Clone,
) -> LiteralTable {
    let seeded = |seed: u64| LiteralTable {
        multiplier: 0x9E37_79B9_7F4A_7C15_u64.wrapping_pow(seed as u32 + 1),
        first_slot: start as u32,
        hash_shift: 64 - size.ilog2(),
    };
    let mut best = (usize::MAX, seeded(0));
    if hashes.len() == 1 || hashes.len() > MAX_CHILDREN_FOR_MULTIPLIER_SEARCH {
        return best.1;
    }
    for lookup in (0..MULTIPLIERS_TRIED).map(seeded) {
        let mut taken = [false; SLOTS_PER_CHILD * MAX_CHILDREN_FOR_MULTIPLIER_SEARCH];
        let collides = |&hash: &u64| std::mem::replace(&mut taken[lookup.slot_offset(hash)], true);
        let collisions = hashes.clone().filter(collides).count();
        if collisions < best.0 {
            best = (collisions, lookup);
        }
        if collisions == 0 {
            break;
        }
    }
    best.1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matcher::path::Path;
    use crate::matcher::pattern::{Constraints, Pattern};
    use crate::matcher::trie::{CaptureSpans, TrieBuilder};

    /// Returns a path whose first and last eight bytes, and so whose hash, are the same for every `number`.
    fn colliding(number: usize) -> String {
        format!("/sixteen-the-same{number:05}and-eight")
    }

    #[test]
    fn literals_crafted_to_collide_all_match() {
        let ends = |path: &str| {
            WordReader::new(path.as_bytes(), &mut [0; 8]).first_and_last_words(1, path.len() - 1)
        };
        let (mut builder, mut constraints) = (TrieBuilder::with_roots(1), Constraints::default());
        for number in 1..1 << 14 {
            assert!(ends(&colliding(number)) == ends(&colliding(0)));
            let pattern = Pattern::parse(&colliding(number), &mut constraints).unwrap();
            *builder.entry(0, &pattern.segments) = Some(number);
        }
        let trie = builder.freeze(|number| number);
        for number in 0..1 << 14 {
            let text = colliding(number);
            let path = Path::if_normalized(&text).unwrap();
            let found = trie.walk(0, path, &mut CaptureSpans::new(), |value, _| Some(*value));
            assert_eq!(found.accepted(), (number > 0).then_some(number));
        }
    }
}
