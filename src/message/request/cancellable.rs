//! How a route or a service tells `serve` that its request should be cancelled if the client leaves.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Streaming;
use crate::message::{Matched, Request};

/// A request extension that counts the reasons to cancel the request if its client leaves.
///
/// `serve` adds it to each request whose method is not safe, and runs that request to its response
/// unless the count is above zero.
#[derive(Clone, Default)]
pub(crate) struct Cancellable(Arc<AtomicUsize>);

impl Cancellable {
    pub(crate) fn is_set(&self) -> bool {
        self.0.load(Relaxed) > 0
    }

    /// Makes a request that has just matched a [`Streaming`] route cancellable from here on.
    pub(crate) fn set_if_streaming(request: &Request) {
        let extensions = request.extensions();
        if Matched::of(extensions).and_then(Matched::data::<Streaming>).is_some() {
            if let Some(Self(reasons)) = extensions.get() {
                reasons.fetch_add(1, Relaxed);
            }
        }
    }

    /// Makes the request cancellable until the guard is dropped. The guard ends the effect so that a
    /// layer can send a copy of a request through a proxy, and then run the handler as usual.
    pub(crate) fn while_held(request: &Request) -> Option<impl Send + use<>> {
        struct Guard(Arc<AtomicUsize>);

        impl Drop for Guard {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }

        let Self(reasons) = request.extensions().get()?;
        reasons.fetch_add(1, Relaxed);
        Some(Guard(reasons.clone()))
    }
}
