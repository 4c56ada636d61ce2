//! Each node's literal children, in a hash table with one probe.

use super::label::{LONGEST_EXACT, LONGEST_SHORT, Reader};
use super::{NONE, Node, Trie};
use crate::matcher::pattern::Literal;

const SEEDS_TRIED: u64 = 32;
/// Beyond this many children no seed avoids collisions, so only one is tried.
const LARGEST_TUNED: usize = 128;
/// Slots are small, and a sparse table is what lets a seed without collisions be found.
const SLOTS_PER_CHILD: usize = 8;

/// Where a node's table is and how it hashes.
#[derive(Clone, Copy)]
pub(super) struct Lookup {
    multiplier: u64,
    start: u32,
    /// The table has `1 << (64 - shift)` slots.
    shift: u32,
}

pub(super) enum Probe<'t> {
    Found(&'t Node),
    Absent,
    Unsure,
}

impl Lookup {
    pub(super) const EMPTY: Self = Self { multiplier: 0, start: NONE, shift: 0 };

    #[inline(always)]
    fn offset(&self, hash: u64) -> usize {
        (hash.wrapping_mul(self.multiplier) >> self.shift) as usize
    }
}

/// A literal and the node that it leads to.
pub(super) type Child = (Literal, u32);

/// Adds a table of `children` to `slots`, labels their nodes, and marks those that need a search.
pub(super) fn add_table(slots: &mut Vec<u32>, children: &[Child], nodes: &mut [Node]) -> Lookup {
    if children.is_empty() {
        return Lookup::EMPTY;
    }
    for (literal, child) in children {
        let (node, len, spare) = (&mut nodes[*child as usize], literal.key().len(), &mut [0; 8]);
        let reader = Reader::new(literal.key(), spare);
        (node.ends, node.len) = (reader.ends(0, len), len.try_into().unwrap_or(u8::MAX));
        node.needs_search = len > LONGEST_EXACT;
        if len > LONGEST_SHORT {
            node.middle = reader.middle(0, len);
        }
    }
    let size = (SLOTS_PER_CHILD * (children.len() - 1)).max(2).next_power_of_two();
    let start = slots.len();
    let hashes = children.iter().map(|(_, child)| nodes[*child as usize].ends.hash());
    let lookup = best_lookup(start, size, hashes);
    slots.resize(start + size, NONE);
    for &(_, child) in children {
        let slot = &mut slots[start + lookup.offset(nodes[child as usize].ends.hash())];
        match nodes.get_mut(*slot as usize) {
            Some(first) => first.needs_search = true,
            None => *slot = child,
        }
    }
    lookup
}

impl<V> Trie<V> {
    #[inline(always)]
    pub(super) fn probe(
        &self,
        node: &Node,
        path: Reader<'_>,
        start: usize,
        len: usize,
    ) -> Probe<'_> {
        let table = &node.literals;
        if table.start == NONE {
            return Probe::Absent;
        }
        let ends = path.ends(start, len);
        let slot = self.slots.get(table.start as usize + table.offset(ends.hash()));
        let Some(child) = slot.and_then(|&child| self.nodes.get(child as usize)) else {
            return Probe::Absent;
        };
        if child.ends == ends && usize::from(child.len) == len {
            if len <= LONGEST_SHORT
                || len <= LONGEST_EXACT && child.middle == path.middle(start, len)
            {
                return Probe::Found(child);
            }
            return Probe::Unsure;
        }
        if child.needs_search { Probe::Unsure } else { Probe::Absent }
    }

    /// Literals that are long, or that collide by chance or by craft, cost a binary search.
    pub(super) fn search_literals(&self, node: u32, segment: &[u8]) -> Option<u32> {
        let children = self.literals_of(node);
        let found = children.binary_search_by(|(literal, _)| literal.key().cmp(segment)).ok()?;
        Some(children[found].1)
    }
}

/// Picks, from a fixed series, the multiplier under which the fewest literals collide.
fn best_lookup(
    start: usize,
    size: usize,
    hashes: impl ExactSizeIterator<Item = u64> + Clone,
) -> Lookup {
    let seeded = |seed: u64| Lookup {
        multiplier: 0x9E37_79B9_7F4A_7C15_u64.wrapping_pow(seed as u32 + 1),
        start: start as u32,
        shift: 64 - size.ilog2(),
    };
    let mut best = (usize::MAX, seeded(0));
    if hashes.len() == 1 || hashes.len() > LARGEST_TUNED {
        return best.1;
    }
    for lookup in (0..SEEDS_TRIED).map(seeded) {
        let mut taken = [false; SLOTS_PER_CHILD * LARGEST_TUNED];
        let collides = |&hash: &u64| std::mem::replace(&mut taken[lookup.offset(hash)], true);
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

    /// They differ only between their ends.
    fn colliding(number: usize) -> String {
        format!("/sixteen-the-same{number:05}and-eight")
    }

    #[test]
    fn literals_crafted_to_collide_all_match() {
        let ends = |path: &str| Reader::new(path.as_bytes(), &mut [0; 8]).ends(1, path.len() - 1);
        let (mut builder, mut constraints) = (TrieBuilder::with_roots(1), Constraints::default());
        for number in 1..1 << 14 {
            assert!(ends(&colliding(number)) == ends(&colliding(0)));
            let pattern = Pattern::parse(&colliding(number), &mut constraints).unwrap();
            *builder.entry(0, &pattern.segments) = Some(number);
        }
        let trie = builder.freeze(|number| number);
        for number in 0..1 << 14 {
            let found = trie.walk(
                0,
                Path::plain(&colliding(number)).unwrap(),
                &mut CaptureSpans::new(),
                |it, _| Some(*it),
            );
            assert_eq!(found.taken(), (number > 0).then_some(number));
        }
    }
}
