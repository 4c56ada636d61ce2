//! A segment as a few words, read with no branch on its length up to 16 bytes.

use crate::matcher::path::read_zero_padded;

/// The longest segment that its ends hold whole.
pub(super) const LONGEST_SHORT: usize = 16;
/// The longest that its ends and its middle do.
pub(super) const LONGEST_EXACT: usize = 32;

/// A segment's first and last eight bytes, as far as it has them, or the two words inside those.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Words(u64, u64);

impl Words {
    pub(super) const NONE: Self = Self(0, 0);

    #[inline(always)]
    pub(super) fn hash(self) -> u64 {
        self.0 ^ self.1.rotate_left(21)
    }
}

/// Bytes that a word can be read from.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    bytes: &'a [u8],
    last_word: usize,
}

impl<'a> Reader<'a> {
    /// Copies `bytes` to `spare` if they are fewer than a word.
    #[inline(always)]
    pub(super) fn new(mut bytes: &'a [u8], spare: &'a mut [u8; 8]) -> Self {
        if bytes.len() < 8 {
            *spare = (read_zero_padded(bytes) as u64).to_le_bytes();
            bytes = spare;
        }
        // As a `u32` it visibly cannot overflow, which spares each read a check.
        let last_word = (bytes.len() - 8) as u32 as usize;
        Self { bytes: &bytes[..last_word + 8], last_word }
    }

    /// The word at `at` or else the last one, and where that is.
    #[inline(always)]
    fn word(self, at: usize) -> (u64, usize) {
        let at = at.min(self.last_word);
        (self.bytes[at..at + 8].first_chunk().map_or(0, |it| u64::from_le_bytes(*it)), at)
    }

    #[inline(always)]
    pub(super) fn ends(self, start: usize, len: usize) -> Words {
        let (first, at) = self.word(start);
        let first = first.wrapping_shr(8 * (start - at) as u32);
        let (last, _) = self.word((start + len).wrapping_sub(8));
        let masks = &MASKS[len.min(9)];
        Words(first & masks.0, last & masks.1)
    }

    /// Only for a segment that is not [short](LONGEST_SHORT).
    #[inline(always)]
    pub(super) fn middle(self, start: usize, len: usize) -> Words {
        Words(self.word(start + 8).0, self.word(start + len - 16).0)
    }
}

/// What a segment of each length has of its two ends. An `if` may be compiled to a branch.
const MASKS: [Words; 10] = {
    let (mut masks, mut len) = ([Words(u64::MAX, 0); 10], 0);
    while len < 8 {
        masks[len].0 = (1 << (8 * len)) - 1;
        len += 1;
    }
    masks[9].1 = u64::MAX;
    masks
};
