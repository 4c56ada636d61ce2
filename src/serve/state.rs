//! Decides when a connection times out.
//!
//! The socket and the requests record what happens in a [`ConnectionState`]. `phase` derives one
//! [`Phase`] from those records, and `deadline` gives the time at which that phase must have ended.
//! `docs/design.md` has both functions as a table.

use std::time::Duration;

use tokio::time::Instant;

use super::limits::{Limits, MAX_STALL_TIMEOUTS};
use super::sniffer::InputSniffer;
use super::stream_stalls::Traffic;

/// The least time that an HTTP/2 client gets to reply to a GOAWAY, while a shutdown or another client
/// waits for its connection to end. One second covers a round trip on a slow network.
pub(super) const GOAWAY_REPLY_TIME: Duration = Duration::from_secs(1);
/// A client that has sent nothing for this long is assumed not to be in the middle of a write.
const MAX_PAUSE_IN_WRITE: Duration = Duration::from_secs(5);
/// The time that the slowest supported client takes to read a byte. The server cannot see when written
/// data leaves the sockets' buffers, so it estimates that from this rate.
const SLOW_READ_TIME_PER_BYTE: Duration = Duration::from_millis(1);
/// An HTTP/2 read of fewer bytes is assumed to hold only pings and window updates, and so does not count
/// as progress of the uploads.
const MIN_UPLOAD_READ: usize = 256;

/// The stage that a connection is in. Each has its own deadline.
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
    /// The server is full, and another client waits for this connection's slot.
    SlotNeeded,
    /// Another client has been given this connection's slot, and this one holds an overflow slot.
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
        /// `true` if a well-behaved client is still sending the rest, and it fits the drain limit.
        is_expected: bool,
    },
}

pub(super) struct ConnectionState {
    pub(super) requests_begun: u64,
    pub(super) in_flight: usize,
    /// The number of HTTP/2 responses that h2 has not yet written in full.
    pub(super) unsent_responses: usize,
    pub(super) body_remainder: BodyRemainder,
    /// The time until which the client may go on sending an abandoned body.
    pub(super) drain_deadline: Option<Instant>,
    pub(super) sniffer: InputSniffer,
    pub(super) write_blocked_since: Option<Instant>,
    /// When a request last ended, or the client last accepted data that the server had to send.
    pub(super) last_progress: Instant,
    /// The traffic in each direction, for the stall timers of HTTP/2 streams.
    pub(super) received: Traffic,
    pub(super) sent: Traffic,
    /// `true` if the kernel may hold much unsent data for this client. See `send_queue.rs`.
    pub(super) has_long_send_queue: bool,
    /// When a slow client would finish reading all that has been written.
    slow_read_end: Instant,
    /// Why and when the server began to close the connection.
    closing: Option<(CloseReason, Instant)>,
    /// When the client last sent anything. Kept up to date only while the connection is closing.
    last_read: Instant,
    /// Once the writing side is shut down: `Draining` or `Lingering`, and when that began.
    pub(super) half_closed: Option<(Phase, Instant)>,
    /// When the connection's timer will wake its task, or `None` if the timer is not running.
    pub(super) timer_set_for: Option<Instant>,
}

impl ConnectionState {
    pub(super) fn new(accepted_at: Instant) -> Self {
        Self {
            requests_begun: 0,
            in_flight: 0,
            unsent_responses: 0,
            body_remainder: BodyRemainder::None,
            drain_deadline: None,
            sniffer: InputSniffer::default(),
            write_blocked_since: None,
            last_progress: accepted_at,
            received: Traffic::new(accepted_at),
            sent: Traffic::new(accepted_at),
            has_long_send_queue: false,
            slow_read_end: accepted_at,
            closing: None,
            last_read: accepted_at,
            half_closed: None,
            timer_set_for: None,
        }
    }

    pub(super) fn phase(&self) -> Phase {
        match self.half_closed {
            Some((phase, _)) => phase,
            None if self.write_blocked_since.is_some() => Phase::Sending,
            None if self.in_flight > 0 => Phase::Busy,
            None if self.unsent_responses > 0 => Phase::Sending,
            None if self.sniffer.head_started_at.is_some() => Phase::AwaitingHead,
            None if self.closing.is_some() => Phase::Closing,
            None if self.requests_begun == 0 => Phase::AwaitingHead,
            None => Phase::Idle,
        }
    }

