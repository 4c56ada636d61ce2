//! Finds the end of a segment, eight bytes at a time.

const ONES: u64 = u64::from_le_bytes([1; 8]);
const SLASHES: u64 = ONES * b'/' as u64;
const PERCENTS: u64 = ONES * (b'%' ^ b'/') as u64;
const DOT: u64 = (b'.' ^ b'/') as u64;

/// A segment's length and its first and last words: all of it, up to 16 bytes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Fingerprint {
    pub(super) head: u64,
    pub(super) tail: u64,
    pub(super) len: usize,
}

impl Fingerprint {
    pub(super) fn of(literal: &[u8]) -> Self {
        Scanner::new(literal).segment(0).unwrap_or_default()
    }

    /// Whether the segment is empty, `.` or `..`.
    #[inline]
    pub(super) fn is_at_most_dots(self) -> bool {
        // Only a slash reads as zero, so the head of a longer segment has further bits set.
        self.head & !(DOT << 8 | DOT) == 0
    }
}

/// Reads words in which a slash, and everything past the end, is a zero byte.
#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    key: &'a [u8],
    last_word: u64,
}

impl<'a> Scanner<'a> {
    #[inline]
    pub(super) fn new(key: &'a [u8]) -> Self {
        let last_word = match key.last_chunk() {
            Some(bytes) => u64::from_le_bytes(*bytes),
            None => key.iter().fold(0, |word, &byte| word >> 8 | u64::from(byte) << 56),
        };
        Self { key, last_word: last_word ^ SLASHES }
    }

    #[inline]
    fn word(self, at: usize) -> u64 {
        match self.key.get(at..at + 8).and_then(<[u8]>::first_chunk) {
            Some(bytes) => u64::from_le_bytes(*bytes) ^ SLASHES,
            None => self.last_word.unbounded_shr(8 * (at + 8 - self.key.len()) as u32),
        }
    }

    /// The segment that begins at `start`, unless it holds a `%`.
    #[inline(always)]
    pub(super) fn segment(self, start: usize) -> Option<Fingerprint> {
        let head = self.word(start);
        if let Some(bits) = bits_before_stop(head) {
            let found = Fingerprint { head: head & ((1 << bits) - 1), tail: 0, len: bits / 8 };
            return ((head >> bits) as u8 == 0).then_some(found);
        }
        let mut at = start + 8;
        loop {
            let word = self.word(at);
            if let Some(bits) = bits_before_stop(word) {
                let end = at + bits / 8;
                let found = Fingerprint { head, tail: self.word(end - 8), len: end - start };
                return ((word >> bits) as u8 == 0).then_some(found);
            }
            at += 8;
        }
    }
}

/// How many bits of `word` come before its first slash or `%`.
#[inline]
fn bits_before_stop(word: u64) -> Option<usize> {
    // Subtracting one sets the top bit of a zero byte. The borrow only disturbs later bytes.
    let borrowed = word.wrapping_sub(ONES) | (word ^ PERCENTS).wrapping_sub(ONES);
    let stops = borrowed & !word & ONES << 7;
    (stops != 0).then(|| stops.trailing_zeros() as usize & 56)
}
