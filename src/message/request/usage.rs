//! State that is shared between the routers, the code that reads a request's body, and the wrappers that limit the
//! body's size and time.
//!
//! `serve`, `defaults()` and an outer router wrap the body before a mounted router has chosen the final route, so they
//! cannot know that route's limit yet. Each router therefore records its route's `BodyLimit` and `Streaming` in
//! `BodyUsage`, and the wrappers look them up at each read.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use http::Extensions;

use super::limit::RouteBodyRules;
use crate::message::{Rejection, Request};

/// A request extension that says how the body may be read, and how reading it has failed.
#[derive(Clone, Default)]
pub(crate) struct BodyUsage(Arc<Mutex<BodyUsageState>>);

#[derive(Default)]
pub(crate) struct BodyUsageState {
    /// The limit and the `Streaming` marker of the request's latest match.
    pub(super) route_rules: RouteBodyRules,
    /// Set once a `Multipart` has begun to read the body.
    pub(crate) is_read_by_multipart: bool,
    /// Set while `bytes()` is reading the body.
    pub(crate) is_read_by_bytes_method: bool,
    /// Set to the size limit if `RequestExt::bytes` has received more bytes than that limit allows.
    pub(crate) exceeded_limit: Option<usize>,
    /// The first error in reading the body. It is cleared if a later chunk is read, as after a router raises the limit.
    pub(crate) failure: Option<Rejection>,
}

impl BodyUsageState {
    pub(super) fn is_read_whole(&self) -> bool {
        self.is_read_by_multipart || self.is_read_by_bytes_method
    }
}

impl BodyUsage {
    /// Returns the request's `BodyUsage`, after adding one if it has none.
    pub(crate) fn get_or_insert(extensions: &mut Extensions) -> Self {
        let usage = extensions.get_or_insert_default::<Self>().clone();
        usage.update_rules(extensions);
        usage
    }

    /// Stores the body settings of the route that a router has just matched in the request's `BodyUsage`.
    ///
    /// A request whose body is in memory is skipped. A layer may have built it with extensions cloned from another
    /// request, and the shared `BodyUsage` would then change the other request's limits.
    #[inline]
    pub(crate) fn record_route_rules(request: &Request) {
        if let Some(usage) = Self::of_streamed_body(request) {
            usage.update_rules(request.extensions());
        }
    }

    /// Returns the request's `BodyUsage`, unless its body is in memory.
    #[inline]
    pub(crate) fn of_streamed_body(request: &Request) -> Option<&Self> {
        if request.body().is_in_memory() { None } else { request.extensions().get() }
    }

    fn update_rules(&self, extensions: &Extensions) {
        self.state().route_rules = RouteBodyRules::of(extensions);
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, BodyUsageState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns `true` if `bytes`, `json`, `form` or `multipart` is reading the body.
    pub(crate) fn is_read_whole(&self) -> bool {
        self.state().is_read_whole()
    }

    /// Returns `true` if the latest match is a `Streaming` route, and the body is not being read whole.
    pub(crate) fn is_stream(&self) -> bool {
        let state = self.state();
        state.route_rules.is_streaming && !state.is_read_whole()
    }
}
