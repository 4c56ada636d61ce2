//! Decides whether a waiting HTTP/2 stream has stalled, or is only queued behind other streams.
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
/// Sets the point at which the server concludes that the client is ignoring a stream. That point comes when the
/// connection has carried more than this many frames per open stream, and the waiting stream got none of them.
///
/// A healthy stream can miss two turns: one while it waits for flow-control window, and one while it waits for the
/// socket. This value is twice that, for safety.
const MAX_FRAMES_PER_STREAM: u64 = 4;
/// Traffic counts as progress only once it reaches this many bytes. A smaller amount might consist only of HTTP/2 pings
/// and settings.
const MIN_PROGRESS_BYTES: u64 = 1 << 10;

/// Counts the data that a connection has carried in one direction, for all its streams.
#[derive(Clone, Copy)]
pub(super) struct TrafficCounters {
    bytes: u64,
    pub(super) frames: u64,
    last_progress: Instant,
}

/// Describes one period in which a stream waits for its client to send or to read more of a body.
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

    /// Returns the time from which the stall timeout of a waiting stream counts. If the stream is only queued behind
    /// other streams, the timeout counts from when the connection last carried data for any stream. Otherwise it counts
    /// from when this stream began to wait.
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
