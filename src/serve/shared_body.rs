//! Holds hyper's request body where both the handler and the server can reach it.
//!
//! A handler might drop a body half read, or keep it in a task and never read it. In both cases the server must be able
//! to read the rest of the body or to drop it. Otherwise the connection could not serve another request.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use tokio::sync::Notify;
use tokio::time::Instant;
use tower::BoxError;

use super::shared::{SharedConnection, lock};
use super::state::BodyRemainder;
use crate::Rejection;

pub(super) type FrameResult = Result<Frame<Bytes>, BoxError>;

/// A request's body, shared between the server and the user's code. In this file, the "reader" is the user's code,
/// which reads the body through a `RequestBody`.
pub(super) struct SharedBody {
    state: Mutex<BodyState>,
    /// Wakes the task that finishes an unread body. It is notified when the body ends, when the handler drops the body,
    /// and when the handler reads a frame after the response has ended.
    pub(super) state_changed: Notify,
    pub(super) connection: Arc<SharedConnection>,
    /// The request's sequence number on its connection.
    request_number: u64,
    pub(super) is_http_2: bool,
}

pub(super) struct BodyState {
    pub(super) status: BodyStatus,
    /// Frames that the server has already taken from hyper. The handler gets these before any new frames.
    buffered: VecDeque<FrameResult>,
    buffered_len: u64,
    pub(super) reader_status: ReaderStatus,
    /// When the handler last polled the body. This is tracked only after the response has ended, and is `None` until
    /// then.
    pub(super) last_polled: Option<Instant>,
    /// `true` once any of the body has arrived. That shows that the client is no longer waiting for `100 Continue`.
    pub(super) has_received_data: bool,
    /// `true` while a response is being sent to an HTTP/2 request whose body has no known length, as in a bidirectional
    /// gRPC call. Pauses in the request's body are normal in such a call, so they do not count as a stall.
    pub(super) is_bidirectional: bool,
}

pub(super) enum BodyStatus {
    Open(Incoming),
    Ended,
    /// hyper has returned an error.
    Failed,
    /// The client sent nothing for the stall timeout.
    Stalled,
    /// The server has taken the rest of the body away from the handler, to discard it. The handler's next read fails.
    TakenByServer,
}

pub(super) enum ReaderStatus {
    /// The user's code holds the body, but is not waiting for a frame.
    NotWaiting,
    Waiting(Waker),
    /// The user's code has dropped the body.
    Dropped,
}

impl SharedBody {
    pub(super) fn new(
        body: Incoming,
        connection: Arc<SharedConnection>,
        request_number: u64,
        is_http_2: bool,
    ) -> Arc<Self> {
        let state = Mutex::new(BodyState {
            status: BodyStatus::Open(body),
            buffered: VecDeque::new(),
            buffered_len: 0,
            reader_status: ReaderStatus::NotWaiting,
            last_polled: None,
            has_received_data: false,
            is_bidirectional: false,
        });
        Arc::new(Self {
            state,
            state_changed: Notify::new(),
            connection,
            request_number,
            is_http_2,
        })
    }

