//! Defines `Reloadable`, a service whose router can be replaced while the server is running.
//!
//! This module imports only from `message`, `stack` and `router`.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arc_swap::ArcSwap;

use crate::message::Request;
use crate::router::dispatch::{Engine, Router, impl_services};
use crate::stack::ResponseFuture;

/// A service whose [`Router`] can be replaced while it serves. All its clones share the router.
///
/// Handling a request takes no lock. After a replacement, requests in flight finish on the old router, which is then
/// freed. Each new router creates its own layers. If some state must survive a replacement, such as the counters of a
/// rate limit, create that state outside the layers.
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
    /// The number that `replace` will store in the next router's `reload_generation`. The high 32 bits identify this
    /// `Reloadable`, and the low 32 bits count the replacements. Comparing the numbers of two routers shows whether one
    /// replaced the other. That is needed when a request was routed before a replacement, and is routed again after it.
    next_generation: Arc<AtomicU64>,
}

impl Reloadable {
    /// Creates a service that sends requests to `router` until it is replaced.
    pub fn new(router: Router) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let next_generation = Arc::new(AtomicU64::new(NEXT_ID.fetch_add(1, Relaxed) << 32));
        let this = Self { engine: Arc::new(ArcSwap::new(router.0.clone())), next_generation };
        this.replace(router);
        this
    }

    /// Replaces the current router. Every later request goes to `router`, even if it arrives on a connection that is
    /// already open.
    pub fn replace(&self, router: Router) {
        router.table().reload_generation.store(self.next_generation.fetch_add(1, Relaxed), Relaxed);
        self.engine.store(router.0);
    }

    /// Returns the router that new requests are sent to.
    pub fn current(&self) -> Router {
        Router(self.engine.load_full())
    }

    #[inline]
    fn respond(&self, request: Request) -> ResponseFuture {
        self.engine.load().respond(request)
    }
}

impl_services!(Reloadable);

impl fmt::Debug for Reloadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reloadable").field(&self.current()).finish()
    }
}
