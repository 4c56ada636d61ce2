//! A request's body as its handler reads it, which fails if the client stalls.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Frame, SizeHint};
use tokio::task::coop::unconstrained;
use tokio::time::{Sleep, sleep_until};
use tower::BoxError;

use super::inbox::{Inbox, Reader, Source};
use super::turns::{Direction, Turn};
use crate::message::BodyUsage;

pub(super) struct Upload {
    inbox: Arc<Inbox>,
    usage: BodyUsage,
    /// Only the time that the reader waits counts, not the time that it takes between reads.
    turn: Option<Turn>,
    // Boxed, since most bodies come with their head.
    timer: Option<Pin<Box<Sleep>>>,
}

impl Upload {
    pub(super) fn new(inbox: Arc<Inbox>, usage: BodyUsage) -> Self {
        Self { inbox, usage, turn: None, timer: None }
    }
}

impl http_body::Body for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Self { inbox, usage, turn, timer } = self.get_mut();
        let mut contents = inbox.contents();
        let polled = inbox.poll_frame(&mut contents, cx);
        if polled.is_ready() || usage.is_stream() || contents.is_dialogue && !usage.is_read_whole()
        {
            *turn = None;
            return polled;
        }
        let due = {
            let state = inbox.activity.state();
            let turn = turn.get_or_insert_with(|| state.turn(Direction::Up));
            state.stalls_at(Direction::Up, turn, inbox.activity.limits().stall)
        };
        let timer = timer.get_or_insert_with(|| Box::pin(sleep_until(due)));
        if timer.deadline() != due {
            timer.as_mut().reset(due);
        }
        // The reader's task may have used up tokio's budget on other things.
        ready!(pin!(unconstrained(timer.as_mut())).poll(cx));
        inbox.close(&mut contents, Source::Stalled);
        inbox.poll_frame(&mut contents, cx)
    }

    fn is_end_stream(&self) -> bool {
        self.inbox.contents().is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inbox.contents().size_hint()
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.inbox.contents().reader = Reader::Gone;
        self.inbox.changed.notify_one();
    }
}
