//! Tracks how much of one HTTP/2 response is still waiting to be written, for the stream's stall timer.

use std::sync::{Arc, Mutex};

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::shared::{SharedConnection, lock};
use super::stream_stalls::WaitForClient;

/// Tracks how much of an HTTP/2 response has not been written to the socket yet. Each chunk in h2's queue holds an
/// `Arc` of this value. The value therefore lives until the last byte is written, even if the stream's task ends
/// sooner.
pub(super) struct SendProgress {
    connection: Arc<SharedConnection>,
    queue: Mutex<UnwrittenData>,
}

struct UnwrittenData {
    unwritten_len: usize,
    /// When the stream began to wait for the client to read. Set while `unwritten_len` is above zero.
    wait_for_client: Option<WaitForClient>,
    reset_signal: Option<oneshot::Sender<()>>,
}

impl SendProgress {
    pub(super) fn new(
        connection: Arc<SharedConnection>,
        reset_signal: Option<oneshot::Sender<()>>,
    ) -> Arc<Self> {
        connection.state().unsent_responses += 1;
        let queue =
            Mutex::new(UnwrittenData { unwritten_len: 0, wait_for_client: None, reset_signal });
        Arc::new(Self { connection, queue })
    }

    /// Records that h2 was given `len` more bytes to send. Starts the stall timer if it is not already running.
    pub(super) fn record_queued(&self, len: usize) {
        let mut queue = lock(&self.queue);
        queue.unwritten_len += len;
        queue.wait_for_client.get_or_insert_with(|| {
            let state = self.connection.state();
            state.sent_traffic.start_wait(state.open_streams())
        });
    }

    /// Records that h2 wrote `len` bytes to the socket, which restarts the stall timer.
    pub(super) fn record_written(&self, len: usize, ends_frame: bool) {
        let (mut queue, mut state) = (lock(&self.queue), self.connection.state());
        queue.unwritten_len -= len;
        state.record_written(len, self.connection.limits());
        state.sent_traffic.frames += u64::from(ends_frame);
        queue.wait_for_client =
            (queue.unwritten_len > 0).then(|| state.sent_traffic.start_wait(state.open_streams()));
    }

    /// Returns when the stream will count as stalled, or `None` while no data waits to be written.
    pub(super) fn stall_deadline(&self) -> Option<Instant> {
        let mut queue = lock(&self.queue);
        let (wait, state) = (queue.wait_for_client.as_mut()?, self.connection.state());
        let start = state.sent_traffic.stall_timer_start(wait, state.open_streams());
        Some(start + self.connection.limits().stall_timeout)
    }

    /// Tells the task that is finishing the request's body to drop that body. h2 resets a stream only when both the
    /// request's body and the response have been dropped.
    pub(super) fn signal_reset(&self) {
        if let Some(signal) = lock(&self.queue).reset_signal.take() {
            // Sending fails if the request's body has already ended, and then there is nothing to drop.
            let _ = signal.send(());
        }
    }
}

impl Drop for SendProgress {
    fn drop(&mut self) {
        let mut state = self.connection.state();
        state.unsent_responses -= 1;
        if state.open_streams() == 0 {
            self.connection.wake_after_request(state);
        }
    }
}
