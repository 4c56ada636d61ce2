//! Reads a request's whole body into memory, within its limit.

use bytes::Bytes;
use http_body::{Body as _, Frame};
use http_body_util::BodyExt;

use crate::message::{
    Body, BodyLimit, BodyUsage, Chunks, LimitedBody, Rejection, Request, too_large,
};

/// Reads the whole body into memory, calls `output` with the data, and returns the result. The request is left with a
/// body that yields the same data again.
///
/// No data is lost if reading stops early. If the body is over the size limit or this future is dropped, the next
/// reader of the body gets the data that was already read, followed by the rest. If the body fails, the next reader
/// gets the data that was already read, followed by the same error.
pub(super) async fn read<T>(
    request: &mut Request,
    output: fn(&mut Chunks) -> T,
) -> Result<T, Rejection> {
    let BodyLimit(limit) = BodyLimit::of(request.extensions());
    let mut buffer = BodyBuffer::new(request);
    if buffer.body.size_hint().lower() > limit as u64 {
        return Err(too_large(limit));
    }
    let trailers = loop {
        match buffer.body.frame().await.map(|frame| frame.map(Frame::into_data)) {
            Some(Ok(Ok(chunk))) => buffer.chunks.push(chunk),
            Some(Ok(Err(last))) => break last.into_trailers().ok(),
            None => break None,
            Some(Err(error)) => {
                // Replace the body with one that repeats the error. If the failed body were polled again, it might
                // report a normal end, and the next reader would take the partial data for the whole.
                let failure = Rejection::from(error);
                *buffer.body = Body::failing(failure.clone());
                return Err(failure);
            }
        }
        buffer.check_limit(limit)?;
    };
    *buffer.body =
        trailers.map_or_else(Body::empty, |trailers| Body::buffered(Bytes::new(), Some(trailers)));
    buffer.check_limit(limit).map(|()| output(&mut buffer.chunks))
}

/// The data that has been read from a body so far. Dropping the buffer puts that data back.
struct BodyBuffer<'a> {
    body: &'a mut Body,
    body_usage: Option<BodyUsage>,
    chunks: Chunks,
}

impl<'a> BodyBuffer<'a> {
    fn new(request: &'a mut Request) -> Self {
        let usage = BodyUsage::of_streamed_body(request).cloned();
        if let Some(usage) = &usage {
            usage.state().is_read_by_bytes_method = true;
        }
        request.body_mut().mark_as_sent_by_client();
        Self { body: request.body_mut(), body_usage: usage, chunks: Chunks::default() }
    }

    /// Fails with a 413 if more than `limit` bytes have been read. The body might also be wrapped in a [`LimitedBody`]
    /// with a limit of its own, so this fails too if that limit was exceeded.
    fn check_limit(&self, limit: usize) -> Result<(), Rejection> {
        let exceeded = self.body_usage.as_ref().and_then(|usage| usage.state().exceeded_limit);
        exceeded.or((self.chunks.len() > limit).then_some(limit)).map(too_large).map_or(Ok(()), Err)
    }
}

impl Drop for BodyBuffer<'_> {
    fn drop(&mut self) {
        self.body.put_back(std::mem::take(&mut self.chunks));
        let Some(usage) = &self.body_usage else { return };
        let mut state = usage.state();
        state.is_read_by_bytes_method = false;
        if let Some(limit) = state.exceeded_limit.take() {
            // A `LimitedBody` had reported that the body is too large. The data that was just put back will be read
            // again without passing through that `LimitedBody`. So wrap the body in the same limit again, so that the
            // next reader also gets a 413.
            state.failure = Some(too_large(limit));
            LimitedBody::wrap(self.body, usage.clone(), limit);
        }
    }
}
