//! Tells an HTTP/2 stream that has stalled from one that is only waiting behind other streams.
//!
//! The streams of a connection take turns, a frame at a time. With 100 downloads on a slow link, each one
//! may wait longer than the stall timeout between two frames, although its client reads as fast as it can.
//! A plain timer for each stream would reset them all.
//!
//! So a waiting stream's timer restarts whenever the connection carries data for any stream. The restarts stop once the
//! connection has carried several frames for each open stream, and none for the waiting one. That can only happen if
//! the client is ignoring that stream.

use tokio::time::Instant;

/// The most bytes that a stream sends in one turn, which is HTTP/2's default frame size.
pub(super) const MAX_FRAME_LEN: usize = 16 << 10;
/// How many frames the connection may carry, for each open stream, before a stream that got none of them counts as
/// ignored by the client. A healthy stream may wait one round for flow-control window and one for the socket, and this
/// allows twice that.
const MAX_FRAMES_PER_STREAM: u64 = 4;
/// Fewer bytes than this may be only pings and settings, and do not count as progress.
const MIN_PROGRESS_BYTES: u64 = 1 << 10;

/// Counts the data that a connection has carried in one direction, for all its streams.
#[derive(Clone, Copy)]
pub(super) struct TrafficCounters {
    bytes: u64,
    pub(super) frames: u64,
    last_progress: Instant,
}

/// A stream's wait for its client to send or to read more of a body.
pub(super) struct WaitForClient {
    started_at: Instant,
    traffic_at_start: TrafficCounters,
    /// The largest number of open streams that was seen during the wait.
    max_streams: usize,
}

impl TrafficCounters {
    pub(super) fn new(now: Instant) -> Self {
        Self { bytes: 0, frames: 0, last_progress: now }
    }

    pub(super) fn add_bytes(&mut self, len: usize) {
        let before = self.bytes;
        self.bytes += len as u64;
        if self.bytes / MIN_PROGRESS_BYTES > before / MIN_PROGRESS_BYTES {
            self.last_progress = Instant::now();
        }
    }

    pub(super) fn start_wait(&self, open_streams: usize) -> WaitForClient {
        WaitForClient {
            started_at: Instant::now(),
            traffic_at_start: *self,
            max_streams: open_streams,
        }
    }

    /// Returns the time from which the stall timeout of a waiting stream counts. That is the connection's latest
    /// progress if the stream is just waiting for its turn, and otherwise the start of the stream's wait.
    pub(super) fn stall_timer_start(
        &self,
        wait: &mut WaitForClient,
        open_streams: usize,
    ) -> Instant {
        wait.max_streams = wait.max_streams.max(open_streams);
        let bytes = self.bytes - wait.traffic_at_start.bytes;
        let frames = (self.frames - wait.traffic_at_start.frames).max(bytes / MAX_FRAME_LEN as u64);
        let is_left_out = frames > MAX_FRAMES_PER_STREAM * wait.max_streams as u64;
        if is_left_out || bytes < MIN_PROGRESS_BYTES { wait.started_at } else { self.last_progress }
    }
}
