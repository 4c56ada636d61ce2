//! Deals with a request's body that has not ended when its response begins.
//!
//! A handler may respond with a 401 without reading an upload, or with a 202 while a spawned task keeps reading it.
//! Over HTTP/1 the response's head must already say whether the connection closes, so [`decide_unread_body`] settles
//! that first.
//!
//! A background task then waits for the "reader", which is the user's code that holds the body. If the connection stays
//! open, the task also reads and discards whatever the reader leaves, so that the next request can be parsed.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{FusedFuture, OptionFuture};
use http::StatusCode;
use http_body::Body as _;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::limits::MAX_STALL_TIMEOUTS;
use super::shared::InFlightGuard;
use super::shared_body::{BodyStatus, SharedBody};
use super::state::BodyRemainder;

/// Reading and discarding up to this much of an unwanted body is cheaper than opening a new connection.
const MAX_DISCARDED_BODY_LEN: u64 = 64 << 10;
/// The time between the end of an HTTP/2 response and the reset that tells its client to stop sending.
/// Some clients discard a response that arrives together with a reset.
const RESET_DELAY: Duration = Duration::from_secs(1);
/// The minimum time for which the user's code is allowed to hold a request's body without reading it. This applies even
/// if the configured timeouts are shorter, because a task that the handler has just spawned needs some time to start
/// reading.
const MIN_UNREAD_BODY_GRACE: Duration = Duration::from_secs(1);

/// The facts from the headers that decide what happens to an unread body.
#[derive(Clone, Copy)]
pub(super) struct BodyHeaders {
    pub(super) expects_continue: bool,
    pub(super) has_length: bool,
    /// `true` if the HTTP/1 connection will close after this response even if the whole body is read, for example
    /// because of a `Connection: close` header.
    pub(super) closes_connection: bool,
}

/// Lets a response report its progress to the task that finishes the request's body.
pub(super) struct ResponseProgressSenders {
    /// Dropped when the response's body has ended.
    pub(super) body_ended: oneshot::Sender<()>,
    /// A message on this channel tells the task to drop the request's body, so that the HTTP/2 stream is reset. If no
    /// reset is needed, the sender is dropped when the response's last byte has been written.
    pub(super) stream_reset: oneshot::Sender<()>,
}

#[derive(Default)]
pub(super) struct UnreadBodyDecision {
    /// `true` if an HTTP/1 response must say `Connection: close`.
    pub(super) must_close: bool,
    /// `true` if the body is still to be read, and its client may be waiting for `100 Continue`.
    pub(super) needs_continue: bool,
    /// The channels to the task that was spawned to finish the request's body, or `None` if no task was needed.
    pub(super) signals: Option<ResponseProgressSenders>,
}

