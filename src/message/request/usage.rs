//! State that a request's body shares with the limits that are put on it.
//!
//! `serve`, `defaults()` and an outer router wrap a body before its last route is known. So each router records
//! here what its route says about the body, and the wrappers look that up as the body is read.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use http::Extensions;

use super::limit::Stated;
use crate::message::{Matched, Rejection, Request};

/// A request extension that says how the body may be read, and how reading it has failed.
#[derive(Clone, Default)]
pub(crate) struct BodyUsage(Arc<Mutex<State>>);

#[derive(Default)]
pub(crate) struct State {
    /// The `data` of the latest match.
    pub(crate) stated: Stated,
    /// Set once a `Multipart` has claimed the body.
    pub(crate) is_claimed: bool,
    /// Set while `bytes()` is reading the body.
    pub(crate) is_buffered: bool,
    /// A limit that the last piece given to `bytes()` went over.
    pub(crate) exceeded: Option<usize>,
    /// The first error since a limit last let a piece through.
    pub(crate) failure: Option<Rejection>,
}

impl State {
    pub(crate) fn is_read_whole(&self) -> bool {
        self.is_claimed || self.is_buffered
    }
}

impl BodyUsage {
    /// The request's `BodyUsage`, which is added if it has none.
    pub(crate) fn of(extensions: &mut Extensions) -> Self {
        let usage = extensions.get_or_insert_default::<Self>().clone();
        usage.follow(extensions);
        usage
    }

    /// Records the match that a router has just made. A request with a body in memory is skipped: it may be a
    /// side request with a copy of another's extensions, and must not change that request's limits.
    #[inline]
    pub(crate) fn record_match(request: &Request) {
        if let Some(usage) = Self::of_arriving(request) {
            usage.follow(request.extensions());
        }
    }

    /// The request's `BodyUsage`, unless its body is in memory.
    #[inline]
    pub(crate) fn of_arriving(request: &Request) -> Option<&Self> {
        if request.body().is_in_memory() { None } else { request.extensions().get() }
    }

    fn follow(&self, extensions: &Extensions) {
        self.state().stated = Stated::by(Matched::of(extensions));
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether `bytes`, `json`, `form` or `multipart` is reading the body.
    pub(crate) fn is_read_whole(&self) -> bool {
        self.state().is_read_whole()
    }

    /// Whether the latest match is a `Streaming` route, and the body is not being read whole.
    pub(crate) fn is_stream(&self) -> bool {
        let state = self.state();
        state.stated.is_streaming && !state.is_read_whole()
    }
}
