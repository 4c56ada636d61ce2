//! Each node's literal children, in a hash table with one probe.

use super::NONE;
use super::scan::Fingerprint;

const SEEDS_TRIED: u64 = 24;
/// Beyond this many children no seed avoids collisions, so only one is tried.
const LARGEST_TUNED: usize = 256;

/// Where a node's table is and how it hashes. The default is the shared empty table.
#[derive(Clone, Copy, Default)]
pub(super) struct Lookup {
    multiplier: u64,
    start: u32,
    mask: u32,
}

impl Lookup {
    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.start == 0
    }

    #[inline]
    fn offset(self, segment: Fingerprint) -> usize {
        let mixed = (segment.head ^ segment.tail.rotate_left(29)).wrapping_add(segment.len as u64);
        let product = u128::from(mixed) * u128::from(self.multiplier);
        ((product >> 64) as u32 ^ (product >> 32) as u32) as usize & self.mask as usize
    }
}

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Slot {
    head: u64,
    tail: u64,
    len: u32,
    child: u32,
    /// Where the whole literal is in `Literals::text`.
    text: u32,
    /// Which of `Literals::spills` holds the other literals that hash here.
    spill: u32,
}

const VACANT: Slot = Slot { head: 0, tail: 0, len: NONE, child: NONE, text: 0, spill: NONE };

type Child = (Box<[u8]>, u32);

pub(super) struct Literals {
    slots: Vec<Slot>,
    text: Vec<u8>,
    /// Sorted, so that literals made to collide cost a binary search and no more.
    spills: Vec<Vec<Child>>,
}

impl Literals {
    pub(super) fn new() -> Self {
        Self { slots: vec![VACANT], text: Vec::new(), spills: Vec::new() }
    }

    /// Adds a table of `children`, which come sorted.
    pub(super) fn add<'a>(&mut self, children: impl Iterator<Item = (&'a [u8], u32)>) -> Lookup {
        let children: Vec<_> = children.map(|(it, id)| (Fingerprint::of(it), it, id)).collect();
        if children.is_empty() {
            return Lookup::default();
        }
        let size = (2 * children.len() - 1).next_power_of_two();
        let start = self.slots.len();
        let lookup = best_lookup(start, size, children.iter().map(|child| child.0));
        self.slots.resize(start + size, VACANT);

        for (print, literal, child) in children {
            let slot = &mut self.slots[start + lookup.offset(print)];
            if slot.child == NONE {
                let (len, text) = (print.len as u32, self.text.len() as u32);
                *slot = Slot { head: print.head, tail: print.tail, len, child, text, spill: NONE };
                self.text.extend_from_slice(literal);
                continue;
            }
            if slot.spill == NONE {
                slot.spill = self.spills.len() as u32;
                self.spills.push(Vec::new());
            }
            self.spills[slot.spill as usize].push((literal.into(), child));
        }
        lookup
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.slots.shrink_to_fit();
        self.text.shrink_to_fit();
    }

    /// The child for the segment of `key` that begins at `start`.
    #[inline(always)]
    pub(super) fn find(
        &self,
        lookup: Lookup,
        segment: Fingerprint,
        key: &[u8],
        start: usize,
    ) -> Option<u32> {
        let slot = &self.slots[lookup.start as usize + lookup.offset(segment)];
        let difference = (slot.head ^ segment.head)
            | (slot.tail ^ segment.tail)
            | (u64::from(slot.len) ^ segment.len as u64);
        if difference == 0 && segment.len <= 16 {
            return Some(slot.child);
        }
        if difference != 0 && slot.spill == NONE {
            return None;
        }
        self.find_by_text(slot, &key[start..start + segment.len])
    }

    #[inline(never)]
    fn find_by_text(&self, slot: &Slot, segment: &[u8]) -> Option<u32> {
        if self.text_of(slot) == segment {
            return Some(slot.child);
        }
        let spill = self.spills.get(slot.spill as usize)?;
        let found = spill.binary_search_by(|(literal, _)| (**literal).cmp(segment)).ok()?;
        Some(spill[found].1)
    }

    fn text_of(&self, slot: &Slot) -> &[u8] {
        &self.text[slot.text as usize..][..slot.len as usize]
    }

    /// The literals of one table and their children, sorted.
    pub(super) fn children(&self, lookup: Lookup) -> Vec<(&[u8], u32)> {
        let slots = &self.slots[lookup.start as usize..][..=lookup.mask as usize];
        let mut children = Vec::new();
        for slot in slots.iter().filter(|slot| slot.child != NONE) {
            children.push((self.text_of(slot), slot.child));
            let spill = self.spills.get(slot.spill as usize).into_iter().flatten();
            children.extend(spill.map(|(literal, child)| (&**literal, *child)));
        }
        children.sort_unstable();
        children
    }
}

/// Picks, from a fixed series, the multiplier under which the fewest literals collide.
fn best_lookup(
    start: usize,
    size: usize,
    prints: impl ExactSizeIterator<Item = Fingerprint> + Clone,
) -> Lookup {
    let seeded = |seed: u64| Lookup {
        multiplier: 0x9E37_79B9_7F4A_7C15_u64.wrapping_mul(2 * seed + 1),
        start: start as u32,
        mask: size as u32 - 1,
    };
    let mut best = (usize::MAX, seeded(0));
    if prints.len() == 1 || prints.len() > LARGEST_TUNED {
        return best.1;
    }
    for lookup in (0..SEEDS_TRIED).map(seeded) {
        let mut taken = [false; 2 * LARGEST_TUNED];
        let collides = |&print: &_| std::mem::replace(&mut taken[lookup.offset(print)], true);
        let collisions = prints.clone().filter(collides).count();
        if collisions < best.0 {
            best = (collisions, lookup);
        }
        if collisions == 0 {
            break;
        }
    }
    best.1
}
