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

/// The minimum time that the server waits for an HTTP/2 client to reply to a GOAWAY, even when a shutdown or a new
/// client needs the connection to end quickly. One second covers a round trip on a slow network.
pub(super) const GOAWAY_REPLY_TIME: Duration = Duration::from_secs(1);
/// While a closing connection discards input, a client that has sent nothing for this long is
/// assumed to have finished sending.
const MAX_PAUSE_IN_WRITE: Duration = Duration::from_secs(5);
/// The time that the slowest supported client takes to read one byte. The server cannot see when a client has read the
/// data that was written to the socket, so it uses this rate to estimate that moment.
const SLOW_READ_TIME_PER_BYTE: Duration = Duration::from_millis(1);
/// On an HTTP/2 connection, a read of fewer bytes than this is assumed to hold only pings and window updates. Such a
/// read does not count as progress for the request bodies that are being received.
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
        /// `true` if the client will probably send the rest of the body, and the rest is no larger than `drain_limit`.
        /// The server then tolerates longer pauses in the input before it closes the socket.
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
    /// The latest time at which a request ended or the client accepted data from the server.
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
    /// The phase (`Draining` or `Lingering`) that the connection entered when the socket's writing side was shut down,
    /// and the time at which that happened. This is `None` until then.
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

    /// Returns the deadline of the current phase if the connection's timer is not running or would fire after that
    /// deadline. The caller must then set the timer. Otherwise returns `None`.
    ///
    /// A timer that would fire too early is left alone. Each request moves the deadline later, and resetting the timer
    /// every time would be slow. When the timer fires early, it is set to the current deadline.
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
            // A shutdown or a new client is waiting for this connection to end. `reading_ends()` moves later whenever
            // the client sends something. So `min` caps it with a time that does not depend on the input, or a client
            // could delay the close for ever.
            Phase::Closing if self.is_close_urgent() => reading_ends()
                .min(self.slow_client_finishes_reading_at.max(closing_at() + MAX_PAUSE_IN_WRITE)),
            Phase::Closing => closing_at() + stall_timeout,
            Phase::Draining => (half_closed_at().max(self.last_read)
                + self.max_drain_pause(limits))
            .min(half_closed_at() + limits.drain_timeout),
            // Over HTTP/2, `reading_ends()` moves later whenever the client sends something. Cap the total time, so
            // that a client cannot keep the connection open for ever.
            Phase::Lingering if self.sniffer.is_http_2() => {
                reading_ends().min(half_closed_at() + stall_timeout * MAX_STALL_TIMEOUTS)
            }
            Phase::Lingering => reading_ends(),
        })
    }

    /// Returns the time from which the header timeout counts. For the first request, it counts from when the connection
    /// was accepted. For a later request, it counts from the first byte of the head. If that byte arrived before the
    /// previous request had ended, it counts from the end of the previous request.
    fn header_timer_start(&self) -> Instant {
        let first_byte = self.sniffer.head_started_at.filter(|_| self.requests_begun > 0);
        first_byte.map_or(self.last_progress, |at| at.max(self.last_progress))
    }

    /// Returns the longest pause in the client's input that a closing connection waits through while it discards that
    /// input. This is normally a few seconds. It is the stall timeout if more of a request's body is expected and
    /// neither a shutdown nor a new client is waiting for the connection to end.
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
            // A shutdown or a new client is waiting, so do not wait for an HTTP/1 client at all. Most HTTP/1 clients do
            // not watch their idle connections. They would not notice that the server has closed its side, and so would
            // not close theirs.
            Some((CloseReason::SlotNeeded | CloseReason::Shutdown, since)) if is_http_1 => {
                return since;
            }
            _ if is_http_1 => return self.slow_client_finishes_reading_at,
            None | Some((CloseReason::Idle, _)) => return silent_since + limits.stall_timeout,
            Some((CloseReason::SlotNeeded | CloseReason::SlotReassigned, _)) => {
                self.slow_client_finishes_reading_at
            }
            Some((CloseReason::Shutdown, since)) => {
                // An HTTP/2 client might have read everything and still keep its socket open. If the server waited for
                // it until the shutdown timeout, the shutdown would return an error. So stop waiting when 90% of that
                // timeout has passed.
                let give_up_at = since + limits.shutdown_timeout * 9 / 10;
                // A client that is still reading keeps sending HTTP/2 window updates. So keep waiting past `give_up_at`
                // until the client has sent nothing for `pause_of_active_reader`. That pause is 5 s by default, and
                // shrinks with the shutdown timeout.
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

    /// Returns `true` if the connection is closing and it is now safe to call hyper's `graceful_shutdown`. Over HTTP/1,
    /// that is safe only when no request is in flight. If it were called earlier, hyper would drop a partly received
    /// head, or an upload that continues after its response.
    pub(super) fn may_ask_hyper_to_close(&self) -> bool {
        self.close_reason_and_start.is_some()
            && (self.sniffer.is_http_2() || self.phase() == Phase::Closing)
    }

    pub(super) fn is_closing_before_first_request(&self) -> bool {
        self.requests_begun == 0 && self.phase() == Phase::Closing
    }

    /// Returns the time at which the connection became idle. Returns `None` if the connection is in use or is already
    /// being closed urgently, so that the server does not choose it when making room for a new client.
    pub(super) fn idle_since(&self) -> Option<Instant> {
        let is_idle = match self.phase() {
            Phase::Idle | Phase::Closing | Phase::Lingering => true,
            // The client is probably about to send a request, which would be lost if the connection closed. Closing is
            // safe only over HTTP/2, where the GOAWAY frame tells the client to retry on another connection.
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

    /// Records that `len` bytes of a response were written to the socket. This restarts the stall timer. It also moves
    /// `slow_client_finishes_reading_at` later, by the time that a slow client needs to read `len` bytes.
    pub(super) fn record_written(&mut self, len: usize, limits: &Limits) {
        let now = Instant::now();
        self.last_progress = now;
        self.sent_traffic.add_bytes(len);
        let read_time = SLOW_READ_TIME_PER_BYTE * len.try_into().unwrap_or(u32::MAX);
        // Cap the estimate. However large the response is, only the part that fits in the sockets' buffers can still be
        // unread, and one stall timeout is allowed for reading that part. If the kernel's limit on unsent data was
        // raised, also allow the time to read that much data.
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
