//! Finds the slashes, dots and percent signs of a path, 64 bytes at a time.
//!
//! A simple loop that looks for the next slash stops after a different number of bytes for each segment, so the
//! processor often mispredicts its branch. This module instead turns a *window* of 64 bytes into bit masks with one bit
//! for each byte. For example, the slash mask of `/ab/c` has bits 0 and 3 set. Counting trailing zeros then gives a
//! segment's length without a branch. The processor can also start on the next segment before the lookup of the
//! previous one has finished.

pub(super) const BYTES_PER_SCAN: usize = 64;
const CHUNK_LEN: usize = 16;

/// The positions of slashes and dots in up to 64 bytes of a path, one bit for each byte, lowest bit first.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct ByteMasks {
    slashes: u64,
    slashes_and_dots: u64,
    has_percent: bool,
}

impl ByteMasks {
    /// Scans up to 64 bytes of `bytes`, beginning at `start`, which must be at most `bytes.len()`. If `start` is near
    /// the end of the path, the scan also reads a few bytes before `start`. A `%` among those earlier bytes also sets
    /// `has_percent`.
    #[inline(always)]
    pub(super) fn scan(bytes: &[u8], start: usize) -> Self {
        let Some(last) = bytes.len().checked_sub(CHUNK_LEN) else {
            return scan_chunks([(&read_zero_padded(bytes).to_le_bytes(), 0)]).skip(start);
        };
        // The scan reads 16 bytes at a time. A read that would run past the end of the path starts earlier instead, so
        // that it ends with the path. Scanning some bytes twice is harmless.
        let first = start.min(last);
        let placed = |index: usize| {
            let at = (first + index * CHUNK_LEN).min(last);
            (bytes[at..].first_chunk().unwrap_or(&[0; CHUNK_LEN]), at - first)
        };
        let chunks = [placed(0), placed(1), placed(2), placed(3)];
        scan_chunks(chunks).skip(start - first)
    }

    #[inline(always)]
    fn skip(self, count: usize) -> Self {
        Self {
            slashes: self.slashes >> count,
            slashes_and_dots: self.slashes_and_dots >> count,
            ..self
        }
    }

    /// Returns `true` if the scanned bytes contain none of `%`, `//`, `..`, `/.` and `./`.
    #[inline(always)]
    pub(super) fn needs_no_normalizing(self) -> bool {
        !self.has_percent & (self.slashes_and_dots & self.slashes_and_dots >> 1 == 0)
    }

    /// Returns a mask with a bit set at each offset where a segment ends: at each slash, and at the end of the path if
    /// that is within these 64 bytes. `remaining` is the length of the path from the start of these bytes.
    #[inline(always)]
    pub(super) fn segment_ends(self, remaining: usize) -> u64 {
        self.slashes | u64::from(remaining < BYTES_PER_SCAN) << (remaining % BYTES_PER_SCAN)
    }
}

/// Reads a slice of fewer than 16 bytes as a little-endian integer, padded with zeros. To avoid a loop, this reads one
/// word from each end of the slice and combines them. It does no harm if the two words overlap.
#[inline(always)]
pub(crate) fn read_zero_padded(bytes: &[u8]) -> u128 {
    let len = bytes.len();
    if let (Some(head), Some(tail)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let rest = (u64::from_le_bytes(*tail) >> 8).wrapping_shr(8 * (15 - len as u32));
        return u128::from(rest) << 64 | u128::from(u64::from_le_bytes(*head));
    }
    if let (Some(head), Some(tail)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let [head, tail] = [head, tail].map(|word| u64::from(u32::from_le_bytes(*word)));
        return (head | tail << (8 * (len - 4))).into();
    }
    let placed = |at: usize| bytes.get(at).map_or(0, |&byte| u32::from(byte) << (8 * at));
    (placed(0) | placed(1) | placed(2)).into()
}

/// Sixteen bytes of a path, and their offset in the 64-byte window.
type ChunkAndOffset<'a> = (&'a [u8; CHUNK_LEN], usize);

