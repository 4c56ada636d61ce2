//! Lets a route or a service tell `serve` to cancel the request if the client disconnects.

use std::sync::Arc;

use super::Streaming;
use crate::message::{Matched, Request};

/// A request extension that lets a route opt in to being cancelled when its client disconnects.
///
/// `serve` adds the extension to requests with an unsafe method, such as POST. By default `serve`
/// runs the handler of such a request to completion even if the client has left.
#[derive(Clone)]
pub(crate) struct Cancellable(pub(crate) Arc<dyn AllowCancel>);

/// The methods that `serve` implements for [`Cancellable`].
pub(crate) trait AllowCancel: Send + Sync {
    /// Allows the server to cancel the request from here on.
    fn allow(&self);

    /// Allows the server to cancel the request until the returned guard is dropped.
    ///
    /// This works only when called from the task that serves the request. Any other task is handling a copy of the
    /// request, as when a layer mirrors traffic, and must not make the original request cancellable.
    fn allow_while_held(&self) -> Arc<()>;
}

impl Cancellable {
    /// If the request has matched a [`Streaming`] route, allows `serve` to cancel the request when its client
    /// disconnects.
    pub(crate) fn allow_if_streaming_route(request: &Request) {
        let extensions = request.extensions();
        if Matched::of(extensions).and_then(Matched::data::<Streaming>).is_some() {
            if let Some(Self(server)) = extensions.get() {
                server.allow();
            }
        }
    }

    /// Lets `serve` cancel the request if its client disconnects, until the returned guard is
    /// dropped.
    ///
    /// The proxy calls this function. The permission is temporary, because a layer might first send a copy of the
    /// request through a proxy and then run a handler. That handler must not be cancelled.
    pub(crate) fn allow_until_guard_drops(request: &Request) -> Option<Arc<()>> {
        request.extensions().get().map(|Self(server)| server.allow_while_held())
    }
}
