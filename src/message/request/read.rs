//! Reading a whole body, within its limit.

use bytes::Bytes;
use http::{Extensions, HeaderMap};
use http_body::{Body as _, Frame};
use http_body_util::BodyExt;

use crate::message::{Body, Matched, Rejection, RejectionKind, Request};

/// The most bytes that a request's body may have. The default is 2 MiB.
///
/// Give it as `data` to a group or a route; failing that, a request extension counts, which
/// `middleware::defaults()` may lower. It bounds `bytes`, `json`, `form` and `multipart` of
/// [`RequestExt`](crate::RequestExt), and under `defaults()` every other way of reading.
///
/// ```
/// use tower_trie::{BodyLimit, Route};
///
/// let upload = Route::post("/videos", || async {}).data(BodyLimit(1 << 30));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BodyLimit(pub usize);

impl Default for BodyLimit {
    fn default() -> Self {
        Self(2 << 20)
    }
}

/// A request extension: the limit of `defaults()`, for a route with no `data` that says otherwise.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "defaults"), allow(dead_code))]
pub(crate) struct UsualLimit(pub(crate) BodyLimit);

impl BodyLimit {
    /// The route's, or else the lower of those in the extensions.
    #[inline]
    pub(crate) fn of(extensions: &Extensions) -> Self {
        if let Some(own) = Matched::of(extensions).and_then(Matched::data) {
            return *own;
        }
        let usual = extensions.get().map(|UsualLimit(limit)| limit);
        extensions
            .get()
            .into_iter()
            .chain(usual)
            .copied()
            .min_by_key(|it: &Self| it.0)
            .unwrap_or_default()
    }
}

/// Reads the whole body, and leaves the request with one that yields the same data again.
///
/// If the body is over the limit or the future is dropped, the next reader gets what was read and then the
/// rest. If the body fails, the next reader gets what was read and then the same error.
pub(super) async fn read(request: &mut Request) -> Result<Bytes, Rejection> {
    let BodyLimit(limit) = BodyLimit::of(request.extensions());
    if request.body().size_hint().lower() > limit as u64 {
        return Err(too_large(limit));
    }
    #[cfg(any(feature = "breaker", feature = "defaults", feature = "serve"))]
    super::Usage::note_whole_read(request);
    request.body_mut().mark_as_clients();
    let mut buffer = Buffer { body: request.body_mut(), first: Bytes::new(), joined: Vec::new() };
    while buffer.len() <= limit {
        match buffer.body.frame().await.map(|frame| frame.map(Frame::into_data)) {
            Some(Ok(Ok(chunk))) => buffer.push(chunk),
            Some(Ok(Err(last))) => return Ok(buffer.finish(last.into_trailers().ok())),
            None => return Ok(buffer.finish(None)),
            Some(Err(error)) => {
                // Polled again, a body that has failed may end as if it were complete.
                let failure = Rejection::from(error);
                *buffer.body = Body::failing(failure.clone());
                return Err(failure);
            }
        }
    }
    Err(too_large(limit))
}

/// The data that has been read from a body so far. Dropping the buffer puts that data back.
struct Buffer<'a> {
    body: &'a mut Body,
    /// The first chunk, which is not copied unless a second one follows.
    first: Bytes,
    /// All the chunks, if there are several. A list of one-byte chunks would take far more memory than the limit.
    joined: Vec<u8>,
}

impl Buffer<'_> {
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
    fn finish(mut self, trailers: Option<HeaderMap>) -> Bytes {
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
    }
}

pub(crate) fn too_large(limit: usize) -> Rejection {
    Rejection::of(RejectionKind::BodyTooLarge, format_args!("the body is over {limit} bytes"))
}
