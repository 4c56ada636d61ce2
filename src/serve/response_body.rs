//! A response's body as hyper sends it.
//!
//! The request counts as in flight until this body is dropped. Over HTTP/2 the body also records how much of it has
//! been written, because the socket sees only the bytes of all streams mixed together.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use http_body::{Body as _, Frame, SizeHint};
use tokio::sync::oneshot;

use super::executor;
use super::send_progress::SendProgress;
use super::shared::InFlightGuard;
use super::stream_stalls::MAX_FRAME_LEN;
use super::unread_body::ResponseProgressSenders;
use crate::{Body, BodyError};

#[derive(Default)]
pub(super) struct ResponseBody {
    body: Body,
    /// This is `Some` only over HTTP/2, where a large chunk is given to hyper in pieces. The `Bytes` are the part of
    /// the current chunk that hyper has not been given yet. The `SendProgress` tracks how much of the response has been
    /// written to the socket.
    http_2_rest_and_progress: Option<(Bytes, Arc<SendProgress>)>,
    _body_ended: Option<oneshot::Sender<()>>,
    _in_flight: Option<InFlightGuard>,
}

impl ResponseBody {
    #[inline]
    pub(super) fn new(
        body: Body,
        is_http_2: bool,
        in_flight: InFlightGuard,
        signals: Option<ResponseProgressSenders>,
    ) -> Self {
        let (body_ended, reset) =
            signals.map(|signals| (signals.body_ended, signals.stream_reset)).unzip();
        let http_2 = (is_http_2 && !body.is_end_stream()).then(|| {
            let progress = SendProgress::new(in_flight.connection.clone(), reset);
            executor::watch_for_stall(progress.clone());
            (Bytes::new(), progress)
        });
        Self {
            body,
            http_2_rest_and_progress: http_2,
            _body_ended: body_ended,
            _in_flight: Some(in_flight),
        }
    }

    /// Returns the number of bytes that were taken from `body` and not yet given to hyper.
    fn held_back_len(&self) -> u64 {
        self.http_2_rest_and_progress.as_ref().map_or(0, |(held_back, _)| held_back.len() as u64)
    }
}

impl http_body::Body for ResponseBody {
    type Data = TrackedChunk;
    type Error = BodyError;

    #[inline]
    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<TrackedChunk>, BodyError>>> {
        let Self { body, http_2_rest_and_progress: http_2, .. } = self.get_mut();
        let frame = match http_2 {
            Some((held_back, _)) if !held_back.is_empty() => {
                Some(Frame::data(std::mem::take(held_back)))
            }
            _ => ready!(Pin::new(body).poll_frame(cx)?),
        };
        let track = |mut bytes: Bytes| match http_2 {
            Some((held_back, progress)) if !bytes.is_empty() => {
                // Give h2 at most one HTTP/2 frame of data at a time. The stream's task ends as soon as h2 has taken
                // the whole body. That task must stay alive while the client reads, because it is what resets the
                // stream if the client stops reading.
                if bytes.len() > MAX_FRAME_LEN {
                    *held_back = bytes.split_off(MAX_FRAME_LEN);
                }
                progress.record_queued(bytes.len());
                TrackedChunk { bytes, progress: Some(progress.clone()) }
            }
            _ => TrackedChunk { bytes, progress: None },
        };
        Poll::Ready(frame.map(|frame| Ok(frame.map_data(track))))
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        self.held_back_len() == 0 && self.body.is_end_stream()
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        let exact = self.body.size_hint().exact();
        exact.map_or_else(SizeHint::new, |len| SizeHint::with_exact(len + self.held_back_len()))
    }
}

/// A chunk of a response's body. h2 calls `advance` as it writes the chunk to the socket, which is how
/// the server learns of a stream's progress.
pub(super) struct TrackedChunk {
    bytes: Bytes,
    progress: Option<Arc<SendProgress>>,
}

impl Buf for TrackedChunk {
    #[inline]
    fn remaining(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    fn chunk(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    fn advance(&mut self, len: usize) {
        self.bytes.advance(len);
        if let Some(progress) = self.progress.as_ref().filter(|_| len > 0) {
            progress.record_written(len, self.bytes.is_empty());
        }
    }
}
