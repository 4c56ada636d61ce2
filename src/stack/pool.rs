//! Services that are not `Sync`, shared between threads with no lock on the usual path.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Waker};

use thread_local::ThreadLocal;
use tower::{Service, ServiceExt};

use super::{Boxed, Pending};
use crate::message::Request;

#[derive(Clone)]
pub(crate) struct Part {
    pub(crate) service: Boxed,
    /// A handler, mount or fallback, which the router's own answers must not reach.
    pub(crate) is_leaf: bool,
}

type Copies = Box<[Cell<Option<Boxed>>]>;

/// Originals that are never called, and a copy of each for every thread that has needed it.
///
/// A copy is taken out while in use. So a router that calls itself gets a second one, and a copy
/// that panics or is abandoned half ready is dropped and never seen again.
pub(crate) struct Pool {
    originals: Box<[Mutex<Part>]>,
    leaves: Box<[bool]>,
    copies: ThreadLocal<Copies>,
}

impl Pool {
    pub(crate) fn new(parts: Vec<Part>) -> Self {
        Self {
            leaves: parts.iter().map(|part| part.is_leaf).collect(),
            originals: parts.into_iter().map(Mutex::new).collect(),
            copies: ThreadLocal::new(),
        }
    }

    pub(super) fn is_leaf(&self, slot: usize) -> bool {
        self.leaves[slot]
    }

    #[inline]
    fn cell(&self, slot: usize) -> &Cell<Option<Boxed>> {
        &self.copies.get().unwrap_or_else(|| self.first_use())[slot]
    }

    #[cold]
    fn first_use(&self) -> &Copies {
        self.copies.get_or(|| self.originals.iter().map(|_| Cell::new(None)).collect())
    }

    #[cold]
    fn copy(&self, slot: usize) -> Boxed {
        self.originals[slot].lock().unwrap_or_else(PoisonError::into_inner).service.clone()
    }

    #[inline]
    pub(super) fn take(&self, slot: usize) -> Boxed {
        self.cell(slot).take().unwrap_or_else(|| self.copy(slot))
    }

    /// Takes a copy out for one call, and asks whether it is ready.
    #[inline(always)]
    pub(crate) fn lend(&self, slot: usize) -> Lent<'_> {
        let home = self.cell(slot);
        let mut copy = home.take().unwrap_or_else(|| self.copy(slot));
        Lent { home: is_ready(&mut copy).then_some(home), copy }
    }

    /// The same for a copy that has been taken out and asked already.
    #[inline(always)]
    pub(super) fn lend_asked(&self, slot: usize, copy: Boxed, is_ready: bool) -> Lent<'_> {
        Lent { copy, home: is_ready.then(|| self.cell(slot)) }
    }
}

pub(crate) struct Lent<'a> {
    copy: Boxed,
    /// Where a copy that is ready goes back to, once the call has used its readiness up.
    home: Option<&'a Cell<Option<Boxed>>>,
}

impl Lent<'_> {
    /// Calls the service now if it is ready, and otherwise waits for it in the future.
    #[inline(always)]
    pub(crate) fn call(self, request: Request) -> Pending {
        let Self { mut copy, home } = self;
        let Some(home) = home else { return call_when_ready(copy, request) };
        let future = copy.call(request);
        home.set(Some(copy));
        future
    }
}

#[inline]
fn is_ready(service: &mut Boxed) -> bool {
    service.poll_ready(&mut Context::from_waker(Waker::noop())).is_ready()
}

#[cold]
fn call_when_ready(mut copy: Boxed, request: Request) -> Pending {
    // Asking again at once lets a layer that watches every request take this one in.
    if is_ready(&mut copy) {
        return copy.call(request);
    }
    Box::pin(copy.oneshot(request))
}
