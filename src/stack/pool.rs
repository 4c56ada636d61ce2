//! Services that are not `Sync`, shared between threads with no lock on the usual path.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Waker};

use thread_local::ThreadLocal;
use tower::{Service, ServiceExt};

use super::adapter::Erased;
use super::{BoxedFuture, BoxedService};
use crate::message::Request;

#[derive(Clone)]
pub(crate) struct StackPart {
    pub(crate) service: BoxedService,
    /// A handler, mount or fallback, which the router's own answers must not reach.
    pub(crate) is_leaf: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Traits {
    pub(super) is_leaf: bool,
    pub(super) skips_poll_ready: bool,
}

type Copies = Box<[Cell<Option<Erased>>]>;

/// Originals that are never called, and a copy of each for every thread that has needed it.
///
/// A copy is taken out to be asked whether it is ready, and comes back only once it has been called.
/// So a router that calls itself gets a second one, and one that panics or is abandoned is dropped.
pub(crate) struct ServicePool {
    originals: Box<[Mutex<Erased>]>,
    pub(super) traits: Box<[Traits]>,
    copies: ThreadLocal<Copies>,
}

impl ServicePool {
    pub(crate) fn new(parts: Vec<StackPart>) -> Self {
        let traits = |it: &StackPart| Traits {
            is_leaf: it.is_leaf,
            skips_poll_ready: it.service.skips_poll_ready,
        };
        Self {
            traits: parts.iter().map(traits).collect(),
            originals: parts.into_iter().map(|it| Mutex::new(it.service.service)).collect(),
            copies: ThreadLocal::new(),
        }
    }

    #[inline]
    fn home(&self, slot: usize) -> &Cell<Option<Erased>> {
        &self.copies.get().unwrap_or_else(|| self.first_use())[slot]
    }

    #[cold]
    fn first_use(&self) -> &Copies {
        self.copies.get_or(|| self.originals.iter().map(|_| Cell::new(None)).collect())
    }

    #[cold]
    pub(super) fn copy(&self, slot: usize) -> Erased {
        self.originals[slot].lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    #[inline]
    pub(super) fn take(&self, slot: usize) -> Erased {
        self.home(slot).take().unwrap_or_else(|| self.copy(slot))
    }

    /// For a copy that has been taken, and asked whether it is ready.
    #[inline]
    pub(super) fn asked(&self, slot: usize, copy: Erased, is_ready: bool) -> CheckedOutService<'_> {
        CheckedOutService { home: self.home(slot), copy, is_ready }
    }

    #[inline(always)]
    pub(crate) fn check_out(&self, slot: usize) -> CheckedOutService<'_> {
        let home = self.home(slot);
        let mut copy = home.take().unwrap_or_else(|| self.copy(slot));
        let nobody = &mut Context::from_waker(Waker::noop());
        let is_ready = self.traits[slot].skips_poll_ready || copy.poll_ready(nobody).is_ready();
        CheckedOutService { home, copy, is_ready }
    }
}

/// The copy that a request goes to. Each function that holds a request while it does something else
/// copies it once more, so all that is done first.
pub(crate) struct CheckedOutService<'a> {
    home: &'a Cell<Option<Erased>>,
    copy: Erased,
    is_ready: bool,
}

impl CheckedOutService<'_> {
    /// Calls it now if it is ready, and otherwise waits for it in the future.
    #[inline(always)]
    pub(crate) fn call(mut self, request: Request) -> BoxedFuture {
        if !self.is_ready {
            return call_when_ready(self.copy, request);
        }
        let future = self.copy.call(request);
        self.home.set(Some(self.copy));
        future
    }
}

#[cold]
fn call_when_ready(copy: Erased, request: Request) -> BoxedFuture {
    Box::pin(copy.oneshot(request))
}