#[cfg(target_feature = "sse2")]
#[inline(always)]
fn scan_chunks<const N: usize>(chunks: [ChunkAndOffset<'_>; N]) -> ByteMasks {
    use safe_arch::{
        cmp_eq_mask_i8_m128i, load_unaligned_m128i, move_mask_i8_m128i, set_splat_i8_m128i,
    };

    let all = |byte: u8| set_splat_i8_m128i(byte as i8);
    let bits = |lanes| u64::from(move_mask_i8_m128i(lanes) as u32);
    let (mut masks, mut percents) = (ByteMasks::default(), all(0));
    for (chunk, at) in chunks {
        let chunk = load_unaligned_m128i(chunk);
        masks.slashes |= bits(cmp_eq_mask_i8_m128i(chunk, all(b'/'))) << at;
        // `.` and `/` differ only in the lowest bit, so setting that bit finds both in one comparison.
        masks.slashes_and_dots |= bits(cmp_eq_mask_i8_m128i(chunk | all(1), all(b'/'))) << at;
        percents |= cmp_eq_mask_i8_m128i(chunk, all(b'%'));
    }
    ByteMasks { has_percent: bits(percents) != 0, ..masks }
}

#[cfg(not(target_feature = "sse2"))]
use scan_chunks_portably as scan_chunks;

/// Builds the masks without SSE2, eight bytes at a time in a `u64`.
#[cfg(any(test, not(target_feature = "sse2")))]
#[inline(always)]
fn scan_chunks_portably<const N: usize>(chunks: [ChunkAndOffset<'_>; N]) -> ByteMasks {
    const LOWEST_BITS: u64 = u64::from_le_bytes([1; 8]);
    const LOW_SEVEN_BITS: u64 = LOWEST_BITS * 0x7F;
    // Sets the top bit of each byte of `word` that equals `byte`, and clears all other bits.
    let equal = |word: u64, byte: u8| {
        let differences = word ^ (LOWEST_BITS * u64::from(byte));
        !(((differences & LOW_SEVEN_BITS) + LOW_SEVEN_BITS) | differences | LOW_SEVEN_BITS)
    };
    let gather = |tops: u64| tops.wrapping_mul(0x0002_0408_1020_4081) >> 56;
    let (mut masks, mut percents) = (ByteMasks::default(), 0);
    for (chunk, at) in chunks {
        let both = u128::from_le_bytes(*chunk);
        for (word, at) in [(both as u64, at), ((both >> 64) as u64, at + 8)] {
            masks.slashes |= gather(equal(word, b'/')) << at;
            masks.slashes_and_dots |= gather(equal(word | LOWEST_BITS, b'/')) << at;
            percents |= equal(word, b'%');
        }
    }
    ByteMasks { has_percent: percents != 0, ..masks }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn naive(window: &[u8]) -> ByteMasks {
        let bits = |wanted: &[u8]| {
            window.iter().rfold(0, |bits, byte| bits << 1 | u64::from(wanted.contains(byte)))
        };
        ByteMasks {
            slashes: bits(b"/"),
            slashes_and_dots: bits(b"/."),
            has_percent: bits(b"%") != 0,
        }
    }

    #[test]
    fn every_window_of_every_length_marks_each_byte_in_its_place() {
        for len in 0..150 {
            for (at, byte) in (0..len).flat_map(|at| [(at, b'/'), (at, b'.'), (at, b'%')]) {
                let mut bytes = vec![b'a'; len];
                bytes[at] = byte;
                for start in [0, at, at.saturating_sub(63), at.saturating_sub(64), at + 1, len] {
                    let mut masks = ByteMasks::scan(&bytes, start);
                    masks.has_percent &= at >= start;
                    assert_eq!(masks, naive(&bytes[start..len.min(start + BYTES_PER_SCAN)]));
                }
            }
        }
    }

    #[test]
    fn each_processors_way_tells_every_byte_beside_every_other() {
        for (one, other) in (0..=255).flat_map(|one| (0..=255).map(move |other| (one, other))) {
            let mut chunk = [other; CHUNK_LEN];
            chunk[usize::from(one ^ other) % CHUNK_LEN] = one;
            assert_eq!(scan_chunks([(&chunk, 0)]), naive(&chunk));
            assert_eq!(scan_chunks_portably([(&chunk, 0)]), naive(&chunk));
        }
    }
}
