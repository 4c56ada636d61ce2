//! The positions of parameter values in a path, stored without allocating.

use std::ops::Range;

use crate::matcher::pattern::MAX_PARAMS;

/// The start and end offset of each captured value, packed into one `u32`. A zero marks the end of the list.
#[derive(Clone)]
pub(crate) struct CaptureSpans<const N: usize = { MAX_PARAMS + 2 }>([u32; N]);

/// The positions of a route's own parameter values. The default `CaptureSpans` has two more entries, which leave room
/// for the rest of the path after the prefix of a mount or a group. Without them this type is 128 bytes, which is small
/// enough for the compiler to copy inline instead of calling `memcpy`.
pub(crate) type Captures = CaptureSpans<MAX_PARAMS>;

impl CaptureSpans {
    #[inline]
    pub(crate) fn new() -> Self {
        Self([0; MAX_PARAMS + 2])
    }

    #[inline]
    pub(super) fn set(&mut self, index: usize, span: Range<usize>) {
        if let Some(packed) = self.0.get_mut(index) {
            *packed = span.start as u32 | (span.end as u32) << 16;
        }
    }

    #[inline]
    pub(super) fn set_len(&mut self, len: usize) {
        self.set(len, 0..0);
    }

    /// Records where parameter value number `index` ends. Use this method when the values were copied one after another
    /// into a separate string. Offsets in that string might not fit in a `u16`, so the whole `u32` entry holds the end
    /// offset. The start needs no storage, because it is the end of the previous value. Read the range back with
    /// [`range_in_copied_values`](Self::range_in_copied_values).
    pub(crate) fn set_end_in_copied_values(&mut self, index: usize, end: usize) {
        self.0[index] = end as u32 + 1;
        self.set_len(index + 1);
    }

    pub(super) fn start(&self, index: usize) -> usize {
        (self.0[index] & 0xFFFF) as usize
    }

    #[inline]
    pub(crate) fn captures(&self) -> Captures {
        CaptureSpans(*self.0.first_chunk().unwrap_or(&[0; MAX_PARAMS]))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Range<usize>> {
        (0..).map_while(|index| self.get(index))
    }
}

impl<const N: usize> CaptureSpans<N> {
    /// Returns the byte range of parameter value number `index`. Callers must stop at the first `None`, since later
    /// entries might be left over from patterns that did not match.
    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<Range<usize>> {
        let packed = *self.0.get(index).filter(|&&packed| packed != 0)?;
        Some((packed & 0xFFFF) as usize..(packed >> 16) as usize)
    }

    /// Returns the range of parameter value `index` in a separate string to which the values were copied. The ranges
    /// must have been recorded with `set_end_in_copied_values`.
    #[inline]
    pub(crate) fn range_in_copied_values(&self, index: usize) -> Option<Range<usize>> {
        let end = |index: usize| (*self.0.get(index)? as usize).checked_sub(1);
        Some(index.checked_sub(1).map_or(Some(0), end)?..end(index)?)
    }
}
