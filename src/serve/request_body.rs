//! A request's body as the handler reads it. The body fails with a 408 if the client stops sending.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::SizeHint;
use tokio::time::{Sleep, sleep_until};
use tower::BoxError;

use super::shared::poll_timer;
use super::shared_body::{BodyStatus, FrameResult, ReaderStatus, SharedBody};
use super::stream_stalls::WaitForClient;
use crate::message::BodyUsage;

pub(super) struct RequestBody {
    shared: Arc<SharedBody>,
    body_usage: BodyUsage,
    /// Set while the handler is waiting for the client to send a frame. Only that time counts towards the stall
    /// timeout, and not the time that the handler spends between reads.
    wait_for_client: Option<WaitForClient>,
    /// The stall timer, which is allocated the first time that the handler has to wait. Most bodies arrive together
    /// with their head, and need no timer.
    timer: Option<Pin<Box<Sleep>>>,
}

impl RequestBody {
    pub(super) fn new(shared: Arc<SharedBody>, usage: BodyUsage) -> Self {
        Self { shared, body_usage: usage, wait_for_client: None, timer: None }
    }
}

impl http_body::Body for RequestBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<FrameResult>> {
        let Self { shared, body_usage: usage, wait_for_client: wait, timer } = self.get_mut();
        let mut body = shared.state();
        let polled = shared.poll_frame(&mut body, cx);
        let may_pause = || usage.is_stream() || body.is_bidirectional && !usage.is_read_whole();
        if polled.is_ready() || may_pause() {
            *wait = None;
            return polled;
        }
        let deadline = {
            let state = shared.connection.state();
            let wait =
                wait.get_or_insert_with(|| state.received_traffic.start_wait(state.open_streams()));
            let start = state.received_traffic.stall_timer_start(wait, state.open_streams());
            start + shared.connection.limits().stall_timeout
        };
        let timer = timer.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        ready!(poll_timer(timer.as_mut(), deadline, cx));
        shared.close(&mut body, BodyStatus::Stalled);
        shared.poll_frame(&mut body, cx)
    }

    fn is_end_stream(&self) -> bool {
        self.shared.state().is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.shared.state().size_hint()
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        self.shared.state().reader_status = ReaderStatus::Dropped;
        self.shared.state_changed.notify_one();
    }
}
