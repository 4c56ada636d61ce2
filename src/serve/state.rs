//! Decides when a connection times out.
//!
//! The socket and the requests record what happens in a [`ConnectionState`]. `phase` derives one
//! [`Phase`] from those records, and `deadline` gives the time at which that phase must have ended.
//! `docs/design.md` has both functions as a table.

use std::time::Duration;

use tokio::time::Instant;

use super::limits::{Limits, MAX_STALL_TIMEOUTS};
use super::send_queue::LONG_SEND_QUEUE_LEN;
use super::sniffer::InputSniffer;
use super::stream_stalls::TrafficCounters;

/// The least time that an HTTP/2 client gets to reply to a GOAWAY, while a shutdown or another client
/// waits for its connection to end. One second covers a round trip on a slow network.
pub(super) const GOAWAY_REPLY_TIME: Duration = Duration::from_secs(1);
/// While a closing connection discards input, a client that has sent nothing for this long is
/// assumed to have finished sending.
const MAX_PAUSE_IN_WRITE: Duration = Duration::from_secs(5);
/// The time that the slowest supported client takes to read a byte. The server cannot see when written
/// data leaves the sockets' buffers, so it estimates that from this rate.
const SLOW_READ_TIME_PER_BYTE: Duration = Duration::from_millis(1);
/// An HTTP/2 read of fewer bytes is assumed to hold only pings and window updates, and so does not count
/// as progress of the uploads.
const MIN_UPLOAD_READ: usize = 256;

/// What a connection is waiting for. Each phase has its own timeout.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Phase {
    /// The server waits for a handshake or for a request's head.
    AwaitingHead,
    /// A request is in flight. The connection has no deadline, because each body has its own stall timer.
    Busy,
    /// The server has bytes to send, and waits for the client to read.
    Sending,
    /// The server waits for the next request.
    Idle,
    /// No request is in flight, and hyper has been asked to close the connection.
    Closing,
    /// The writing side is shut down, and the client may still be sending a request.
    Draining,
    /// The writing side is shut down, and the client may still be reading a response.
    Lingering,
}

/// Why the server closes a connection.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CloseReason {
    /// The idle timeout has passed. Nobody waits for this connection to end.
    Idle,
    /// The server is at `max_connections`, and a new client is waiting for this connection to end.
    SlotNeeded,
    /// The server was at `max_connections`, and a new client has already taken this connection's
    /// place. This one stays open beyond the limit while its client finishes reading.
    SlotReassigned,
    Shutdown,
}

/// The part of the latest HTTP/1 request's body that has not been read from the socket.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BodyRemainder {
    None,
    /// Part of the body is unread, and the handler or the server will read it.
    Unread,
    /// Nobody will read the rest of the body, so the connection must close.
    Abandoned {
        /// `true` if the client can be expected to send the rest of the body, and the rest is
        /// within `drain_limit`. The server then waits longer for it before closing.
        is_rest_expected: bool,
    },
}

pub(super) struct ConnectionState {
    pub(super) requests_begun: u64,
    pub(super) in_flight_requests: usize,
    /// The number of HTTP/2 responses that h2 has not yet written in full.
    pub(super) unsent_responses: usize,
    pub(super) body_remainder: BodyRemainder,
    /// The time until which the server accepts and discards the rest of a request body that nobody
    /// will read.
    pub(super) drain_deadline: Option<Instant>,
    pub(super) sniffer: InputSniffer,
    pub(super) write_blocked_since: Option<Instant>,
    /// When a request last ended, or the client last accepted data that the server had to send.
    pub(super) last_progress: Instant,
    /// How much data the connection has received and sent. The stall timers of HTTP/2 streams use
    /// these to tell a stalled stream from a busy connection.
    pub(super) received_traffic: TrafficCounters,
    pub(super) sent_traffic: TrafficCounters,
    /// `true` if the kernel may hold up to `LONG_SEND_QUEUE_LEN` unsent bytes for this client.
    pub(super) has_long_send_queue: bool,
    /// `true` once a handler has taken over the socket for another protocol, such as WebSocket.
    pub(super) is_upgraded: bool,
    /// An estimate of when the slowest supported client would finish reading all the data that has
    /// been written to the socket.
    slow_client_finishes_reading_at: Instant,
    /// Why and when the server began to close the connection.
    close_reason_and_start: Option<(CloseReason, Instant)>,
    /// When the client last sent anything. Kept up to date only while the connection is closing.
    last_read: Instant,
    /// Once the writing side is shut down: `Draining` or `Lingering`, and when that began.
    pub(super) half_close_phase_and_start: Option<(Phase, Instant)>,
    /// When the connection's timer will wake its task, or `None` if the timer is not running.
    pub(super) timer_deadline: Option<Instant>,
}

