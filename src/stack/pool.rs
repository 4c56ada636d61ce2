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

/// The flags of a [`PooledService`] and its [`BoxedService`], which a request can read without a lock.
pub(super) struct ServiceFlags {
    pub(super) is_innermost: bool,
    pub(super) skips_poll_ready: bool,
}

/// A thread's copy of one service. The cell is empty until the first use, and while the copy is in use.
type CopyCell = Cell<Option<DynService>>;

/// A list of services, each with a copy for every thread that has used it. An index in the list is called a slot.
///
/// A thread takes its copy out of the pool before `poll_ready`, and puts it back only after `call`. If a router calls
/// itself in between, the nested call finds no copy and clones a new one. A copy that panics, or is never called, is
/// dropped and not reused.
pub(crate) struct ServicePool {
    /// The services that copies are cloned from. They are never polled or called.
    originals: Box<[Mutex<DynService>]>,
    pub(super) flags: Box<[ServiceFlags]>,
    copies: ThreadLocal<Box<[CopyCell]>>,
}

impl ServicePool {
    pub(crate) fn new(parts: Vec<PooledService>) -> Self {
        let flags = |part: &PooledService| ServiceFlags {
            is_innermost: part.is_innermost,
            skips_poll_ready: part.service.skips_poll_ready,
        };
        Self {
            flags: parts.iter().map(flags).collect(),
            originals: parts.into_iter().map(|part| Mutex::new(part.service.service)).collect(),
            copies: ThreadLocal::new(),
        }
    }

    #[inline]
    fn cell(&self, slot: usize) -> &CopyCell {
        &self.copies.get().map_or_else(|| self.create_cells(), Box::as_ref)[slot]
    }

    #[cold]
    fn create_cells(&self) -> &[CopyCell] {
        self.copies.get_or(|| self.originals.iter().map(|_| Cell::new(None)).collect())
    }

    #[cold]
    pub(super) fn clone_original(&self, slot: usize) -> DynService {
        self.originals[slot].lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Takes this thread's copy of a service, or makes one.
    #[inline]
    pub(super) fn take_copy(&self, slot: usize) -> DynService {
        self.cell(slot).take().unwrap_or_else(|| self.clone_original(slot))
    }

    /// Takes this thread's copy of a service, and polls it once to learn whether it can be called at once.
    #[inline(always)]
    pub(crate) fn check_out(&self, slot: usize) -> CheckedOutService<'_> {
        let cell = self.cell(slot);
        let mut copy = cell.take().unwrap_or_else(|| self.clone_original(slot));
        let cx = &mut Context::from_waker(Waker::noop());
        let is_ready = self.flags[slot].skips_poll_ready || copy.poll_ready(cx).is_ready();
        CheckedOutService { cell, copy, is_ready }
    }

    /// Like [`check_out`](Self::check_out), for a copy that the caller has already taken and polled.
    #[inline]
    pub(super) fn check_out_polled(
        &self,
        slot: usize,
        copy: DynService,
        is_ready: bool,
    ) -> CheckedOutService<'_> {
        CheckedOutService { cell: self.cell(slot), copy, is_ready }
    }
}

/// A thread's copy of a service, taken out of the pool and about to be called.
///
/// Taking the copy and calling it are separate steps for speed. If one function took the `Request` by value and did
/// both, the compiler would emit an extra memcpy of the request.
pub(crate) struct CheckedOutService<'a> {
    /// The cell that the copy returns to after the call.
    cell: &'a CopyCell,
    copy: DynService,
    is_ready: bool,
}

impl CheckedOutService<'_> {
    /// Calls the service now if it is ready. Otherwise the returned future waits for it, and then calls it.
    #[inline(always)]
    pub(crate) fn call(mut self, request: Request) -> BoxedFuture {
        if !self.is_ready {
            return call_when_ready(self.copy, request);
        }
        let future = self.copy.call(request);
        self.cell.set(Some(self.copy));
        future
    }
}

#[cold]
fn call_when_ready(copy: DynService, request: Request) -> BoxedFuture {
    Box::pin(copy.oneshot(request))
}
