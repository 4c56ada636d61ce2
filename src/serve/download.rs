//! A response's body, and the task of an HTTP/2 stream, which ends if the client stops reading.
//!
//! hyper does not poll a body while the client grants its stream no window, and the socket shows no
//! sign of that. So the body tells the task around it when it has handed data over.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Frame, SizeHint};
use tokio::time::Instant;

use super::activity::InFlight;
use crate::{Body, BodyError};

/// h2 takes a frame of any size at once, and a slow download would then show no progress.
const HTTP_2_PIECE: usize = 16 << 10;

#[derive(Clone, Copy)]
enum Turn {
    Server,
    Client,
}

#[derive(Default)]
struct Stream {
    /// Whose move it is, if that has changed during this poll.
    turn: Cell<Option<Turn>>,
    /// A CONNECT that succeeded, for the task that hyper is about to spawn for it.
    tunnel: Cell<Option<InFlight>>,
}

tokio::task_local! {
    static STREAM: Stream;
}

pub(super) struct Download {
    body: Body,
    /// Over HTTP/2, what is left of the latest frame.
    rest: Option<Bytes>,
    _in_flight: Option<InFlight>,
}

impl Download {
    pub(super) fn new(body: Body, is_http_2: bool, in_flight: InFlight) -> Self {
        Self { body, rest: is_http_2.then(Bytes::new), _in_flight: Some(in_flight) }
    }

    /// hyper drops the body of an HTTP/2 tunnel, which must still keep its connection from idling.
    pub(super) fn tunnel(in_flight: InFlight) -> Self {
        STREAM.with(|stream| stream.tunnel.set(Some(in_flight)));
        Self { body: Body::empty(), rest: None, _in_flight: None }
    }

    fn rest_len(&self) -> u64 {
        self.rest.as_ref().map_or(0, |rest| rest.len() as u64)
    }
}

impl http_body::Body for Download {
    type Data = Bytes;
    type Error = BodyError;

    #[inline]
    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let Self { body, rest, .. } = self.get_mut();
        let Some(rest) = rest else { return Pin::new(body).poll_frame(cx) };
        let mut polled = match rest.is_empty() {
            true => Pin::new(body).poll_frame(cx),
            false => Poll::Ready(Some(Ok(Frame::data(std::mem::take(rest))))),
        };
        if let Poll::Ready(Some(Ok(frame))) = &mut polled
            && let Some(data) = frame.data_mut().filter(|data| data.len() > HTTP_2_PIECE)
        {
            *rest = data.split_off(HTTP_2_PIECE);
        }
        let turn = if polled.is_ready() { Turn::Client } else { Turn::Server };
        STREAM.with(|stream| stream.turn.set(Some(turn)));
        polled
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        self.rest_len() == 0 && self.body.is_end_stream()
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        let exact = self.body.size_hint().exact();
        exact.map_or_else(SizeHint::new, |len| SizeHint::with_exact(len + self.rest_len()))
    }
}

/// Spawns the tasks of HTTP/2 streams on tokio.
#[derive(Clone, Debug)]
pub struct StreamExecutor {
    pub(super) stall_timeout: Duration,
}

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        let tunnel = STREAM.try_with(|stream| stream.tunnel.take()).ok().flatten();
        // Boxed, since each async wrapper would hold and move a copy of it.
        let watched = until_stalled(Box::pin(stream), self.stall_timeout, tunnel);
        tokio::spawn(STREAM.scope(Stream::default(), watched));
    }
}

/// Dropping the stream's future resets that stream alone.
async fn until_stalled(
    mut stream: impl Future<Output = ()> + Unpin,
    timeout: Duration,
    _tunnel: Option<InFlight>,
) {
    let mut timer = pin!(None::<tokio::time::Sleep>);
    poll_fn(|cx| {
        if Pin::new(&mut stream).poll(cx).is_ready() {
            return Poll::Ready(());
        }
        match (STREAM.with(|stream| stream.turn.take()), timer.as_mut().as_pin_mut()) {
            (Some(Turn::Client), Some(running)) => running.reset(Instant::now() + timeout),
            (Some(Turn::Client), None) => timer.set(Some(tokio::time::sleep(timeout))),
            (Some(Turn::Server), _) => timer.set(None),
            (None, _) => {}
        }
        let stalled = timer.as_mut().as_pin_mut().map_or(Poll::Pending, |timer| timer.poll(cx));
        stalled.map(|()| tracing::debug!("a client stopped reading a stream"))
    })
    .await
}
