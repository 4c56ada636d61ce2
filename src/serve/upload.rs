//! A request's body, which fails if the client stalls.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use hyper::body::Incoming;
use tokio::time::{Instant, Sleep};
use tower::BoxError;

use super::activity::{Activity, Unread};
use crate::Rejection;
use crate::message::Pauses;

/// hyper keeps a connection if one read gets past the rest of a body that was dropped.
const MOST_SKIPPED: u64 = 64 << 10;

pub(super) struct Upload {
    body: Incoming,
    stall_timeout: Duration,
    pauses: Option<Pauses>,
    timer: Option<Pin<Box<Sleep>>>,
    is_waiting: bool,
    has_stalled: bool,
    /// Over HTTP/1, until the body has ended.
    connection: Option<Arc<Activity>>,
}

impl Upload {
    pub(super) fn new(
        body: Incoming,
        stall_timeout: Duration,
        pauses: Option<Pauses>,
        connection: Option<Arc<Activity>>,
    ) -> Self {
        let (timer, is_waiting, has_stalled) = (None, false, false);
        Self { body, stall_timeout, pauses, timer, is_waiting, has_stalled, connection }
    }

    /// Only the time that the reader waits counts, not the time that it takes between reads.
    fn poll_stall(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let may_pause = || self.pauses.as_ref().is_some_and(Pauses::are_allowed);
        if may_pause() {
            return Poll::Pending;
        }
        let timeout = self.stall_timeout;
        let timer = self.timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(timeout)));
        if !std::mem::replace(&mut self.is_waiting, true) {
            timer.as_mut().reset(Instant::now() + timeout);
        }
        timer.as_mut().poll(cx)
    }
}

impl http_body::Body for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(cx)? else {
            ready!(self.poll_stall(cx));
            self.has_stalled = true;
            return Poll::Ready(Some(Err(Rejection::stalled().into())));
        };
        self.is_waiting = false;
        if (frame.as_ref().is_none_or(Frame::is_trailers) || self.body.is_end_stream())
            && let Some(connection) = self.connection.take()
        {
            connection.state().unread = Unread::Nothing;
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let is_long = self.size_hint().exact().is_none_or(|left| left > MOST_SKIPPED);
        if let Some(connection) = self.connection.as_ref().filter(|_| is_long || self.has_stalled) {
            let mut state = connection.state();
            if state.unread == Unread::Some {
                state.unread = Unread::Abandoned;
            }
        }
    }
}
