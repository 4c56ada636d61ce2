//! A router that can be replaced while it serves.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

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
/// live.replace(Router::new(Group::new().get("/new", async || "new"))?);
/// assert_eq!(for_the_server.current().routes().len(), 1);
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone)]
pub struct Reloadable {
    engine: Arc<ArcSwap<Engine>>,
    /// The `reload_generation` of the next router's table.
    next_turn: Arc<AtomicU64>,
}

impl Reloadable {
    /// Starts with `router`.
    pub fn new(router: Router) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(1);
        let next_turn = Arc::new(AtomicU64::new(MADE.fetch_add(1, Relaxed) << 32));
        let this = Self { engine: Arc::new(ArcSwap::new(router.0.clone())), next_turn };
        this.replace(router);
        this
    }

    /// Sends every later request to `router`, on connections that are already open too.
    pub fn replace(&self, router: Router) {
        router.0.table.reload_generation.store(self.next_turn.fetch_add(1, Relaxed), Relaxed);
        self.engine.store(router.0);
    }

    /// The router that serves now.
    pub fn current(&self) -> Router {
        Router(self.engine.load_full())
    }

    #[inline]
    fn respond(&self, request: Request) -> ResponseFuture {
        self.engine.load().respond(request)
    }
}

super::impl_services!(Reloadable);

impl fmt::Debug for Reloadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reloadable").field(&self.current()).finish()
    }
}
