//! A router that can be replaced while it serves.

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::Router;
use super::engine::Engine;
use crate::message::Request;
use crate::stack::ResponseFuture;

/// A service whose [`Router`] can be replaced while it serves. All its clones share the router.
///
/// Requests take no lock. Those in flight finish on the old router, which is then freed. Layers
/// are made anew with each router, so keep state that must last, such as a limit, outside them.
///
/// ```
/// use tower_trie::{Group, Reloadable, Router};
///
/// let live = Reloadable::new(Router::new(Group::new())?);
/// let for_the_server = live.clone();
///
/// live.replace(Router::new(Group::new().get("/new", |_| async { "new" }))?);
/// assert_eq!(for_the_server.current().routes().len(), 1);
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone)]
pub struct Reloadable(Arc<ArcSwap<Engine>>);

impl Reloadable {
    /// Starts with `router`.
    pub fn new(router: Router) -> Self {
        Self(Arc::new(ArcSwap::new(router.0)))
    }

    /// Sends every later request to `router`, on connections that are already open too.
    pub fn replace(&self, router: Router) {
        self.0.store(router.0);
    }

    /// The router that serves now.
    pub fn current(&self) -> Router {
        Router(self.0.load_full())
    }

    #[inline]
    fn respond(&self, request: Request) -> ResponseFuture {
        self.0.load().respond(request)
    }
}

super::impl_services!(Reloadable);

impl fmt::Debug for Reloadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reloadable").field(&self.current()).finish()
    }
}
