//! Captures, as offsets into the path.

use std::ops::Range;

use crate::matcher::pattern::MAX_PARAMS;

/// Each capture's start and end in one word, with a zero after the last.
#[derive(Clone)]
pub(crate) struct CaptureSpans<const N: usize = { MAX_PARAMS + 2 }>([u32; N]);

/// The parameters alone, without the rest of the path that a mount or a prefix captures after
/// them. At 128 bytes it is copied inline, where any more would take a call to `memcpy`.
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

    /// For values that were copied into a row, which may be too long for `u16`: where one ends.
    pub(crate) fn set_end_in_row(&mut self, index: usize, end: usize) {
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
    /// What lies beyond the first `None` is left over from dead ends.
    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<Range<usize>> {
        let packed = *self.0.get(index).filter(|&&packed| packed != 0)?;
        Some((packed & 0xFFFF) as usize..(packed >> 16) as usize)
    }

    #[inline]
    pub(crate) fn in_row(&self, index: usize) -> Option<Range<usize>> {
        let end = |index: usize| (*self.0.get(index)? as usize).checked_sub(1);
        Some(index.checked_sub(1).map_or(Some(0), end)?..end(index)?)
    }
}
