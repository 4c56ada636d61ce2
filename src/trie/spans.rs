//! Captures, as offsets into the path.

use std::ops::Range;

use crate::pattern::MAX_PARAMS;

/// A mount captures its tail after its parameters.
const CAPACITY: usize = MAX_PARAMS + 1;

#[derive(Clone)]
pub(crate) struct Spans {
    /// Start and end in one word, so that a capture is one store.
    packed: [u32; CAPACITY],
    len: u32,
}

impl Spans {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { packed: [0; CAPACITY], len: 0 }
    }

    #[inline]
    pub(super) fn set(&mut self, index: usize, span: Range<usize>) {
        if let Some(packed) = self.packed.get_mut(index) {
            *packed = span.start as u32 | (span.end as u32) << 16;
        }
    }

    #[inline]
    pub(super) fn set_len(&mut self, len: usize) {
        self.len = len as u32;
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<Range<usize>> {
        let packed = *self.packed.get(index).filter(|_| index < self.len as usize)?;
        Some((packed & 0xFFFF) as usize..(packed >> 16) as usize)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Range<usize>> {
        (0..).map_while(|index| self.get(index))
    }
}