impl ConnectionState {
    pub(super) fn new(accepted_at: Instant) -> Self {
        Self {
            requests_begun: 0,
            in_flight_requests: 0,
            unsent_responses: 0,
            body_remainder: BodyRemainder::None,
            drain_deadline: None,
            sniffer: InputSniffer::default(),
            write_blocked_since: None,
            last_progress: accepted_at,
            received_traffic: TrafficCounters::new(accepted_at),
            sent_traffic: TrafficCounters::new(accepted_at),
            has_long_send_queue: false,
            is_upgraded: false,
            slow_client_finishes_reading_at: accepted_at,
            close_reason_and_start: None,
            last_read: accepted_at,
            half_close_phase_and_start: None,
            timer_deadline: None,
        }
    }

    pub(super) fn phase(&self) -> Phase {
        match self.half_close_phase_and_start {
            Some((phase, _)) => phase,
            None if self.write_blocked_since.is_some() => Phase::Sending,
            None if self.in_flight_requests > 0 => Phase::Busy,
            None if self.unsent_responses > 0 => Phase::Sending,
            None if self.sniffer.head_started_at.is_some() => Phase::AwaitingHead,
            None if self.close_reason_and_start.is_some() => Phase::Closing,
            None if self.requests_begun == 0 => Phase::AwaitingHead,
            None => Phase::Idle,
        }
    }

    /// Returns the deadline of the current phase if the connection's timer must be set for it: that
    /// is, if the timer is not running or would fire too late.
    ///
    /// Each request moves the deadline later. Resetting a timer has a cost, so the timer is left to
    /// fire early, and is only then set to the new deadline.
    pub(super) fn deadline_if_timer_is_late(&self, limits: &Limits) -> Option<Instant> {
        let deadline = self.deadline(self.phase(), limits)?;
        self.timer_deadline.is_none_or(|wakes_at| deadline < wakes_at).then_some(deadline)
    }

    /// Returns the time at which the connection times out if it is still in `phase`.
    fn deadline(&self, phase: Phase, limits: &Limits) -> Option<Instant> {
        let (progress_at, stall_timeout) = (self.last_progress, limits.stall_timeout);
        let closing_at =
            || self.close_reason_and_start.map_or(progress_at, |(_, since)| since.max(progress_at));
        let half_closed_at =
            || self.half_close_phase_and_start.map_or_else(closing_at, |(_, since)| since);
        let reading_ends = || self.reading_deadline(closing_at().max(self.last_read), limits);
        Some(match phase {
            Phase::AwaitingHead => self.header_timer_start() + limits.header_timeout,
            Phase::Busy => return None,
            Phase::Sending => self.write_blocked_since.unwrap_or(progress_at) + stall_timeout,
            Phase::Idle => progress_at + limits.idle_timeout,
            // A shutdown or a new client is waiting. The second deadline does not depend on the
            // client's input, so the client cannot delay the close by sending without end.
            Phase::Closing if self.is_close_urgent() => reading_ends()
                .min(self.slow_client_finishes_reading_at.max(closing_at() + MAX_PAUSE_IN_WRITE)),
            Phase::Closing => closing_at() + stall_timeout,
            Phase::Draining => (half_closed_at().max(self.last_read)
                + self.max_drain_pause(limits))
            .min(half_closed_at() + limits.drain_timeout),
            // An HTTP/2 client's input extends the wait, so the total time needs a limit.
            Phase::Lingering if self.sniffer.is_http_2() => {
                reading_ends().min(half_closed_at() + stall_timeout * MAX_STALL_TIMEOUTS)
            }
            Phase::Lingering => reading_ends(),
        })
    }

