//! Reads a path 64 bytes at a time, into a bit for each byte. How long a segment is then decides
//! no branch, and the next one can be read before the last has been looked up.

pub(super) const WINDOW: usize = 64;
const CHUNK: usize = 16;

/// What some bytes are. The lowest bit stands for the first.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Marks {
    slashes: u64,
    slashes_and_dots: u64,
    has_percent: bool,
}

impl Marks {
    /// Of the window that begins at `start`, which is at most the length. A `%` just before the
    /// window may count too.
    #[inline(always)]
    pub(super) fn of(bytes: &[u8], start: usize) -> Self {
        let Some(last) = bytes.len().checked_sub(CHUNK) else {
            return of_chunks([(&padded(bytes).to_le_bytes(), 0)]).skip(start);
        };
        // Chunks that would pass the end overlap the one before instead.
        let first = start.min(last);
        let placed = |index: usize| {
            let at = (first + index * CHUNK).min(last);
            (bytes[at..].first_chunk().unwrap_or(&[0; CHUNK]), at - first)
        };
        let chunks = [placed(0), placed(1), placed(2), placed(3)];
        of_chunks(chunks).skip(start - first)
    }

    #[inline(always)]
    fn skip(self, count: usize) -> Self {
        Self {
            slashes: self.slashes >> count,
            slashes_and_dots: self.slashes_and_dots >> count,
            ..self
        }
    }

    /// No `%`, and no two slashes or dots side by side.
    #[inline(always)]
    pub(super) fn is_plain(self) -> bool {
        !self.has_percent & (self.slashes_and_dots & self.slashes_and_dots >> 1 == 0)
    }

    /// Where segments end: at each slash, and after `left` bytes, if that is within the window.
    #[inline(always)]
    pub(super) fn ends(self, left: usize) -> u64 {
        self.slashes | u64::from(left < WINDOW) << (left % WINDOW)
    }
}

/// Fewer than 16 bytes, with zeros after them. Two reads that overlap take the place of a loop.
#[inline(always)]
pub(crate) fn padded(bytes: &[u8]) -> u128 {
    let len = bytes.len();
    if let (Some(head), Some(tail)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let rest = (u64::from_le_bytes(*tail) >> 8).wrapping_shr(8 * (15 - len as u32));
        return u128::from(rest) << 64 | u128::from(u64::from_le_bytes(*head));
    }
    if let (Some(head), Some(tail)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let [head, tail] = [head, tail].map(|it| u64::from(u32::from_le_bytes(*it)));
        return (head | tail << (8 * (len - 4))).into();
    }
    let placed = |at: usize| bytes.get(at).map_or(0, |&byte| u32::from(byte) << (8 * at));
    (placed(0) | placed(1) | placed(2)).into()
}

/// A chunk, and its place in the window.
type RoutesAtShape<'a> = (&'a [u8; CHUNK], usize);

#[cfg(target_feature = "sse2")]
#[inline(always)]
fn of_chunks<const N: usize>(chunks: [RoutesAtShape<'_>; N]) -> Marks {
    use safe_arch::{
        cmp_eq_mask_i8_m128i, load_unaligned_m128i, move_mask_i8_m128i, set_splat_i8_m128i,
    };

    let all = |byte: u8| set_splat_i8_m128i(byte as i8);
    let bits = |lanes| u64::from(move_mask_i8_m128i(lanes) as u32);
    let (mut marks, mut percents) = (Marks::default(), all(0));
    for (chunk, at) in chunks {
        let chunk = load_unaligned_m128i(chunk);
        marks.slashes |= bits(cmp_eq_mask_i8_m128i(chunk, all(b'/'))) << at;
        // A dot is a slash without its lowest bit.
        marks.slashes_and_dots |= bits(cmp_eq_mask_i8_m128i(chunk | all(1), all(b'/'))) << at;
        percents |= cmp_eq_mask_i8_m128i(chunk, all(b'%'));
    }
    Marks { has_percent: bits(percents) != 0, ..marks }
}

#[cfg(not(target_feature = "sse2"))]
use of_words as of_chunks;

/// The same on any processor, eight bytes at a time.
#[cfg(any(test, not(target_feature = "sse2")))]
#[inline(always)]
fn of_words<const N: usize>(chunks: [RoutesAtShape<'_>; N]) -> Marks {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    const LOW: u64 = ONES * 0x7F;
    // The top bit of each byte that equals `byte`.
    let equal = |word: u64, byte: u8| {
        let differences = word ^ (ONES * u64::from(byte));
        !(((differences & LOW) + LOW) | differences | LOW)
    };
    let gather = |tops: u64| tops.wrapping_mul(0x0002_0408_1020_4081) >> 56;
    let (mut marks, mut percents) = (Marks::default(), 0);
    for (chunk, at) in chunks {
        let both = u128::from_le_bytes(*chunk);
        for (word, at) in [(both as u64, at), ((both >> 64) as u64, at + 8)] {
            marks.slashes |= gather(equal(word, b'/')) << at;
            marks.slashes_and_dots |= gather(equal(word | ONES, b'/')) << at;
            percents |= equal(word, b'%');
        }
    }
    Marks { has_percent: percents != 0, ..marks }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn naive(window: &[u8]) -> Marks {
        let bits = |wanted: &[u8]| {
            window.iter().rfold(0, |bits, byte| bits << 1 | u64::from(wanted.contains(byte)))
        };
        Marks { slashes: bits(b"/"), slashes_and_dots: bits(b"/."), has_percent: bits(b"%") != 0 }
    }

    #[test]
    fn every_window_of_every_length_marks_each_byte_in_its_place() {
        for len in 0..150 {
            for (at, byte) in (0..len).flat_map(|at| [(at, b'/'), (at, b'.'), (at, b'%')]) {
                let mut bytes = vec![b'a'; len];
                bytes[at] = byte;
                for start in [0, at, at.saturating_sub(63), at.saturating_sub(64), at + 1, len] {
                    let mut marks = Marks::of(&bytes, start);
                    marks.has_percent &= at >= start;
                    assert_eq!(marks, naive(&bytes[start..len.min(start + WINDOW)]));
                }
            }
        }
    }

    #[test]
    fn each_processors_way_tells_every_byte_beside_every_other() {
        for (one, other) in (0..=255).flat_map(|one| (0..=255).map(move |other| (one, other))) {
            let mut chunk = [other; CHUNK];
            chunk[usize::from(one ^ other) % CHUNK] = one;
            assert_eq!(of_chunks([(&chunk, 0)]), naive(&chunk));
            assert_eq!(of_words([(&chunk, 0)]), naive(&chunk));
        }
    }
}
