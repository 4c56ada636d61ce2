//! Shares services that are not `Sync` between threads, by giving each thread its own copy.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Waker};

use thread_local::ThreadLocal;
use tower::{Service, ServiceExt};

use super::adapter::DynService;
use super::{BoxedFuture, BoxedService};
use crate::message::Request;

/// A service to put in a [`ServicePool`]: either the service that a layer has made, or the handler that the layers
/// wrap.
#[derive(Clone)]
pub(crate) struct PooledService {
    pub(crate) service: BoxedService,
    /// `true` for a handler, a mounted service or a fallback, and `false` for a layer's service. When the router sends
    /// its own response, such as a redirect, the layers run but the innermost service does not.
    pub(crate) is_innermost: bool,
}

/// The flags of a [`PooledService`] and its [`BoxedService`]. They are stored apart from the service, so that a request
/// can read them without locking the service's mutex.
pub(super) struct ServiceFlags {
    pub(super) is_innermost: bool,
    pub(super) skips_poll_ready: bool,
}

/// A thread's copy of one service. The cell is empty until the first use, and while the copy is in use.
type ServiceCloneCell = Cell<Option<DynService>>;

/// A list of services. Each thread that uses a service gets its own copy of it. A service's index in the list is called
/// its slot.
///
/// A thread takes its copy out of the pool before `poll_ready`, and puts it back only after `call`. If the service
/// calls the same router again in between, the nested call finds no copy in the pool and clones a new one. A copy that
/// panics, or is never called, is dropped and not reused.
pub(crate) struct ServicePool {
    /// The services that copies are cloned from. They are never polled or called.
    services_to_clone: Box<[Mutex<DynService>]>,
    pub(super) flags: Box<[ServiceFlags]>,
    clones_per_thread: ThreadLocal<Box<[ServiceCloneCell]>>,
}

impl ServicePool {
    pub(crate) fn new(parts: Vec<PooledService>) -> Self {
        let flags = |part: &PooledService| ServiceFlags {
            is_innermost: part.is_innermost,
            skips_poll_ready: part.service.skips_poll_ready,
        };
        Self {
            flags: parts.iter().map(flags).collect(),
            services_to_clone: parts
                .into_iter()
                .map(|part| Mutex::new(part.service.service))
                .collect(),
            clones_per_thread: ThreadLocal::new(),
        }
    }

    #[inline]
    fn this_threads_cell(&self, slot: usize) -> &ServiceCloneCell {
        &self.clones_per_thread.get().map_or_else(|| self.create_cells(), Box::as_ref)[slot]
    }

    #[cold]
    fn create_cells(&self) -> &[ServiceCloneCell] {
        self.clones_per_thread
            .get_or(|| self.services_to_clone.iter().map(|_| Cell::new(None)).collect())
    }

    #[cold]
    pub(super) fn clone_original(&self, slot: usize) -> DynService {
        self.services_to_clone[slot].lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Takes this thread's copy of a service, or makes one.
    #[inline]
    pub(super) fn take_copy(&self, slot: usize) -> DynService {
        self.this_threads_cell(slot).take().unwrap_or_else(|| self.clone_original(slot))
    }

    /// Calls this thread's copy of a service. If the copy is not ready, the returned future waits until it is ready and
    /// then calls it.
    #[inline(always)]
    pub(crate) fn call(&self, slot: usize, request: Request) -> BoxedFuture {
        let mut copy = self.take_copy(slot);
        let cx = &mut Context::from_waker(Waker::noop());
        let is_ready = self.flags[slot].skips_poll_ready || copy.poll_ready(cx).is_ready();
        self.call_polled_service(slot, copy, is_ready, request)
    }

    /// Like [`call`](Self::call), for a copy that the caller has already taken and polled.
    #[inline(always)]
    pub(super) fn call_polled_service(
        &self,
        slot: usize,
        mut copy: DynService,
        is_ready: bool,
        request: Request,
    ) -> BoxedFuture {
        if !is_ready {
            return Box::pin(copy.oneshot(request));
        }
        let future = copy.call(request);
        self.this_threads_cell(slot).set(Some(copy));
        future
    }
}
