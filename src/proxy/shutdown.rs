//! Ends streaming bodies when the server shuts down. Server-sent events or a gRPC stream might never end by themselves,
//! and would otherwise delay the shutdown for the whole `shutdown_timeout`.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderMap, HeaderValue, StatusCode};
use http_body::{Body as _, Frame};
use tokio::time::{Instant, Sleep};

use crate::matcher::condition::media::RawMediaType;
use crate::message::GrpcVariant;
use crate::{Body, BodyError, Rejection, Shutdown};

/// Once shutdown has begun, the proxy waits at most this long in total for a stream's sender to send more data. Time
/// spent waiting for the receiver to read does not count. So if the sender has already sent the whole body, as in a
/// unary gRPC call, that body is always delivered.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

/// The kinds of body that might never end by themselves. The kind decides how the proxy ends the body at shutdown.
pub(super) enum StreamKind {
    /// Uncompressed server-sent events. At shutdown the body ends at once, without an error. That is safe even in the
    /// middle of an event, because a browser discards the partial event and reconnects.
    ServerSentEvents,
    /// Compressed server-sent events, or a `multipart/x-mixed-replace` response. At shutdown the body fails at once
    /// with an error. It cannot end normally, because these formats need a closing sequence, and the data would be
    /// malformed without it.
    AbortedAtOnce,
    /// Any other stream. After `SHUTDOWN_GRACE` the body fails with an error, so that the receiver does not mistake the
    /// data so far for the whole body.
    Other,
    /// The body of a gRPC request. After `SHUTDOWN_GRACE` it fails with an error, but never in the middle of a message.
    GrpcRequest(GrpcMessageProgress),
    /// The body of a gRPC response. After `SHUTDOWN_GRACE` it ends with the gRPC status `UNAVAILABLE`, which tells the
    /// client to retry the call.
    GrpcResponse(GrpcMessageProgress),
}

impl StreamKind {
    pub(super) fn of_request(headers: &HeaderMap, is_streaming: bool) -> Option<Self> {
        (is_streaming && !headers.contains_key(CONTENT_LENGTH)).then(|| {
            match GrpcVariant::from_content_type(headers) {
                Some(GrpcVariant::Plain) => Self::GrpcRequest(GrpcMessageProgress::default()),
                Some(GrpcVariant::Web) | None => Self::Other,
            }
        })
    }

    pub(super) fn of_response(headers: &HeaderMap, is_streaming: bool) -> Option<Self> {
        if headers.contains_key(CONTENT_LENGTH) {
            return None;
        }
        let media_type = RawMediaType::content_type(headers);
        let has_type = |essence| media_type.as_ref().is_some_and(|sent| sent.is(essence));
        if has_type("text/event-stream") {
            Some(if headers.contains_key(CONTENT_ENCODING) {
                Self::AbortedAtOnce
            } else {
                Self::ServerSentEvents
            })
        } else if has_type("multipart/x-mixed-replace") {
            Some(Self::AbortedAtOnce)
        } else if GrpcVariant::from_content_type(headers) == Some(GrpcVariant::Plain) {
            Some(Self::GrpcResponse(GrpcMessageProgress::default()))
        } else {
            is_streaming.then_some(Self::Other)
        }
    }
}

/// Wraps `body` so that it ends when the server shuts down. Returns `body` unchanged if `kind` is `None`.
pub(super) fn end_at_shutdown(body: Body, kind: Option<StreamKind>, shutdown: &Shutdown) -> Body {
    let Some(kind) = kind.filter(|_| !body.is_end_stream()) else { return body };
    let (shutdown, grace_left) = (Some(shutdown.clone()), SHUTDOWN_GRACE);
    Body::new(EndAtShutdown { body, kind, shutdown, grace_left, grace_timer: None })
}

struct EndAtShutdown {
    body: Body,
    kind: StreamKind,
    /// The server's shutdown signal, or `None` once shutdown has begun.
    shutdown: Option<Shutdown>,
    grace_left: Duration,
    /// A timer for the remaining `grace_left`. It runs only during shutdown, and only while the body has no data ready.
    grace_timer: Option<Pin<Box<Sleep>>>,
}

type NextFrame = Option<Result<Frame<Bytes>, BodyError>>;

