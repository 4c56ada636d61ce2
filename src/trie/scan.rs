//! Finds the end of a segment, eight bytes at a time.
//!
//! Words are read so that a slash, and everything past the end of the path, is a zero byte.

const ONES: u64 = u64::from_le_bytes([1; 8]);
const SLASHES: u64 = ONES * b'/' as u64;
const PERCENTS: u64 = ONES * (b'%' ^ b'/') as u64;
const DOT: u64 = (b'.' ^ b'/') as u64;

/// The longest segment that its label holds whole.
pub(super) const LONGEST_EXACT: usize = 23;

/// A segment's first three words, with zeros after its end. Further words are mixed into the third.
#[derive(Clone, Copy)]
pub(super) struct Label([u64; 3]);

impl Label {
    /// Equals that of no segment.
    pub(super) const NONE: Self = Self([0, 1, 0]);

    #[inline(always)]
    pub(super) fn hash(self) -> u64 {
        self.0[0] ^ self.0[1].rotate_left(21) ^ self.0[2].rotate_left(42)
    }

    /// Whether the segment is empty, `.` or `..`.
    #[inline(always)]
    pub(super) fn is_at_most_dots(self) -> bool {
        self.0[0] & !(DOT << 8 | DOT) == 0
    }
}

impl PartialEq for Label {
    /// One branch, where comparing arrays would go through memory.
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let ([a, b, c], [x, y, z]) = (self.0, other.0);
        (a ^ x) | (b ^ y) | (c ^ z) == 0
    }
}

#[derive(Clone, Copy)]
pub(super) struct Fingerprint {
    pub(super) label: Label,
    pub(super) len: usize,
}

impl Fingerprint {
    pub(super) fn of(literal: &[u8]) -> Self {
        Scanner::new(literal).segment(0)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    path: &'a [u8],
    /// The last seven bytes, for where less than a word is left.
    tail: u64,
}

impl<'a> Scanner<'a> {
    #[inline(always)]
    pub(super) fn new(path: &'a [u8]) -> Self {
        let last_word = match path.last_chunk() {
            Some(bytes) => u64::from_le_bytes(*bytes),
            None => path.iter().fold(0, |word, &byte| word >> 8 | u64::from(byte) << 56),
        };
        Self { path, tail: (last_word ^ SLASHES) >> 8 }
    }

    #[inline(always)]
    fn word(self, at: usize) -> u64 {
        // As a `u32` it visibly cannot overflow, which spares a check.
        let at = at as u32 as usize;
        match self.path.get(at..at + 8).and_then(<[u8]>::first_chunk) {
            Some(bytes) => u64::from_le_bytes(*bytes) ^ SLASHES,
            None => self.tail >> (8 * (at + 7 - self.path.len())),
        }
    }

    /// Reads from `start` to a slash, a `%` or the end. A `%` stays in the label, so that a segment
    /// that it cuts short equals no literal.
    #[inline(always)]
    pub(super) fn segment(self, start: usize) -> Fingerprint {
        let first = self.word(start);
        if let Some((first, len)) = up_to_stop(first) {
            return Fingerprint { label: Label([first, 0, 0]), len };
        }
        let second = self.word(start + 8);
        if let Some((second, len)) = up_to_stop(second) {
            return Fingerprint { label: Label([first, second, 0]), len: 8 + len };
        }
        let (mut middle, mut skipped) = (0_u64, 16);
        loop {
            let word = self.word(start + skipped);
            if let Some((last, len)) = up_to_stop(word) {
                return Fingerprint {
                    label: Label([first, second, middle ^ last]),
                    len: skipped + len,
                };
            }
            // The top bit tells a mixed word from an exact one, which ends in a stop.
            middle = (middle ^ word).rotate_left(11) | 1 << 63;
            skipped += 8;
        }
    }
}

/// The word up to and with its first slash or `%`, and how many bytes come before that.
#[inline(always)]
fn up_to_stop(word: u64) -> Option<(u64, usize)> {
    // Subtracting one sets the top bit of a zero byte. The borrow only disturbs later bytes.
    let stops =
        (word.wrapping_sub(ONES) | (word ^ PERCENTS).wrapping_sub(ONES)) & !word & ONES << 7;
    (stops != 0).then(|| (word & (stops ^ (stops - 1)), stops.trailing_zeros() as usize / 8))
}

/// The first slash after `at`, or the end.
pub(super) fn next_slash(key: &[u8], at: usize) -> usize {
    key[at + 1..].iter().position(|&byte| byte == b'/').map_or(key.len(), |offset| at + 1 + offset)
}