    /// Returns the current phase's deadline, if the connection's timer would not wake its task by then.
    ///
    /// Each request moves the deadline later. The timer is then left to fire early, and is set again only
    /// at that point, so that most requests do not touch it.
    pub(super) fn deadline_before_timer(&self, limits: &Limits) -> Option<Instant> {
        let deadline = self.deadline(self.phase(), limits)?;
        self.timer_set_for.is_none_or(|wakes_at| deadline < wakes_at).then_some(deadline)
    }

    /// Returns the time at which the connection times out if it is still in `phase`.
    fn deadline(&self, phase: Phase, limits: &Limits) -> Option<Instant> {
        let (progress_at, stall_timeout) = (self.last_progress, limits.stall_timeout);
        let closing_at = self.closing.map_or(progress_at, |(_, since)| since.max(progress_at));
        let half_closed_at = self.half_closed.map_or(closing_at, |(_, since)| since);
        let reading_ends = || self.reading_deadline(closing_at.max(self.last_read), limits);
        Some(match phase {
            Phase::AwaitingHead => self.header_timer_start() + limits.header_timeout,
            Phase::Busy => return None,
            Phase::Sending => self.write_blocked_since.unwrap_or(progress_at) + stall_timeout,
            Phase::Idle => progress_at + limits.idle_timeout,
            // The second bound keeps a client from delaying an urgent close by sending without end.
            Phase::Closing if self.is_close_urgent() => {
                reading_ends().min(self.slow_read_end.max(closing_at + MAX_PAUSE_IN_WRITE))
            }
            Phase::Closing => closing_at + stall_timeout,
            Phase::Draining => (half_closed_at.max(self.last_read) + self.max_drain_pause(limits))
                .min(half_closed_at + limits.drain_timeout),
            Phase::Lingering => {
                reading_ends().min(half_closed_at + stall_timeout * MAX_STALL_TIMEOUTS)
            }
        })
    }

    /// Returns when the header timeout began. For the first request, that is when the connection was
    /// accepted. For a later one, it is the head's first byte, or the end of the previous request if the
    /// head was pipelined behind it.
    fn header_timer_start(&self) -> Instant {
        let first_byte = self.sniffer.head_started_at.filter(|_| self.requests_begun > 0);
        first_byte.map_or(self.last_progress, |at| at.max(self.last_progress))
    }

    /// Returns how long a client may be silent while the server drains its input. A client that is
    /// expected to send more of a body gets the stall timeout, unless the close is urgent.
    fn max_drain_pause(&self, limits: &Limits) -> Duration {
        let is_expected = self.body_remainder == BodyRemainder::Abandoned { is_expected: true };
        let is_patient = is_expected && !self.is_close_urgent();
        if is_patient { limits.stall_timeout.max(MAX_PAUSE_IN_WRITE) } else { MAX_PAUSE_IN_WRITE }
    }

    /// Returns when to stop waiting for the client of a closing connection to finish reading.
    ///
    /// A client that has paused in its reading looks the same as one that has read everything and keeps
    /// its socket open. So the wait depends on how much was written, and on who waits for the close.
    fn reading_deadline(&self, silent_since: Instant, limits: &Limits) -> Instant {
        let is_http_1 = !self.sniffer.is_http_2();
        let deadline = match self.closing {
            // Few HTTP/1 clients watch an idle socket, so waiting for one to close it would be in vain.
            Some((CloseReason::SlotNeeded | CloseReason::Shutdown, since)) if is_http_1 => {
                return since;
            }
            _ if is_http_1 => return self.slow_read_end,
            None | Some((CloseReason::Idle, _)) => return silent_since + limits.stall_timeout,
            Some((CloseReason::SlotNeeded | CloseReason::SlotReassigned, _)) => self.slow_read_end,
            Some((CloseReason::Shutdown, since)) => {
                // Give up on a silent client shortly before the shutdown's deadline. The client has
                // probably read everything, and must not make the shutdown fail.
                let give_up_at = since + limits.shutdown_timeout * 9 / 10;
                // A client that is still reading sends window updates, so it counts as silent only
                // after a pause. A sixth of the default timeout is `MAX_PAUSE_IN_WRITE`. The pause
                // scales so that it also fits into a short timeout.
                let pause_of_active_reader = limits.shutdown_timeout / 6;
                self.slow_read_end.min(give_up_at.max(silent_since + pause_of_active_reader))
            }
        };
        deadline.max(silent_since + GOAWAY_REPLY_TIME)
    }