    /// Returns when the header timeout began. For the first request, that is when the connection was
    /// accepted. For a later one, it is the head's first byte, or the end of the previous request if the
    /// head was pipelined behind it.
    fn header_timer_start(&self) -> Instant {
        let first_byte = self.sniffer.head_started_at.filter(|_| self.requests_begun > 0);
        first_byte.map_or(self.last_progress, |at| at.max(self.last_progress))
    }

    /// Returns how long a client may send nothing while a closing connection discards its input. If
    /// the client is expected to send more of a request's body, and no shutdown or new client is
    /// waiting, this is the stall timeout. Otherwise it is a few seconds.
    fn max_drain_pause(&self, limits: &Limits) -> Duration {
        let is_rest_expected =
            self.body_remainder == BodyRemainder::Abandoned { is_rest_expected: true };
        let is_patient = is_rest_expected && !self.is_close_urgent();
        if is_patient { limits.stall_timeout.max(MAX_PAUSE_IN_WRITE) } else { MAX_PAUSE_IN_WRITE }
    }

    /// Returns when to stop waiting for the client of a closing connection to finish reading.
    ///
    /// The server cannot tell a client that has paused in its reading from one that has read
    /// everything and keeps its socket open. So the wait is estimated from how much was written,
    /// and is shorter if a shutdown or a new client is waiting.
    fn reading_deadline(&self, silent_since: Instant, limits: &Limits) -> Instant {
        let is_http_1 = !self.sniffer.is_http_2();
        let deadline = match self.close_reason_and_start {
            // Do not wait at all. Few HTTP/1 clients notice that an idle connection is closing, so
            // the client would not close its side.
            Some((CloseReason::SlotNeeded | CloseReason::Shutdown, since)) if is_http_1 => {
                return since;
            }
            _ if is_http_1 => return self.slow_client_finishes_reading_at,
            None | Some((CloseReason::Idle, _)) => return silent_since + limits.stall_timeout,
            Some((CloseReason::SlotNeeded | CloseReason::SlotReassigned, _)) => {
                self.slow_client_finishes_reading_at
            }
            Some((CloseReason::Shutdown, since)) => {
                // Give up on a silent client shortly before the shutdown's deadline. The client has
                // probably read everything, and must not make the shutdown fail.
                let give_up_at = since + limits.shutdown_timeout * 9 / 10;
                // A client that is still reading sends window updates, so give up only after it has
                // sent nothing for a while. That time is a sixth of the shutdown timeout (5 s by
                // default), so that it also fits into a short timeout.
                let pause_of_active_reader = limits.shutdown_timeout / 6;
                self.slow_client_finishes_reading_at
                    .min(give_up_at.max(silent_since + pause_of_active_reader))
            }
        };
        deadline.max(silent_since + GOAWAY_REPLY_TIME)
    }

    pub(super) fn client_may_be_reading(&self) -> bool {
        Instant::now() < self.slow_client_finishes_reading_at
    }

    /// Returns `true` if a shutdown or another client is waiting for this connection to end.
    fn is_close_urgent(&self) -> bool {
        self.close_reason().is_some_and(|reason| reason != CloseReason::Idle)
    }

    pub(super) fn close_reason(&self) -> Option<CloseReason> {
        self.close_reason_and_start.map(|(reason, _)| reason)
    }

    pub(super) fn start_closing(&mut self, reason: CloseReason) {
        self.close_reason_and_start = Some((reason, Instant::now()));
    }

    /// Records that no shutdown or new client is waiting for this connection to close any more, so
    /// that the longer timeouts apply again.
    pub(super) fn mark_close_as_not_urgent(&mut self) {
        self.close_reason_and_start =
            self.close_reason_and_start.map(|(_, since)| (CloseReason::Idle, since));
    }

