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

/// A request extension that holds the route's limits for the body, and records any failure to read the body.
#[derive(Clone, Default)]
pub(crate) struct BodyUsage(Arc<Mutex<BodyUsageState>>);

#[derive(Default)]
pub(crate) struct BodyUsageState {
    /// The `BodyLimit` and the `Streaming` marker of the route that the request matched most recently.
    pub(super) route_rules: RouteBodyRules,
    /// Set once a `Multipart` has begun to read the body.
    pub(crate) is_read_by_multipart: bool,
    /// Set while `bytes()` is reading the body.
    pub(crate) is_read_by_bytes_method: bool,
    /// Set to the size limit if `RequestExt::bytes` has received more bytes than that limit allows.
    pub(crate) exceeded_limit: Option<usize>,
    /// The first error that occurred while reading the body. The error is cleared if a later read succeeds, which can
    /// happen after a mounted router has raised the limit.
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

    /// Copies the matched route's `BodyLimit` and `Streaming` settings into the request's `BodyUsage`. A router calls
    /// this after it has matched the request.
    ///
    /// This does nothing if the request's body is in memory. A layer might have built such a request with extensions
    /// cloned from another request. Both requests would then share one `BodyUsage`, and updating it would change the
    /// other request's limits.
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

    /// Returns `true` if the most recently matched route is `Streaming`, unless `bytes`, `json`, `form` or `multipart`
    /// is reading the body.
    pub(crate) fn is_stream(&self) -> bool {
        let state = self.state();
        state.route_rules.is_streaming && !state.is_read_whole()
    }
}