    pub(super) fn state(&self) -> MutexGuard<'_, BodyState> {
        lock(&self.state)
    }

    /// Returns the next frame for the handler, from the buffer or else from hyper.
    pub(super) fn poll_frame(
        &self,
        state: &mut BodyState,
        cx: &mut Context<'_>,
    ) -> Poll<Option<FrameResult>> {
        state.last_polled = state.last_polled.map(|_| Instant::now());
        let polled = match state.buffered.pop_front() {
            Some(frame) => {
                state.buffered_len -= data_len(&frame);
                Poll::Ready(Some(frame))
            }
            None => self.poll_hyper(state, cx),
        };
        state.reader_status = match polled {
            Poll::Ready(_) => ReaderStatus::NotWaiting,
            Poll::Pending => ReaderStatus::Waiting(cx.waker().clone()),
        };
        if polled.is_ready() && state.last_polled.is_some() {
            self.state_changed.notify_one();
        }
        polled
    }

    fn poll_hyper(&self, state: &mut BodyState, cx: &mut Context<'_>) -> Poll<Option<FrameResult>> {
        let body = match &mut state.status {
            BodyStatus::Open(body) => body,
            BodyStatus::Ended | BodyStatus::Failed => return Poll::Ready(None),
            BodyStatus::Stalled => return Poll::Ready(Some(Err(Rejection::body_stalled().into()))),
            BodyStatus::TakenByServer => {
                let cause = "the request's stream was ended before its body had been read";
                let error = io::Error::new(io::ErrorKind::TimedOut, cause);
                return Poll::Ready(Some(Err(error.into())));
            }
        };
        let frame = ready!(Pin::new(&mut *body).poll_frame(cx));
        state.has_received_data = true;
        match &frame {
            Some(Ok(frame)) if frame.is_data() && !body.is_end_stream() => {
                if self.is_http_2 {
                    self.connection.state().received_traffic.frames += 1;
                }
            }
            Some(Err(_)) => drop(self.close(state, BodyStatus::Failed)),
            Some(Ok(_)) | None => {
                self.close(state, BodyStatus::Ended);
                self.report_end(BodyRemainder::None);
            }
        }
        Poll::Ready(frame.map(|frame| frame.map_err(Into::into)))
    }

    /// Moves the frames that have already arrived from hyper into the buffer, and stops once the buffer holds more than
    /// `limit` bytes. The server does this to find out whether the whole body has arrived, which hyper reveals only
    /// when the body is read.
    ///
    /// When more data arrives, hyper wakes the handler if it is waiting for a frame, and otherwise wakes
    /// `server_waker`.
    pub(super) fn read_ahead(&self, state: &mut BodyState, limit: u64, server_waker: &Waker) {
        while matches!(state.status, BodyStatus::Open(_)) && state.buffered_len <= limit {
            // hyper wakes only the waker of the latest poll. So if the handler is waiting for a frame, poll with the
            // handler's waker. Otherwise the handler would never be woken.
            let waker = match &state.reader_status {
                ReaderStatus::Waiting(waker) => waker.clone(),
                ReaderStatus::NotWaiting | ReaderStatus::Dropped => server_waker.clone(),
            };
            let polled = self.poll_hyper(state, &mut Context::from_waker(&waker));
            let Poll::Ready(Some(frame)) = polled else { break };
            state.buffered_len += data_len(&frame);
            state.buffered.push_back(frame);
            state.wake_reader();
        }
    }

    /// If the body is still open, sets its status to `end`, wakes everything that waits for it, and returns hyper's
    /// body. Otherwise returns `None`.
    pub(super) fn close(&self, state: &mut BodyState, end: BodyStatus) -> Option<Incoming> {
        let BodyStatus::Open(_) = state.status else { return None };
        state.wake_reader();
        self.state_changed.notify_one();
        let BodyStatus::Open(body) = std::mem::replace(&mut state.status, end) else { return None };
        Some(body)
    }

    /// Tells an HTTP/1 connection whether part of this body was left unread. If so, the connection must discard further
    /// input before it closes.
    pub(super) fn report_end(&self, remainder: BodyRemainder) {
        if !self.is_http_2 {
            self.connection.record_body_end(self.request_number, remainder);
        }
    }
}

fn data_len(frame: &FrameResult) -> u64 {
    frame.as_ref().ok().and_then(Frame::data_ref).map_or(0, |data| data.len() as u64)
}

impl BodyState {
    /// Wakes the handler if it is waiting for a frame, and returns whether it was waiting.
    pub(super) fn wake_reader(&mut self) -> bool {
        let ReaderStatus::Waiting(waker) = &self.reader_status else { return false };
        waker.wake_by_ref();
        self.reader_status = ReaderStatus::NotWaiting;
        true
    }

    pub(super) fn has_reader(&self) -> bool {
        !matches!(self.reader_status, ReaderStatus::Dropped)
    }

    pub(super) fn is_end_stream(&self) -> bool {
        self.buffered.is_empty() && matches!(self.status, BodyStatus::Ended)
    }

    pub(super) fn size_hint(&self) -> SizeHint {
        let rest = match &self.status {
            BodyStatus::Open(body) => body.size_hint().exact(),
            // Report no exact length if the body has trailers. Given an exact length, a proxy would forward the body
            // with `Content-Length` instead of chunked encoding. The trailers would then be lost, because HTTP/1 can
            // carry them only in chunked encoding.
            BodyStatus::Ended => self.buffered.iter().flatten().all(Frame::is_data).then_some(0),
            BodyStatus::Failed | BodyStatus::Stalled | BodyStatus::TakenByServer => None,
        };
        rest.map_or_else(SizeHint::new, |rest| SizeHint::with_exact(rest + self.buffered_len))
    }
}
