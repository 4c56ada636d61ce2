//! Bodies that may never end by themselves, and so are ended when the server shuts down.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderMap, HeaderValue, StatusCode};
use http_body::{Body as _, Frame};
use tokio::time::{Instant, Sleep};

use crate::matcher::condition::media::Written;
use crate::message::Grpc;
use crate::{Body, BodyError, Rejection, Shutdown};

/// How long a stream of messages is waited for, in all, once shutdown has begun. One that has its
/// end at hand, as a unary call does, needs none of it, however slowly it is taken.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) enum Endless {
    /// Ends at once and cleanly: a client drops half an event, and connects again.
    Events,
    /// Aborted at once, as it has no such place to end at.
    Feed,
    /// Aborted when the patience runs out, so that nobody takes it for whole.
    Stream,
    /// A gRPC request, which is aborted then too, but not within a message.
    Request(Messages),
    /// Ends then with `UNAVAILABLE`, which asks the client to call again.
    Call(Messages),
}

impl Endless {
    pub(super) fn of_request(headers: &HeaderMap, is_streaming: bool) -> Option<Self> {
        (is_streaming && !headers.contains_key(CONTENT_LENGTH)).then(|| match Grpc::of(headers) {
            Some(Grpc::Plain) => Self::Request(Messages::default()),
            _ => Self::Stream,
        })
    }

    pub(super) fn of_answer(headers: &HeaderMap, is_streaming: bool) -> Option<Self> {
        if headers.contains_key(CONTENT_LENGTH) {
            return None;
        }
        let media_type = Written::content_type(headers);
        let is = |essence| media_type.as_ref().is_some_and(|sent| sent.is(essence));
        if is("text/event-stream") {
            Some(if headers.contains_key(CONTENT_ENCODING) { Self::Feed } else { Self::Events })
        } else if is("multipart/x-mixed-replace") {
            Some(Self::Feed)
        } else if Grpc::of(headers) == Some(Grpc::Plain) {
            Some(Self::Call(Messages::default()))
        } else {
            is_streaming.then_some(Self::Stream)
        }
    }
}

/// Leaves a body that is not `endless` as it is.
pub(super) fn until(shutdown: &Shutdown, endless: Option<Endless>, body: Body) -> Body {
    let Some(kind) = endless.filter(|_| !body.is_end_stream()) else { return body };
    let (shutdown, patience) = (shutdown.clone(), PATIENCE);
    Body::new(Ending { body, kind, shutdown, is_stopping: false, patience, timer: None })
}

struct Ending {
    body: Body,
    kind: Endless,
    shutdown: Shutdown,
    is_stopping: bool,
    patience: Duration,
    /// Runs while the body is waited for.
    timer: Option<Pin<Box<Sleep>>>,
}

type Next = Option<Result<Frame<Bytes>, BodyError>>;

impl Ending {
    /// A message that has begun is a download.
    fn is_in_message(&self) -> bool {
        matches!(&self.kind, Endless::Request(it) | Endless::Call(it) if it.prefix_seen > 0)
    }

    fn end(&mut self) -> Next {
        self.body = Body::empty();
        match std::mem::replace(&mut self.kind, Endless::Events) {
            Endless::Events => None,
            Endless::Feed | Endless::Stream | Endless::Request(_) => {
                let cause = "the server is shutting down";
                Some(Err(BodyError::new(Rejection::new(StatusCode::SERVICE_UNAVAILABLE, cause))))
            }
            Endless::Call(_) => {
                let mut trailers = HeaderMap::new();
                trailers.insert(Grpc::STATUS, HeaderValue::from_static("14"));
                trailers.insert("grpc-message", HeaderValue::from_static("shutting down"));
                Some(Ok(Frame::trailers(trailers)))
            }
        }
    }
}

impl http_body::Body for Ending {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Next> {
        let this = self.get_mut();
        this.is_stopping = this.is_stopping || this.shutdown.poll_unpin(cx).is_ready();
        let may_end = this.is_stopping && !this.is_in_message();
        if may_end && matches!(this.kind, Endless::Events | Endless::Feed) {
            return Poll::Ready(this.end());
        }
        let Poll::Ready(next) = Pin::new(&mut this.body).poll_frame(cx) else {
            if !may_end {
                return Poll::Pending;
            }
            if !this.patience.is_zero() {
                let start = || Box::pin(tokio::time::sleep(this.patience));
                ready!(this.timer.get_or_insert_with(start).poll_unpin(cx));
            }
            return Poll::Ready(this.end());
        };
        if let Some(timer) = this.timer.take() {
            this.patience = timer.deadline().saturating_duration_since(Instant::now());
        }
        match (&mut this.kind, &next) {
            (Endless::Request(messages) | Endless::Call(messages), Some(Ok(frame))) => {
                frame.data_ref().into_iter().for_each(|data| messages.pass(data));
            }
            // Ending the request's stream first has reset this one.
            (Endless::Call(_), Some(Err(_))) if may_end => return Poll::Ready(this.end()),
            _ => {}
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}

/// Where a gRPC stream stands. Each message has a flag and a length of four bytes before it.
#[derive(Default)]
pub(super) struct Messages {
    prefix_seen: u8,
    left: u32,
}

impl Messages {
    const PREFIX: u8 = 5;

    fn pass(&mut self, mut data: &[u8]) {
        while let Some(&byte) = data.first() {
            let mut taken = 1;
            if self.prefix_seen < Self::PREFIX {
                // The length pushes the flag out.
                (self.prefix_seen, self.left) =
                    (self.prefix_seen + 1, self.left << 8 | u32::from(byte));
            } else {
                taken = data.len().min(self.left as usize);
                self.left -= taken as u32;
            }
            if (self.prefix_seen, self.left) == (Self::PREFIX, 0) {
                self.prefix_seen = 0;
            }
            data = &data[taken..];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Messages;

    #[test]
    fn a_message_ends_in_the_same_place_however_the_stream_is_cut() {
        let stream = [&[1, 0, 0, 1, 2][..], &[9; 258], &[0; 5], &[0, 0, 0, 0, 1, 0]].concat();
        for size in 1..=stream.len() {
            let (mut messages, mut at) = (Messages::default(), 0);
            for piece in stream.chunks(size) {
                messages.pass(piece);
                at += piece.len();
                assert_eq!(messages.prefix_seen == 0, [263, 268, 274].contains(&at), "{size} {at}");
            }
        }
    }
}
