//! Runs a request whose method is not safe to its response, even if its client leaves.
//!
//! hyper cancels a request by dropping its future, which could stop a POST between charging a card and
//! recording the charge. [`Detachable`] moves the work to a task of its own at that moment, so a request
//! whose client stays costs no task.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};

use futures_util::FutureExt;
use futures_util::future::Either;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::task;

use super::shared::lock;
use super::shared_body::{BodyStatus, SharedBody};
use crate::message::AllowCancel;

/// Ties a request to its connection's task, which has the sender. That task waits until every receiver
/// is dropped. If the server ends the task first, the requests that have a receiver are cancelled.
pub(super) type ConnectionHold = watch::Receiver<()>;

/// Records why a request with an unsafe method may still be cancelled if its client leaves.
#[derive(Default)]
pub(super) struct CancelReasons {
    is_streaming: AtomicBool,
    /// One entry for each call of a `Proxy` with this request or a copy of it: the calling task, and a
    /// guard that lives as long as the call.
    proxy_calls: Mutex<Vec<(Option<task::Id>, Weak<()>)>>,
}

impl AllowCancel for CancelReasons {
    fn allow(&self) {
        self.is_streaming.store(true, Ordering::Relaxed);
    }

    fn allow_while_held(&self) -> Arc<()> {
        let guard = Arc::new(());
        lock(&self.proxy_calls).push((task::try_id(), Arc::downgrade(&guard)));
        guard
    }
}

impl CancelReasons {
    /// Returns `true` if the request may be cancelled. Call this from the task that polls the request.
    fn may_cancel(&self) -> bool {
        let is_own_call =
            |(caller, guard): &(_, Weak<()>)| *caller == task::try_id() && guard.strong_count() > 0;
        self.is_streaming.load(Ordering::Relaxed) || lock(&self.proxy_calls).iter().any(is_own_call)
    }
}

/// A request's future, which goes on in a new task if it is dropped after the whole request has arrived.
struct Detachable<F: Future + Send + 'static> {
    /// `None` once the future has completed or panicked.
    work: Option<Pin<Box<F>>>,
    body: Option<Arc<SharedBody>>,
    cancel_reasons: Arc<CancelReasons>,
    connection: ConnectionHold,
    stream_slot: Option<OwnedSemaphorePermit>,
}

/// Runs `work` to its end, even if the returned future is dropped.
///
/// Over HTTP/2, `work` first waits for one of the connection's `stream_slots`, and never starts if it is
/// dropped before that. h2 stops counting a stream when the client resets it, so without the slots a
/// client could pile up any number of handlers.
pub(super) fn run_to_response<F: Future + Send + 'static>(
    work: F,
    body: Option<Arc<SharedBody>>,
    cancel_reasons: Arc<CancelReasons>,
    connection: ConnectionHold,
    stream_slots: Option<Arc<Semaphore>>,
) -> impl Future<Output = F::Output> + Send {
    let work = Some(Box::pin(work));
    let start = |stream_slot| Detachable { work, body, cancel_reasons, connection, stream_slot };
    match stream_slots {
        Some(slots) => Either::Left(slots.acquire_owned().then(|slot| start(slot.ok()))),
        // Start at once, because hyper may drop an HTTP/1 request before it has polled it.
        None => Either::Right(start(None)),
    }
}

impl<F: Future + Send + 'static> Future for Detachable<F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        // Take the future out while it is polled, so that one which panics is never polled again.
        let Some(mut work) = self.work.take() else { return Poll::Pending };
        let polled = work.poll_unpin(cx);
        self.work = polled.is_pending().then_some(work);
        polled
    }
}

impl<F: Future + Send + 'static> Drop for Detachable<F> {
    fn drop(&mut self) {
        let Some(mut work) = self.work.take() else { return };
        if self.cancel_reasons.may_cancel() || !self.body.as_deref().is_none_or(has_fully_arrived) {
            return;
        }
        let Ok(runtime) = Handle::try_current() else { return };
        let (stream_slot, cancel_reasons) = (self.stream_slot.take(), self.cancel_reasons.clone());
        let mut connection = self.connection.clone();
        runtime.spawn(async move {
            let _stream_slot = stream_slot;
            // Check after each poll, because the request may yet reach a `Streaming` route or a proxy.
            let finished = poll_fn(move |cx| match work.poll_unpin(cx) {
                Poll::Pending if !cancel_reasons.may_cancel() => Poll::Pending,
                Poll::Pending | Poll::Ready(_) => Poll::Ready(()),
            });
            tokio::select! {
                biased;
                _ = connection.changed() => {}
                () = finished => {}
            }
        });
    }
}

/// Takes the part of a body that hyper has buffered, for the handler to read later. Returns `true` if
/// that completes the body.
fn has_fully_arrived(body: &SharedBody) -> bool {
    let mut state = body.state();
    body.read_ahead(&mut state, u64::MAX, Waker::noop());
    matches!(state.status, BodyStatus::Ended)
}

/// Makes the slots for an HTTP/2 connection's handlers, if `bytes` is a SETTINGS frame that limits streams.
///
/// hyper's builder does not show the limit that `configure` has set, but the server's first frame states
/// it (RFC 9113, sections 3.4 and 6.5).
pub(super) fn stream_slots(bytes: &[u8]) -> Option<Arc<Semaphore>> {
    const SETTINGS: u8 = 4;
    const MAX_CONCURRENT_STREAMS: [u8; 2] = [0, 3];

    let (&[0, high, low, SETTINGS, ..], rest) = bytes.split_first_chunk::<9>()? else {
        return None;
    };
    let mut settings = rest.get(..u16::from_be_bytes([high, low]).into())?.chunks_exact(6);
    let limit = settings.find_map(|setting| setting.strip_prefix(&MAX_CONCURRENT_STREAMS))?;
    let limit = u32::from_be_bytes(limit.try_into().ok()?) as usize;
    Some(Arc::new(Semaphore::new(limit.min(Semaphore::MAX_PERMITS))))
}
