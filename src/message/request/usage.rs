//! Whether a request's body is a stream, for the limits that were put on it before that was known.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::Extensions;

use super::Streaming;
use crate::message::{Matched, Request};

/// A request extension. A body is a stream while its latest match is a [`Streaming`] route, unless
/// somebody reads it whole.
#[derive(Clone, Default)]
pub(crate) struct Usage(Arc<Flags>);

#[derive(Default)]
struct Flags {
    is_on_streaming_route: AtomicBool,
    is_read_whole: AtomicBool,
}

impl Usage {
    /// The request's, which is added if it has none.
    pub(crate) fn of(extensions: &mut Extensions) -> Self {
        let usage = extensions.get_or_insert_default::<Self>().clone();
        usage.follow(extensions);
        usage
    }

    /// A request that has only a copy of another's head, and no such body, has no say.
    #[inline]
    pub(crate) fn note_match(request: &Request) {
        if let Some(usage) = request.extensions().get::<Self>() {
            if !request.body().is_in_memory() {
                usage.follow(request.extensions());
            }
        }
    }

    fn follow(&self, extensions: &Extensions) {
        let streaming = Matched::of(extensions).and_then(Matched::data::<Streaming>);
        self.0.is_on_streaming_route.store(streaming.is_some(), Relaxed);
    }

    #[inline]
    pub(super) fn note_whole_read(request: &Request) {
        if !request.body().is_in_memory() {
            if let Some(Self(flags)) = request.extensions().get() {
                flags.is_read_whole.store(true, Relaxed);
            }
        }
    }

    pub(crate) fn is_read_whole(&self) -> bool {
        self.0.is_read_whole.load(Relaxed)
    }

    pub(crate) fn is_stream(&self) -> bool {
        self.0.is_on_streaming_route.load(Relaxed) && !self.is_read_whole()
    }
}
