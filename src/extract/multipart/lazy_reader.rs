//! Lets a `Multipart` leave the body in the request until its first field is read, so that other
//! handler arguments can still read the body.
//!
//! In `async fn upload(parts: Multipart, form: Form<Note>)`, the `Multipart` is created first, but
//! the `Form` reads the body first. So the request's body is replaced with a [`SharedBody`], which
//! saves a copy of all data that is read from it. The `Multipart` later reads that copy through its
//! [`LazyBodyReader`]. The order of the arguments therefore does not matter. If only the
//! `Multipart` reads the body, nothing is copied.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use bytes::{Bytes, BytesMut};
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::BodyExt;

use crate::message::too_large;
use crate::message::{Body, Rejection};

/// Reads the request's body for a `Multipart`, up to a size limit. If another argument, such as a
/// `Form`, has read from the body first, this reader begins with a copy of that data.
pub(super) struct LazyBodyReader {
    /// A handle to the body while the request can still read it too. The first call of `next` moves
    /// the body into the field `body`, and sets this field to `None`.
    body_shared_with_request: Option<SharedBody>,
    /// The body, once it has been taken out of `body_shared_with_request`.
    body: Body,
    limit: usize,
    received: usize,
}

/// The body that is left in the request when a `Multipart` is created. Other arguments can read
/// from it until the multipart's [`LazyBodyReader`] begins to read, and it saves a copy of what
/// they read.
#[derive(Clone)]
struct SharedBody(Arc<Mutex<BodyAndCopy>>);

struct BodyAndCopy {
    body: Body,
    /// A copy of the data that has been read through the request, for example by a `Form` argument,
    /// or the error from that read. `None` once the [`LazyBodyReader`] has started or been dropped,
    /// since no copy is needed then.
    data_already_read: Option<Result<BytesMut, Rejection>>,
    limit: usize,
    /// The waker of a task that is waiting for data through the request's body. When the
    /// [`LazyBodyReader`] takes the body, it must wake that task, which would otherwise wait forever.
    waiting_reader: Option<Waker>,
}

impl SharedBody {
    fn lock(&self) -> MutexGuard<'_, BodyAndCopy> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl LazyBodyReader {
    /// Replaces `body` with a [`SharedBody`] that wraps the original. Returns a reader that takes
    /// the original body back when it is first read from.
    pub(super) fn new(body: &mut Body, limit: usize) -> Self {
        let copy = Some(Ok(BytesMut::new()));
        let shared = SharedBody(Arc::new(Mutex::new(BodyAndCopy {
            body: std::mem::take(body),
            data_already_read: copy,
            limit,
            waiting_reader: None,
        })));
        *body = Body::new(shared.clone());
        Self { body_shared_with_request: Some(shared), body: Body::empty(), limit, received: 0 }
    }

    /// Returns the next chunk of data, which may be empty, or `None` at the end of the body.
    pub(super) async fn next(&mut self) -> Result<Option<Bytes>, Rejection> {
        let piece = match self.body_shared_with_request.take() {
            Some(shared) => self.take_body(&mut shared.lock())?,
            None => match self.body.frame().await {
                Some(frame) => frame?.into_data().unwrap_or_default(),
                None => return Ok(None),
            },
        };
        self.received = self.received.saturating_add(piece.len());
        if self.received > self.limit { Err(too_large(self.limit)) } else { Ok(Some(piece)) }
    }

    /// Takes the body away from the request, and returns the data that other readers have seen so
    /// far.
    fn take_body(&mut self, state: &mut BodyAndCopy) -> Result<Bytes, Rejection> {
        let copy = state.data_already_read.take().transpose()?.unwrap_or_default();
        if !state.body.is_end_stream() {
            let taken = "a `Multipart` has taken the body; read it before the first `next_field`";
            self.body =
                std::mem::replace(&mut state.body, Body::failing(Rejection::internal(taken)));
        }
        state.waiting_reader.take().into_iter().for_each(Waker::wake);
        Ok(copy.freeze())
    }
}

impl Drop for LazyBodyReader {
    fn drop(&mut self) {
        if let Some(shared) = &self.body_shared_with_request {
            shared.lock().data_already_read = None;
        }
    }
}

impl http_body::Body for SharedBody {
    type Data = Bytes;
    type Error = tower::BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let BodyAndCopy { body, data_already_read: copy, limit, waiting_reader } =
            &mut *self.lock();
        let Poll::Ready(frame) = Pin::new(body).poll_frame(cx) else {
            *waiting_reader = Some(cx.waker().clone());
            return Poll::Pending;
        };
        let Some(Ok(bytes)) = copy else { return Poll::Ready(frame).map_err(Into::into) };
        let frame = frame.map(|frame| frame.map_err(Rejection::from));
        match frame.as_ref().map(|frame| frame.as_ref().map(Frame::data_ref)) {
            Some(Ok(Some(data))) if bytes.len() + data.len() > *limit => {
                *copy = Some(Err(too_large(*limit)));
            }
            Some(Ok(Some(data))) => bytes.extend_from_slice(data),
            Some(Err(failure)) => *copy = Some(Err(failure.clone())),
            Some(Ok(None)) | None => {}
        }
        Poll::Ready(frame).map_err(Into::into)
    }

    fn is_end_stream(&self) -> bool {
        self.lock().body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.lock().body.size_hint()
    }
}
