//! A body that is promised to a reader, who takes it only when it begins to read.
//!
//! Until then the request's body is a window on it, and what others read through that is copied. So the
//! order in which readers are made does not matter, and a lone reader copies nothing.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use bytes::{Bytes, BytesMut};
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::BodyExt;

use crate::message::too_large;
use crate::message::{Body, Rejection};

pub(super) struct Claim {
    /// Gone once the body has been taken.
    shared: Option<Shared>,
    body: Body,
    limit: usize,
    received: usize,
}

#[derive(Clone)]
struct Shared(Arc<Mutex<Promised>>);

struct Promised {
    body: Body,
    /// What others have read or run into, for as long as the claim waits.
    copy: Option<Result<BytesMut, Rejection>>,
    limit: usize,
    /// Another reader that waits for the body, which will not wake it once it has been taken.
    waiting: Option<Waker>,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Promised> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Claim {
    pub(super) fn on(body: &mut Body, limit: usize) -> Self {
        let copy = Some(Ok(BytesMut::new()));
        let shared = Shared(Arc::new(Mutex::new(Promised {
            body: std::mem::take(body),
            copy,
            limit,
            waiting: None,
        })));
        *body = Body::new(shared.clone());
        Self { shared: Some(shared), body: Body::empty(), limit, received: 0 }
    }

    /// The next piece of data, which may be empty.
    pub(super) async fn next(&mut self) -> Result<Option<Bytes>, Rejection> {
        let piece = match self.shared.take() {
            Some(shared) => self.take(&mut shared.lock())?,
            None => match self.body.frame().await {
                Some(frame) => frame?.into_data().unwrap_or_default(),
                None => return Ok(None),
            },
        };
        self.received = self.received.saturating_add(piece.len());
        if self.received > self.limit { Err(too_large(self.limit)) } else { Ok(Some(piece)) }
    }

    /// Gives what others have read so far.
    fn take(&mut self, promised: &mut Promised) -> Result<Bytes, Rejection> {
        let copy = promised.copy.take().transpose()?.unwrap_or_default();
        if !promised.body.is_end_stream() {
            let taken = "a `Multipart` has taken the body; read it before the first `next_field`";
            self.body =
                std::mem::replace(&mut promised.body, Body::failing(Rejection::internal(taken)));
        }
        promised.waiting.take().into_iter().for_each(Waker::wake);
        Ok(copy.freeze())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some(shared) = &self.shared {
            shared.lock().copy = None;
        }
    }
}

impl http_body::Body for Shared {
    type Data = Bytes;
    type Error = tower::BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let Promised { body, copy, limit, waiting } = &mut *self.lock();
        let Poll::Ready(frame) = Pin::new(body).poll_frame(cx) else {
            *waiting = Some(cx.waker().clone());
            return Poll::Pending;
        };
        let Some(Ok(bytes)) = copy else { return Poll::Ready(frame).map_err(Into::into) };
        let frame = frame.map(|it| it.map_err(Rejection::from));
        match frame.as_ref().map(|it| it.as_ref().map(Frame::data_ref)) {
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
