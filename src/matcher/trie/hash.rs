//! Hashes and compares a path segment as a few 64-bit words.
//!
//! Comparing segments byte by byte needs a branch that depends on their length. Instead, a segment of up to 16 bytes is
//! identified by three things: its length, its first eight bytes and its last eight bytes. For `notifications`, these
//! are 13, `notifica` and `ications`. A segment of 17 to 32 bytes also needs two more 8-byte words from its middle.

use crate::matcher::path::read_zero_padded;

/// The longest path segment that is fully covered by its first and last eight bytes, which
/// [`WordReader::first_and_last_words`] returns.
pub(super) const MAX_LEN_IN_TWO_WORDS: usize = 16;
/// The longest path segment that is fully covered by the four 8-byte words from [`WordReader::first_and_last_words`]
/// and [`WordReader::middle_words`].
pub(super) const MAX_LEN_IN_FOUR_WORDS: usize = 32;

/// Sixteen bytes of a segment, as returned by [`WordReader::first_and_last_words`] or [`WordReader::middle_words`].
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct WordPair(u64, u64);

impl WordPair {
    #[inline(always)]
    pub(super) fn hash(self) -> u64 {
        self.0 ^ self.1.rotate_left(21)
    }
}

/// Describes the hash table that maps path segments to one node's literal children: where the table is stored, and
/// which hash function it uses.
#[derive(Clone, Copy, Default)]
pub(super) struct LiteralTable {
    pub(super) multiplier: u64,
    /// The table's first index in `Trie::hash_slots`.
    pub(super) first_slot: u32,
    /// How far the multiplied hash is shifted right to get a slot number. The table has `1 << (64 - hash_shift)` slots.
    pub(super) hash_shift: u32,
}

impl LiteralTable {
    /// The table of a node that has no literal children.
    pub(super) const EMPTY: Self = Self { multiplier: 0, first_slot: u32::MAX, hash_shift: 0 };

    #[inline(always)]
    pub(super) fn slot_offset(&self, hash: u64) -> usize {
        (hash.wrapping_mul(self.multiplier) >> self.hash_shift) as usize
    }
}

/// Reads 64-bit words from a path or a literal, at any offset.
#[derive(Clone, Copy)]
pub(super) struct WordReader<'a> {
    bytes: &'a [u8],
    last_word_offset: usize,
}

impl<'a> WordReader<'a> {
    /// Creates a reader for `bytes`. If there are fewer than eight, they are copied to `spare` and padded with zeros.
    #[inline(always)]
    pub(super) fn new(mut bytes: &'a [u8], spare: &'a mut [u8; 8]) -> Self {
        if bytes.len() < 8 {
            *spare = (read_zero_padded(bytes) as u64).to_le_bytes();
            bytes = spare;
        }
        // The cast through `u32` shows the compiler that `last_word + 8` cannot overflow, which removes a bounds check
        // from each read.
        let last_word = (bytes.len() - 8) as u32 as usize;
        Self { bytes: &bytes[..last_word + 8], last_word_offset: last_word }
    }

    /// Returns the eight bytes at offset `at`, together with the offset at which they were read. If fewer than eight
    /// bytes remain after `at`, the last eight bytes of the input are read instead.
    #[inline(always)]
    fn word(self, at: usize) -> (u64, usize) {
        let at = at.min(self.last_word_offset);
        (self.bytes[at..at + 8].first_chunk().map_or(0, |word| u64::from_le_bytes(*word)), at)
    }

    /// Returns the first eight and the last eight bytes of a segment, as two words. If the segment has eight bytes or
    /// fewer, the first word holds all of it, padded with zeros, and the second word is zero.
    #[inline(always)]
    pub(super) fn first_and_last_words(self, start: usize, len: usize) -> WordPair {
        let (first, at) = self.word(start);
        let first = first.wrapping_shr(8 * (start - at) as u32);
        let (last, _) = self.word((start + len).wrapping_sub(8));
        let masks = &END_MASKS[len.min(9)];
        WordPair(first & masks.0, last & masks.1)
    }

    /// Returns a segment's bytes 8 to 15, and the eight bytes before its last eight. The segment must be longer than
    /// [`MAX_LEN_IN_TWO_WORDS`].
    #[inline(always)]
    pub(super) fn middle_words(self, start: usize, len: usize) -> WordPair {
        WordPair(self.word(start + 8).0, self.word(start + len - 16).0)
    }
}

/// Bit masks for the two 8-byte words that `WordReader::first_and_last_words` reads. When a segment is short, the words
/// include bytes from outside it, and the masks clear those bytes. The array is indexed by the segment's length, and
/// index 9 serves all greater lengths. An array is used because an `if` on the length could become a mispredicted
/// branch.
const END_MASKS: [WordPair; 10] = {
    let (mut masks, mut len) = ([WordPair(u64::MAX, 0); 10], 0);
    while len < 8 {
        masks[len].0 = (1 << (8 * len)) - 1;
        len += 1;
    }
    masks[9].1 = u64::MAX;
    masks
};
