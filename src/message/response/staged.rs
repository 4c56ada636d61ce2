//! Writing a body whose size is not known until its end.

use std::io;

use bytes::Bytes;

/// Most answers fit.
pub(super) const STAGE_LEN: usize = 1024;

/// Gathers writes on the stack, so that a body which fits there takes one allocation, of its own size.
/// A `Vec` with room to spare needs a second one to become `Bytes`.
pub(super) struct Staged<'a> {
    /// What came before the bytes on the stage.
    earlier: Vec<u8>,
    stage: &'a mut [u8; STAGE_LEN],
    len: usize,
}

impl<'a> Staged<'a> {
    #[inline]
    pub(super) fn on(stage: &'a mut [u8; STAGE_LEN]) -> Self {
        Self { earlier: Vec::new(), stage, len: 0 }
    }

    #[inline]
    pub(super) fn into_bytes(mut self) -> Bytes {
        let staged = &self.stage[..self.len];
        if self.earlier.is_empty() {
            return Box::<[u8]>::from(staged).into();
        }
        self.earlier.extend_from_slice(staged);
        self.earlier.into()
    }

    #[cold]
    fn spill(&mut self, more: &[u8]) {
        let staged = &self.stage[..std::mem::take(&mut self.len)];
        // With room for the next stage, what follows one long text does not double the allocation.
        self.earlier.reserve(staged.len() + more.len() + STAGE_LEN);
        self.earlier.extend_from_slice(staged);
        self.earlier.extend_from_slice(more);
    }
}

impl io::Write for Staged<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        let end = self.len + bytes.len();
        match self.stage.get_mut(self.len..end) {
            Some(room) => {
                self.len = end;
                room.copy_from_slice(bytes);
            }
            None => self.spill(bytes),
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
