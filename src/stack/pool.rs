//! Shares services that are not `Sync` between threads, by giving each thread its own copy.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Waker};

use thread_local::ThreadLocal;
use tower::{Service, ServiceExt};

use super::adapter::DynService;
use super::{BoxedFuture, BoxedService};
use crate::message::Request;

/// One service of a stack: a layer's service, or the handler at its end.
#[derive(Clone)]
pub(crate) struct StackPart {
    pub(crate) service: BoxedService,
    /// `true` for a handler, mount or fallback, which is not called if the router responds itself.
    pub(crate) is_leaf: bool,
}

/// The flags of a [`StackPart`] and its [`BoxedService`], which a request can read without a lock.
pub(super) struct ServiceFlags {
    pub(super) is_leaf: bool,
    pub(super) skips_poll_ready: bool,
}

/// A thread's copy of one service. The cell is empty until the first use, and while the copy is in use.
type CopyCell = Cell<Option<DynService>>;

/// A list of services, each with a copy for every thread that has used it. An index in the list is called a slot.
///
/// A copy is taken out of its cell to be polled, and is put back only once it has been called. So a router that calls
/// itself gets a second copy, and a copy that panics or is abandoned is dropped.
pub(crate) struct ServicePool {
    /// The services that copies are cloned from. They are never polled or called.
    originals: Box<[Mutex<DynService>]>,
    pub(super) flags: Box<[ServiceFlags]>,
    copies: ThreadLocal<Box<[CopyCell]>>,
}

impl ServicePool {
    pub(crate) fn new(parts: Vec<StackPart>) -> Self {
        let flags = |part: &StackPart| ServiceFlags {
            is_leaf: part.is_leaf,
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

/// A copy of a service that is about to be called.
///
/// Taking the copy is a step apart from calling it, because a function that holds a `Request` while it does other
/// work is compiled to move that request once more.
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