    pub(super) fn client_may_be_reading(&self) -> bool {
        Instant::now() < self.slow_read_end
    }

    /// Returns `true` if a shutdown or another client is waiting for this connection to end.
    fn is_close_urgent(&self) -> bool {
        self.close_reason().is_some_and(|reason| reason != CloseReason::Idle)
    }

    pub(super) fn close_reason(&self) -> Option<CloseReason> {
        self.closing.map(|(reason, _)| reason)
    }

    pub(super) fn start_closing(&mut self, reason: CloseReason) {
        self.closing = Some((reason, Instant::now()));
    }

    /// Records that nobody waits for this connection any more, so the longer timeouts apply again.
    pub(super) fn end_urgency(&mut self) {
        self.closing = self.closing.map(|(_, since)| (CloseReason::Idle, since));
    }

    /// Returns `true` if the connection is closing and hyper can be told so now. Over HTTP/1 that must
    /// wait until nothing is in flight, because hyper would drop a partly received head, or an upload
    /// that outlasts its response.
    pub(super) fn may_ask_hyper_to_close(&self) -> bool {
        self.closing.is_some() && (self.sniffer.is_http_2() || self.phase() == Phase::Closing)
    }

    pub(super) fn is_closing_before_first_request(&self) -> bool {
        self.requests_begun == 0 && self.phase() == Phase::Closing
    }

    /// Returns when the connection became idle, or `None` if it cannot be closed to free its slot.
    pub(super) fn idle_since(&self) -> Option<Instant> {
        let is_idle = match self.phase() {
            Phase::Idle | Phase::Closing | Phase::Lingering => true,
            // Only HTTP/2 can tell a client to retry its first request on another connection.
            Phase::AwaitingHead => self.sniffer.is_http_2(),
            Phase::Busy | Phase::Sending | Phase::Draining => false,
        };
        (is_idle && !self.is_close_urgent()).then_some(self.last_progress)
    }

    /// Returns the phase that follows the shutdown of the writing side. Returns `None` if the client
    /// will send nothing more, so that the socket can be closed without causing a TCP reset.
    pub(super) fn phase_after_half_close(&self, had_input: bool, is_clean: bool) -> Option<Phase> {
        let is_sending =
            self.body_remainder != BodyRemainder::None || self.sniffer.head_started_at.is_some();
        if self.sniffer.is_http_2() {
            Some(if is_clean { Phase::Lingering } else { Phase::Draining })
        } else if had_input || is_sending {
            Some(Phase::Draining)
        } else {
            // The client may send its next request before it has read the whole response.
            self.client_may_be_reading().then_some(Phase::Lingering)
        }
    }

    /// Records that `bytes` were read from the socket.
    #[inline]
    pub(super) fn record_read(&mut self, bytes: &[u8]) {
        if self.closing.is_some() || self.half_closed.is_some() {
            self.last_read = Instant::now();
        }
        if self.sniffer.is_http_2() {
            if bytes.len() >= MIN_UPLOAD_READ {
                self.received.add_bytes(bytes.len());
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
        self.sent.add_bytes(len);
        let read_time = SLOW_READ_TIME_PER_BYTE * len.try_into().unwrap_or(u32::MAX);
        let stall_timeouts = if self.has_long_send_queue { MAX_STALL_TIMEOUTS } else { 1 };
        let latest_end = now + limits.stall_timeout * stall_timeouts;
        self.slow_read_end = (self.slow_read_end.max(now) + read_time).min(latest_end);
    }

    /// Returns the number of HTTP/2 streams that compete for the connection.
    pub(super) fn open_streams(&self) -> usize {
        self.in_flight.max(self.unsent_responses)
    }
}
