//! Runs a request whose method is not safe to its response, even if its client leaves.
//!
//! hyper cancels a request by dropping its future. [`Detachable`] moves the work to a task of its own
//! at that moment, so a request whose client stays costs no task.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};

use futures_util::FutureExt;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::task;

use super::activity::lock;
use super::inbox::{Inbox, Source};
use crate::message::AllowCancel;

/// Ties a request to its connection's task, which has the sender. That task waits until every receiver
/// is dropped, and if the server ends the task first, the requests that have a receiver are cancelled.
pub(super) type ConnectionHold = watch::Receiver<()>;

/// The reasons to cancel a request after all if its client leaves.
#[derive(Default)]
pub(super) struct CancelReasons {
    is_streaming: AtomicBool,
    /// Each call of a `Proxy` with this request or a copy: the calling task, and a guard that lives as long
    /// as the call.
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
    fn is_set(&self) -> bool {
        let is_own_call =
            |(caller, guard): &(_, Weak<()>)| *caller == task::try_id() && guard.strong_count() > 0;
        self.is_streaming.load(Ordering::Relaxed) || lock(&self.proxy_calls).iter().any(is_own_call)
    }
}

/// A request's future, which goes on in a new task if it is dropped after the whole request has arrived.
struct Detachable<F: Future + Send + 'static> {
    /// `None` once the future has completed or panicked.
    work: Option<Pin<Box<F>>>,
    body: Option<Arc<Inbox>>,
    cancellable: Arc<CancelReasons>,
    connection: ConnectionHold,
    /// The HTTP/2 connection's slots, until this request has one. Without one, it has not started.
    awaited_slots: Option<Arc<Semaphore>>,
    slot: Option<OwnedSemaphorePermit>,
}

/// Runs `work` once one of the connection's `stream_slots` is free, and keeps that slot until `work` ends.
///
/// h2 stops counting a stream when the client resets it, so its own limit would not bound the handlers.
pub(super) fn run_to_response<F: Future + Send + 'static>(
    work: F,
    body: Option<Arc<Inbox>>,
    cancellable: Arc<CancelReasons>,
    connection: ConnectionHold,
    stream_slots: Option<Arc<Semaphore>>,
) -> impl Future<Output = F::Output> + Send {
    // This is made outside the async block, since hyper may drop an HTTP/1 request before polling it.
    let (work, awaited_slots) = (Some(Box::pin(work)), stream_slots);
    let mut request = Detachable { work, body, cancellable, connection, awaited_slots, slot: None };
    async move {
        if let Some(slots) = request.awaited_slots.clone() {
            request.slot = slots.acquire_owned().await.ok();
            request.awaited_slots = None;
        }
        poll_fn(|cx| request.poll(cx)).await
    }
}

impl<F: Future + Send + 'static> Detachable<F> {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<F::Output> {
        // The future is taken out while it is polled, so that one which panics is never polled again.
        let Some(mut work) = self.work.take() else { return Poll::Pending };
        let polled = work.poll_unpin(cx);
        self.work = polled.is_pending().then_some(work);
        polled
    }
}

impl<F: Future + Send + 'static> Drop for Detachable<F> {
    fn drop(&mut self) {
        let Some(mut work) = self.work.take() else { return };
        if self.awaited_slots.is_some() || self.cancellable.is_set() {
            return;
        }
        if self.body.as_deref().is_some_and(|body| !has_arrived(body)) {
            return;
        }
        let Ok(runtime) = Handle::try_current() else { return };
        let (slot, cancellable) = (self.slot.take(), self.cancellable.clone());
        let mut connection = self.connection.clone();
        runtime.spawn(async move {
            let _slot = slot;
            // The request may yet reach a `Streaming` route or a proxy.
            let finished = poll_fn(move |cx| match work.poll_unpin(cx) {
                Poll::Pending if !cancellable.is_set() => Poll::Pending,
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

/// Takes what hyper has buffered of a body, for the handler to read later, and returns whether that
/// completes the body.
fn has_arrived(body: &Inbox) -> bool {
    let mut contents = body.contents();
    body.read_ahead(&mut contents, u64::MAX, Waker::noop());
    matches!(contents.source, Source::Ended)
}

/// The slots for an HTTP/2 connection's handlers, if `bytes` is a SETTINGS frame that limits streams.
///
/// hyper's builder does not show what `configure` has set, but a server's first frame states it (RFC 9113,
/// sections 3.4 and 6.5).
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
