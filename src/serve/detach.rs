//! Lets the handler of a POST, or of another unsafe method, run to completion even if its client disconnects.
//!
//! hyper cancels a request by dropping its future, which could stop a POST between charging a card and recording the
//! charge. When [`SpawnOnDrop`] is dropped, it spawns a task that finishes the handler. No task is spawned for a
//! request whose client stays connected.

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

/// A running request holds this guard to keep its connection's task from ending. The guard is the receiver of a
/// channel. The connection's task owns the sender, and waits until every receiver has been dropped.
///
/// The server can still abort the connection's task, for example at the shutdown timeout. That closes the channel,
/// which cancels the requests that hold a guard.
pub(super) type ConnectionTaskGuard = watch::Receiver<()>;

/// Records whether the server is allowed to cancel a request when its client disconnects. A request with an unsafe
/// method, such as POST, normally keeps running. It can be cancelled only if it has matched a `Streaming` route, or
/// while a `Proxy` is forwarding it.
#[derive(Default)]
pub(super) struct CancelPermissions {
    is_streaming: AtomicBool,
    /// One entry for each time that a `Proxy` was called with this request or a copy of it. An entry has the id of the
    /// calling task, and a weak reference that is alive until the proxy call ends.
    proxy_calls: Mutex<Vec<(Option<task::Id>, Weak<()>)>>,
}

impl AllowCancel for CancelPermissions {
    fn allow(&self) {
        self.is_streaming.store(true, Ordering::Relaxed);
    }

    fn allow_while_held(&self) -> Arc<()> {
        let guard = Arc::new(());
        lock(&self.proxy_calls).push((task::try_id(), Arc::downgrade(&guard)));
        guard
    }
}

impl CancelPermissions {
    /// Returns `true` if the request may be cancelled. Call this from the task that polls the request.
    fn may_cancel(&self) -> bool {
        let is_own_call =
            |(caller, guard): &(_, Weak<()>)| *caller == task::try_id() && guard.strong_count() > 0;
        self.is_streaming.load(Ordering::Relaxed) || lock(&self.proxy_calls).iter().any(is_own_call)
    }
}

/// Wraps the future that handles a request. If the wrapper is dropped after the whole request has arrived, it spawns
/// the future on a new task, so that the handler is not cancelled.
struct SpawnOnDrop<F: Future + Send + 'static> {
    /// The future that handles the request, or `None` once it has completed or panicked.
    handler_future: Option<Pin<Box<F>>>,
    body: Option<Arc<SharedBody>>,
    cancel_permissions: Arc<CancelPermissions>,
    connection_guard: ConnectionTaskGuard,
    stream_slot: Option<OwnedSemaphorePermit>,
}

/// Runs `work`, the future that handles a request. Once the whole request has arrived, `work` normally runs to its end
/// even if the returned future is dropped.
///
/// Over HTTP/2, `work` starts only after it gets a permit from `stream_slots`. If the client disconnects before then,
/// `work` never starts. The permits limit how many handlers run at once. h2's limit on concurrent streams cannot do
/// that, because a stream stops counting when the client resets it, while its handler keeps running.
pub(super) fn run_to_response<F: Future + Send + 'static>(
    work: F,
    body: Option<Arc<SharedBody>>,
    cancel_permissions: Arc<CancelPermissions>,
    connection: ConnectionTaskGuard,
    stream_slots: Option<Arc<Semaphore>>,
) -> impl Future<Output = F::Output> + Send {
    let work = Some(Box::pin(work));
    let start = |stream_slot| SpawnOnDrop {
        handler_future: work,
        body,
        cancel_permissions,
        connection_guard: connection,
        stream_slot,
    };
    match stream_slots {
        Some(slots) => Either::Left(slots.acquire_owned().then(|slot| start(slot.ok()))),
        // Wrap the future in `SpawnOnDrop` now and not at the first poll, because hyper may drop an HTTP/1 request
        // without ever polling it.
        None => Either::Right(start(None)),
    }
}

impl<F: Future + Send + 'static> Future for SpawnOnDrop<F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        // Take the future out of `self` while polling it. If it panics, it is not put back, and so is never polled
        // again.
        let Some(mut work) = self.handler_future.take() else { return Poll::Pending };
        let polled = work.poll_unpin(cx);
        self.handler_future = polled.is_pending().then_some(work);
        polled
    }
}

impl<F: Future + Send + 'static> Drop for SpawnOnDrop<F> {
    fn drop(&mut self) {
        let Some(mut work) = self.handler_future.take() else { return };
        if self.cancel_permissions.may_cancel()
            || !self.body.as_deref().is_none_or(has_fully_arrived)
        {
            return;
        }
        let Ok(runtime) = Handle::try_current() else { return };
        let (stream_slot, cancel_permissions) =
            (self.stream_slot.take(), self.cancel_permissions.clone());
        let mut connection = self.connection_guard.clone();
        runtime.spawn(async move {
            let _stream_slot = stream_slot;
            // The client has already disconnected. The request might still go on to reach a `Streaming` route or a
            // proxy, and must then be cancelled. So check `may_cancel` again after each poll.
            let finished = poll_fn(move |cx| match work.poll_unpin(cx) {
                Poll::Pending if !cancel_permissions.may_cancel() => Poll::Pending,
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

/// Returns `true` if the client has sent the whole request body. To find out, this moves the data that hyper has
/// buffered into `body`, where the handler can still read it.
fn has_fully_arrived(body: &SharedBody) -> bool {
    let mut state = body.state();
    body.read_ahead(&mut state, u64::MAX, Waker::noop());
    matches!(state.status, BodyStatus::Ended)
}

/// Returns a semaphore with one permit for each concurrent stream that the server allows, if `bytes` is an HTTP/2
/// SETTINGS frame that states such a limit.
///
/// The user can change the limit through `Serve::configure`, and hyper's builder has no getter for it. So it is read
/// from the first frame that the server writes (RFC 9113, sections 3.4 and 6.5).
pub(super) fn stream_slots_from_settings_frame(bytes: &[u8]) -> Option<Arc<Semaphore>> {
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