/// Decides what happens to the rest of a request's body, given its response's status. Spawns a task to
/// finish the body if one is needed.
pub(super) fn decide_unread_body(
    body: Arc<SharedBody>,
    headers: BodyHeaders,
    status: StatusCode,
) -> UnreadBodyDecision {
    let is_upgrade = status == StatusCode::SWITCHING_PROTOCOLS;
    if is_upgrade {
        // Further input belongs to the upgraded protocol, and must never be discarded.
        body.report_end(BodyRemainder::None);
    }
    let mut state = body.state();
    body.read_ahead(&mut state, MAX_DISCARDED_BODY_LEN, Waker::noop());
    let remaining_len = match &state.status {
        BodyStatus::Open(incoming) => incoming.size_hint().exact(),
        BodyStatus::Ended => return UnreadBodyDecision::default(),
        BodyStatus::Failed | BodyStatus::Stalled | BodyStatus::TakenByServer => {
            body.report_end(BodyRemainder::Abandoned { is_rest_expected: false });
            return UnreadBodyDecision { must_close: true, ..UnreadBodyDecision::default() };
        }
    };
    state.is_bidirectional = body.is_http_2 && !headers.has_length;
    let has_reader = state.has_reader();
    // The body is still wanted if the response is a success and the user's code still holds the body. The server does
    // not add `Connection: close` to such a response, because the client would then stop sending.
    let is_wanted = is_upgrade || has_reader && status.is_success();
    // If the client sent `Expect` and got no `100 Continue`, the server cannot know whether the body or the next
    // request will follow. So it must not count on receiving the body.
    let awaits_continue = headers.expects_continue && !state.has_received_data;
    let will_be_sent = !awaits_continue && status != StatusCode::REQUEST_TIMEOUT;
    let is_short = remaining_len.is_some_and(|len| len <= MAX_DISCARDED_BODY_LEN);
    let is_skipped = || will_be_sent && is_short && !body.connection.decide_to_close();
    let keeps_connection =
        body.is_http_2 || is_upgrade || !headers.closes_connection && (is_wanted || is_skipped());
    let drain_limit = body.connection.limits().drain_limit;
    let is_rest_expected = will_be_sent && remaining_len.is_none_or(|len| len <= drain_limit);
    drop(state);

    let must_close = !keeps_connection && !is_wanted;
    let needs_continue = is_wanted && headers.expects_continue;
    if !keeps_connection && !has_reader {
        body.report_end(BodyRemainder::Abandoned { is_rest_expected });
        body.close(&mut body.state(), BodyStatus::TakenByServer);
        return UnreadBodyDecision { must_close, needs_continue, signals: None };
    }
    let ((body_ended, on_body_end), (stream_reset, on_reset)) =
        (oneshot::channel(), oneshot::channel());
    let _in_flight = body.connection.new_in_flight_guard();
    let task = UnreadBodyTask { body, keeps_connection, is_rest_expected, _in_flight };
    tokio::spawn(task.run(on_body_end, on_reset));
    UnreadBodyDecision {
        must_close,
        needs_continue,
        signals: Some(ResponseProgressSenders { body_ended, stream_reset }),
    }
}

/// The task that finishes a request's body after the response has begun.
struct UnreadBodyTask {
    body: Arc<SharedBody>,
    keeps_connection: bool,
    /// `true` if the client can be expected to send the rest of the body, and the rest is within `drain_limit`.
    is_rest_expected: bool,
    _in_flight: InFlightGuard,
}

impl UnreadBodyTask {
    /// Waits until the user's code has finished with the request's body, and then reads and discards the rest.
    async fn run(self, on_response_end: oneshot::Receiver<()>, on_reset: oneshot::Receiver<()>) {
        let body = &self.body;
        let mut is_stopping = body.connection.server.is_stopping.subscribe();
        let on_shutdown =
            async move { drop(is_stopping.wait_for(|&is_stopping| is_stopping).await) };
        let mut on_shutdown = pin!(on_shutdown.fuse());
        let (mut on_response_end, mut on_reset) = (on_response_end.fuse(), on_reset.fuse());
        let mut shutdown_at = None;
        while let Some(deadline) = self.reader_deadline(shutdown_at) {
            // Buffer incoming data, so that the end of a short body is noticed even if the user's code never polls it.
            let read_ahead = poll_fn(|cx| {
                body.read_ahead(&mut body.state(), MAX_DISCARDED_BODY_LEN, cx.waker());
                Poll::Pending
            });
            let on_deadline = OptionFuture::from(deadline.map(sleep_until));
            tokio::select! {
                biased;
                reset = &mut on_reset => if reset.is_ok() {
                    return drop(self.take_from_reader());
                },
                _ = &mut on_response_end => {
                    let mut state = body.state();
                    (state.last_polled, state.is_bidirectional) = (Some(Instant::now()), false);
                    state.wake_reader();
                }
                () = read_ahead => {}
                () = body.state_changed.notified() => {}
                () = &mut on_shutdown => shutdown_at = Some(Instant::now()),
                Some(()) = on_deadline => {}
            }
        }
        // hyper might close the connection as soon as `incoming` is dropped. So keep `incoming` alive until
        // `report_end`, at the end of this function, has recorded whether part of the body is unread. The connection
        // needs that fact to close correctly.
        let mut incoming = self.take_from_reader();
        let stop_skipping = async {
            if body.is_http_2 {
                // Wait until the response is written. Dropping `incoming` then resets the stream.
                if !on_reset.is_terminated() {
                    let _ = on_reset.await;
                }
                sleep(RESET_DELAY).await;
            } else if !on_shutdown.is_terminated() {
                on_shutdown.await;
            }
        };
        let (mut has_ended, mut is_rest_expected) =
            (false, self.is_rest_expected && incoming.is_some());
        if let Some(incoming) = incoming.as_mut().filter(|_| self.keeps_connection) {
            tokio::select! {
                () = stop_skipping => {}
                reached_end = self.discard_rest(incoming) => (has_ended, is_rest_expected) = (reached_end, false),
            }
        }
        let abandoned = BodyRemainder::Abandoned { is_rest_expected };
        body.report_end(if has_ended { BodyRemainder::None } else { abandoned });
    }