impl EndAtShutdown {
    /// Drops the rest of the stream, and returns the frame or the error that ends it.
    fn end_now(&mut self) -> NextFrame {
        self.body = Body::empty();
        match std::mem::replace(&mut self.kind, StreamKind::ServerSentEvents) {
            StreamKind::ServerSentEvents => None,
            StreamKind::AbortedAtOnce | StreamKind::Other | StreamKind::GrpcRequest(_) => {
                let cause = "the server is shutting down";
                Some(Err(BodyError::new(Rejection::new(StatusCode::SERVICE_UNAVAILABLE, cause))))
            }
            StreamKind::GrpcResponse(_) => {
                let mut trailers = HeaderMap::new();
                trailers.insert(GrpcVariant::STATUS, HeaderValue::from_static("14"));
                trailers.insert("grpc-message", HeaderValue::from_static("shutting down"));
                Some(Ok(Frame::trailers(trailers)))
            }
        }
    }
}

impl http_body::Body for EndAtShutdown {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame> {
        let this = self.get_mut();
        this.shutdown.take_if(|shutdown| shutdown.poll_unpin(cx).is_ready());
        let is_shutting_down = this.shutdown.is_none();
        let is_grpc_response = matches!(this.kind, StreamKind::GrpcResponse(_));
        let position = match &mut this.kind {
            StreamKind::ServerSentEvents | StreamKind::AbortedAtOnce if is_shutting_down => {
                return Poll::Ready(this.end_now());
            }
            StreamKind::ServerSentEvents | StreamKind::AbortedAtOnce | StreamKind::Other => None,
            StreamKind::GrpcRequest(position) | StreamKind::GrpcResponse(position) => {
                Some(position)
            }
        };
        // Do not end a gRPC stream in the middle of a message. `SHUTDOWN_GRACE` does not apply until the current
        // message is complete, so only the server's shutdown timeout limits that wait.
        let may_end =
            is_shutting_down && position.as_ref().is_none_or(|at| at.prefix_bytes_seen == 0);
        let Poll::Ready(next) = Pin::new(&mut this.body).poll_frame(cx) else {
            if !may_end {
                return Poll::Pending;
            }
            if !this.grace_left.is_zero() {
                let start_timer = || Box::pin(tokio::time::sleep(this.grace_left));
                ready!(this.grace_timer.get_or_insert_with(start_timer).poll_unpin(cx));
            }
            return Poll::Ready(this.end_now());
        };
        if let Some(timer) = this.grace_timer.take() {
            this.grace_left = timer.deadline().saturating_duration_since(Instant::now());
        }
        match (&next, position) {
            (Some(Ok(frame)), Some(position)) => {
                position.advance(frame.data_ref().unwrap_or(&Bytes::new()))
            }
            // During shutdown, aborting the request's body makes the response's body fail too. Send the client
            // `UNAVAILABLE` in place of that error.
            (Some(Err(_)), _) if may_end && is_grpc_response => return Poll::Ready(this.end_now()),
            _ => {}
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}

/// Tracks the position within the current message of a gRPC stream. Each message begins with a prefix of
/// five bytes: a compression flag, and the message's length.
#[derive(Default)]
pub(super) struct GrpcMessageProgress {
    prefix_bytes_seen: u8,
    message_bytes_left: u32,
}

impl GrpcMessageProgress {
    const PREFIX_LEN: u8 = 5;

    fn advance(&mut self, mut data: &[u8]) {
        while let Some(&byte) = data.first() {
            let mut consumed = 1;
            if self.prefix_bytes_seen < Self::PREFIX_LEN {
                // The prefix is one flag byte followed by a four-byte length. Shift all five bytes into the `u32`. The
                // flag byte is shifted out at the top, which leaves just the length.
                self.message_bytes_left = self.message_bytes_left << 8 | u32::from(byte);
                self.prefix_bytes_seen += 1;
            } else {
                consumed = data.len().min(self.message_bytes_left as usize);
                self.message_bytes_left -= consumed as u32;
            }
            if self.prefix_bytes_seen == Self::PREFIX_LEN && self.message_bytes_left == 0 {
                self.prefix_bytes_seen = 0;
            }
            data = &data[consumed..];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::GrpcMessageProgress;

    #[test]
    fn a_message_ends_in_the_same_place_however_the_stream_is_cut() {
        let stream = [&[1, 0, 0, 1, 2][..], &[9; 258], &[0; 5], &[0, 0, 0, 0, 1, 0]].concat();
        for size in 1..=stream.len() {
            let (mut position, mut at) = (GrpcMessageProgress::default(), 0);
            for piece in stream.chunks(size) {
                position.advance(piece);
                at += piece.len();
                let is_at_end = [263, 268, 274].contains(&at);
                assert_eq!(position.prefix_bytes_seen == 0, is_at_end, "{size} {at}");
            }
        }
    }
}
