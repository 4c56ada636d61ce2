//! A response's body, which reports its progress.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Frame, SizeHint};

use super::activity::InFlight;
use super::stream::{self, Turn};
use crate::{Body, BodyError};

/// h2 takes a frame of any size at once, and a slow download would then show no progress.
const HTTP_2_PIECE: usize = 16 << 10;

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
        stream::note_tunnel(in_flight);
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
        stream::note_turn(if polled.is_ready() { Turn::Client } else { Turn::Server });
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