    /// Says how long to keep waiting for the user's code that holds the request's body.
    ///
    /// `None` means stop: that code has finished with the body, or has left it unread for too long. `Some(None)` means
    /// wait with no deadline, because the response has not ended yet. `Some(Some(at))` means that the body must be
    /// polled again by `at`.
    fn reader_deadline(&self, shutdown_at: Option<Instant>) -> Option<Option<Instant>> {
        let mut state = self.body.state();
        if !state.has_reader() || !matches!(state.status, BodyStatus::Open(_)) {
            return None;
        }
        let limits = self.body.connection.limits();
        let usual_hold = limits.idle_timeout.max(limits.stall_timeout).max(MIN_UNREAD_BODY_GRACE);
        // During a shutdown, wait for only half of the shutdown timeout, so that the other half remains for closing the
        // connection.
        let shutdown_hold = (limits.shutdown_timeout / 2).max(MIN_UNREAD_BODY_GRACE);
        let deadline_after = |polled_at: Instant| {
            let usual = polled_at + usual_hold;
            shutdown_at.map_or(usual, |at| usual.min(at.max(polled_at) + shutdown_hold))
        };
        if state.last_polled.is_some_and(|polled_at| deadline_after(polled_at) <= Instant::now()) {
            // The deadline has passed. If the user's code is blocked waiting for data from the client, it keeps the
            // body, because the stall timeout already limits that wait. Wake that code, so that it must poll again to
            // show that it is still reading. If it was not waiting, return `None`.
            state.wake_reader().then_some(())?;
            state.last_polled = Some(Instant::now());
        }
        Some(state.last_polled.map(deadline_after))
    }

    /// Takes hyper's body away from the user's code. This first buffers the data that has already arrived, so that the
    /// user's code can still read that data.
    fn take_from_reader(&self) -> Option<Incoming> {
        let mut state = self.body.state();
        if state.has_reader() {
            self.body.read_ahead(&mut state, u64::MAX, Waker::noop());
        }
        self.body.close(&mut state, BodyStatus::TakenByServer)
    }

    /// Reads and discards the rest of the body. Gives up if the body is too long or arrives too slowly. Returns `true`
    /// if the whole body was read.
    async fn discard_rest(&self, incoming: &mut Incoming) -> bool {
        let (limits, start, mut skipped) = (self.body.connection.limits(), Instant::now(), 0);
        // Enforce a minimum upload rate here. The `defaults()` middleware enforces one too, but only on a body that is
        // read through it, and this body is read directly from hyper.
        let is_fast_enough = |skipped| {
            let stall_timeouts = start.elapsed().div_duration_f64(limits.stall_timeout);
            stall_timeouts
                <= f64::from(MAX_STALL_TIMEOUTS) * (1 + skipped / MAX_DISCARDED_BODY_LEN) as f64
        };
        while skipped <= limits.drain_limit.max(MAX_DISCARDED_BODY_LEN) && is_fast_enough(skipped) {
            match timeout(limits.stall_timeout, incoming.frame()).await {
                Ok(Some(Ok(frame))) => {
                    skipped += frame.data_ref().map_or(0, |data| data.len() as u64)
                }
                Ok(None) => return true,
                Ok(Some(Err(_))) | Err(_) => break,
            }
        }
        false
    }
}
