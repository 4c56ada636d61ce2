//! Whether a copy of a layer's service may be kept for the next request.
//!
//! `poll_ready` may reserve something, such as a permit, and an idle copy must hold none. A layer
//! passes `poll_ready` down to its `Inner`, and then `call` down the same way, and that call uses
//! up what was reserved on the way. So the copy is clean if it asked exactly one `Inner` and then
//! called that one. If it intercepted, called later, or asked several as branches, it is dropped.

use std::cell::Cell;

/// What a service did with the `Inner`s that it holds itself.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    asked: u32,
    spent: u32,
}

thread_local! {
    static CURRENT: Cell<Tally> = const { Cell::new(Tally { asked: 0, spent: 0 }) };
}

/// While it lives, what `Inner`s note is added to one tally. Every service further in counts for
/// itself, so none of that shows there.
pub(super) struct Counting<'a> {
    own: &'a mut Tally,
    outer: Tally,
}

impl Drop for Counting<'_> {
    #[inline]
    fn drop(&mut self) {
        *self.own = CURRENT.replace(self.outer);
    }
}

impl Tally {
    /// A guard, since a closure would cost a copy of the request.
    #[inline]
    pub(super) fn count(&mut self) -> Counting<'_> {
        Counting { outer: CURRENT.replace(*self), own: self }
    }

    /// That of the service whose `poll_ready` or `call` is running.
    #[inline]
    pub(super) fn current() -> Self {
        CURRENT.get()
    }

    #[inline]
    pub(super) fn is_clean(self) -> bool {
        self.asked == 1 && self.spent == 1
    }

    /// An `Inner` that had not been asked whether it is ready, was.
    #[inline]
    pub(super) fn note_asked() {
        let tally = CURRENT.get();
        CURRENT.set(Self { asked: tally.asked.wrapping_add(1), ..tally });
    }

    /// An `Inner` that had been asked gave its readiness up.
    #[inline]
    pub(super) fn note_spent() {
        let tally = CURRENT.get();
        CURRENT.set(Self { spent: tally.spent.wrapping_add(1), ..tally });
    }
}

/// Whether a type may have a branch that leads to no `Inner`, which a tally cannot see.
pub(super) fn may_hide_branches<S>() -> bool {
    let name = std::any::type_name::<S>();
    ["::Steer<", "::BoxCloneService<", "::BoxCloneSyncService<"].iter().any(|it| name.contains(it))
}