    /// Returns `true` if the connection is closing and hyper's `graceful_shutdown` may be called
    /// now. Over HTTP/1 that call must wait until no request is in flight. hyper would otherwise
    /// drop a partly received head, or an upload that continues after its response.
    pub(super) fn may_ask_hyper_to_close(&self) -> bool {
        self.close_reason_and_start.is_some()
            && (self.sniffer.is_http_2() || self.phase() == Phase::Closing)
    }

    pub(super) fn is_closing_before_first_request(&self) -> bool {
        self.requests_begun == 0 && self.phase() == Phase::Closing
    }

    /// Returns when the connection became idle, or `None` if it must not be closed to make room for
    /// a new client.
    pub(super) fn idle_since(&self) -> Option<Instant> {
        let is_idle = match self.phase() {
            Phase::Idle | Phase::Closing | Phase::Lingering => true,
            // Before its first request, only an HTTP/2 connection may be closed, because its GOAWAY
            // tells the client to retry on another connection.
            Phase::AwaitingHead => self.sniffer.is_http_2(),
            Phase::Busy | Phase::Sending | Phase::Draining => false,
        };
        (is_idle && !self.is_close_urgent()).then_some(self.last_progress)
    }

    /// Decides how to wait for the client after the socket's writing side has been shut down.
    /// Returns `None` if the client will send nothing more, so that the socket can be closed at
    /// once without causing a TCP reset.
    pub(super) fn phase_after_half_close(&self, had_input: bool, is_clean: bool) -> Option<Phase> {
        let is_sending =
            self.body_remainder != BodyRemainder::None || self.sniffer.head_started_at.is_some();
        if self.sniffer.is_http_2() {
            Some(if is_clean { Phase::Lingering } else { Phase::Draining })
        } else if had_input || is_sending {
            Some(Phase::Draining)
        } else {
            // A client that is still reading the response may pipeline its next request. If the
            // socket were closed, that input would cause a TCP reset.
            self.client_may_be_reading().then_some(Phase::Lingering)
        }
    }

    /// Records that `bytes` were read from the socket.
    #[inline]
    pub(super) fn record_read(&mut self, bytes: &[u8]) {
        if self.close_reason_and_start.is_some() || self.half_close_phase_and_start.is_some() {
            self.last_read = Instant::now();
        }
        if self.sniffer.is_http_2() {
            if bytes.len() >= MIN_UPLOAD_READ {
                self.received_traffic.add_bytes(bytes.len());
            }
        } else if self.body_remainder == BodyRemainder::None {
            self.sniffer.record_read(bytes);
        } else if self.write_blocked_since.is_some() && !bytes.is_empty() {
            // Many clients read nothing until they have sent their whole request, so progress on the
            // request's body restarts the stall timer of a blocked write.
            let now = Instant::now();
            if self.drain_deadline.is_none_or(|deadline| now < deadline) {
                self.write_blocked_since = Some(now);
            }
        }
    }

    /// Records that `len` bytes of a response were written to the socket. This restarts the stall timer,
    /// and extends the time that a slow client may need to read them.
    pub(super) fn record_written(&mut self, len: usize, limits: &Limits) {
        let now = Instant::now();
        self.last_progress = now;
        self.sent_traffic.add_bytes(len);
        let read_time = SLOW_READ_TIME_PER_BYTE * len.try_into().unwrap_or(u32::MAX);
        // Only the data in the sockets' buffers can still be unread, so limit the estimate to one
        // stall timeout. If the kernel's send queue is long, add the time to read a full queue.
        let queued_len = if self.has_long_send_queue { LONG_SEND_QUEUE_LEN } else { 0 };
        let latest_end = now + limits.stall_timeout + SLOW_READ_TIME_PER_BYTE * queued_len;
        self.slow_client_finishes_reading_at =
            (self.slow_client_finishes_reading_at.max(now) + read_time).min(latest_end);
    }

    /// Returns the number of HTTP/2 streams that compete for the connection.
    pub(super) fn open_streams(&self) -> usize {
        self.in_flight_requests.max(self.unsent_responses)
    }
}
