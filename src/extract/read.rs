//! Reading a whole body, within its limit.

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body as _, Frame};
use http_body_util::BodyExt;

use crate::message::Capped;
use crate::message::{Body, Rejection, Request};
use crate::message::{BodyLimit, BodyUsage, too_large};

/// Reads the whole body, and leaves the request with one that yields the same data again.
///
/// If the body is over the limit or the future is dropped, the next reader gets what was read and then the
/// rest. If the body fails, the next reader gets what was read and then the same error.
pub(super) async fn read(request: &mut Request) -> Result<Bytes, Rejection> {
    let BodyLimit(limit) = BodyLimit::of(request.extensions());
    let mut buffer = Buffer::new(request);
    if buffer.body.size_hint().lower() > limit as u64 {
        return Err(too_large(limit));
    }
    let trailers = loop {
        match buffer.body.frame().await.map(|frame| frame.map(Frame::into_data)) {
            Some(Ok(Ok(chunk))) => buffer.push(chunk),
            Some(Ok(Err(last))) => break last.into_trailers().ok(),
            None => break None,
            Some(Err(error)) => {
                // Polled again, a body that has failed may end as if it were complete.
                let failure = Rejection::from(error);
                *buffer.body = Body::failing(failure.clone());
                return Err(failure);
            }
        }
        buffer.check(limit)?;
    };
    let bytes = buffer.finish(trailers);
    buffer.check(limit).map(|()| bytes)
}

/// The data that has been read from a body so far. Dropping the buffer puts that data back.
struct Buffer<'a> {
    body: &'a mut Body,
    usage: Option<BodyUsage>,
    /// The first chunk, which is not copied unless a second one follows.
    first: Bytes,
    /// All the chunks, if there are several. A list of one-byte chunks would take far more memory than the limit.
    joined: Vec<u8>,
}

impl<'a> Buffer<'a> {
    fn new(request: &'a mut Request) -> Self {
        let usage = BodyUsage::of_arriving(request).cloned();
        if let Some(usage) = &usage {
            usage.state().is_buffered = true;
        }
        request.body_mut().mark_as_sent_by_client();
        Self { body: request.body_mut(), usage, first: Bytes::new(), joined: Vec::new() }
    }

    /// Fails if the data is over `limit`, or over that of a [`Capped`] which it has passed.
    fn check(&self, limit: usize) -> Result<(), Rejection> {
        let exceeded = self.usage.as_ref().and_then(|usage| usage.state().exceeded);
        exceeded.or((self.len() > limit).then_some(limit)).map(too_large).map_or(Ok(()), Err)
    }

    fn len(&self) -> usize {
        self.first.len() + self.joined.len()
    }

    fn push(&mut self, chunk: Bytes) {
        if self.len() == 0 {
            self.first = chunk;
            return;
        }
        if self.joined.is_empty() {
            self.joined = std::mem::take(&mut self.first).into();
        }
        self.joined.extend_from_slice(&chunk);
    }

    fn take(&mut self) -> Bytes {
        match self.joined.is_empty() {
            true => std::mem::take(&mut self.first),
            false => std::mem::take(&mut self.joined).into(),
        }
    }

    /// Returns the data of a body that has ended, and replaces that body with a copy in memory.
    fn finish(&mut self, trailers: Option<HeaderMap>) -> Bytes {
        let bytes = self.take();
        *self.body = Body::buffered(bytes.clone(), trailers);
        bytes
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        if self.len() > 0 {
            let bytes = self.take();
            self.body.put_back(bytes);
        }
        let Some(usage) = &self.usage else { return };
        let mut state = usage.state();
        state.is_buffered = false;
        if let Some(limit) = state.exceeded.take() {
            // The data that was put back is over the limit, and must not reach the next reader unchecked.
            state.failure = Some(too_large(limit));
            Capped::wrap(self.body, usage.clone(), limit);
        }
    }
}
