//! How a route or a service tells `serve` that its request should be cancelled if the client leaves.

use std::sync::Arc;

use super::Streaming;
use crate::message::{Matched, Request};

/// A request extension that `serve` adds to each request whose method is not safe. `serve` runs such a
/// request to its response, unless it is allowed through this extension to cancel it.
#[derive(Clone)]
pub(crate) struct Cancellable(pub(crate) Arc<dyn AllowCancel>);

/// The server's side of [`Cancellable`].
pub(crate) trait AllowCancel: Send + Sync {
    /// Allows the server to cancel the request from here on.
    fn allow(&self);

    /// Allows the server to cancel the request until the returned guard is dropped. A call from a task
    /// other than the request's own has no effect, since that task works on a copy of the request.
    fn allow_while_held(&self) -> Arc<()>;
}

impl Cancellable {
    /// Makes a request that has just matched a [`Streaming`] route cancellable from here on.
    pub(crate) fn set_if_streaming(request: &Request) {
        let extensions = request.extensions();
        if Matched::of(extensions).and_then(Matched::data::<Streaming>).is_some() {
            if let Some(Self(server)) = extensions.get() {
                server.allow();
            }
        }
    }

    /// Makes the request cancellable until the guard is dropped. The guard ends the effect so that a
    /// layer can send a copy of a request through a proxy, and then run the handler as usual.
    pub(crate) fn while_held(request: &Request) -> Option<Arc<()>> {
        request.extensions().get().map(|Self(server)| server.allow_while_held())
    }
}
