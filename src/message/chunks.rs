//! Holds the data of a body that has been read, without copying it until it is needed in one piece.

use std::collections::VecDeque;
use std::mem::take;

use bytes::Bytes;

/// Chunks shorter than this many bytes are copied into one shared buffer. Each stored chunk has an
/// overhead, so a client that sent one byte at a time could otherwise use far more memory than the
/// body's size limit.
const MIN_UNCOPIED_CHUNK_LEN: usize = 4096;

/// The data that has been read from a body, as a queue of chunks. The oldest data is in `first_chunk`, followed by
/// `later_chunks` and then `merged_short_chunks`.
#[derive(Default)]
pub(crate) struct Chunks {
    /// The oldest chunk. It is stored outside the `VecDeque`, so that a body of one chunk needs no
    /// allocation.
    first_chunk: Bytes,
    later_chunks: VecDeque<Bytes>,
    /// The newest data. Short chunks that arrived after the last long chunk are copied into this one buffer.
    merged_short_chunks: Vec<u8>,
    len: usize,
}

impl Chunks {
    /// The number of bytes in all the chunks.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Whether all the data is in the first chunk.
    pub(crate) fn is_contiguous(&self) -> bool {
        self.first_chunk.len() == self.len
    }

    pub(crate) fn push(&mut self, chunk: Bytes) {
        self.len += chunk.len();
        if self.len == chunk.len() {
            self.first_chunk = chunk;
        } else if chunk.len() < MIN_UNCOPIED_CHUNK_LEN {
            self.merged_short_chunks.extend_from_slice(&chunk);
        } else {
            self.later_chunks.extend(
                (!self.merged_short_chunks.is_empty())
                    .then(|| take(&mut self.merged_short_chunks).into()),
            );
            self.later_chunks.push_back(chunk);
        }
    }

    /// Removes and returns the oldest chunk. Returns empty `Bytes` only if no data is left.
    pub(crate) fn pop(&mut self) -> Bytes {
        let chunk = match self.first_chunk.is_empty() {
            true => self
                .later_chunks
                .pop_front()
                .unwrap_or_else(|| take(&mut self.merged_short_chunks).into()),
            false => take(&mut self.first_chunk),
        };
        self.len -= chunk.len();
        chunk
    }

    /// Copies all the data into a new `Vec`. The chunks stay in the queue.
    pub(crate) fn to_vec(&self) -> Vec<u8> {
        let mut all = Vec::with_capacity(self.len);
        all.extend_from_slice(&self.first_chunk);
        self.later_chunks.iter().for_each(|chunk| all.extend_from_slice(chunk));
        all.extend_from_slice(&self.merged_short_chunks);
        all
    }

    /// Merges all the data into a single chunk, and returns a cheap clone of that chunk. The data stays in the queue.
    pub(crate) fn join(&mut self) -> Bytes {
        if !self.is_contiguous() {
            *self = Self { first_chunk: self.to_vec().into(), len: self.len, ..Self::default() };
        }
        self.first_chunk.clone()
    }
}
