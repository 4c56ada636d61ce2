//! Finds out whether a request may be for a [`Priority`] route that a router further in has yet to match.
//!
//! A shedder must decide before that router runs. So while only ordinary routes are shed, it lets such a request
//! through, and leaves the router a check that sheds it once the route is known. `Router::new` recognizes a router
//! that is mounted directly. Any other service may hide one, so now and then a request to it carries a probe.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::{SECOND, overloaded_rejection};
use crate::message::{DeferredChecks, MatchStage, Matched};
use crate::{Rejection, Request, RequestExt, RouteInfo};

/// Marks the routes that a [`Shedder`](super::shedder::Shedder) should keep serving longest, as `data` of a group or route.
///
/// These routes are shed from 95% CPU use instead of 90%. The marker also works inside a router that the shedder wraps,
/// or that is mounted behind it. With no shedder, no route is shed at all.
///
/// ```
/// use tower_trie::Route;
/// use tower_trie::middleware::Priority;
///
/// let checkout = Route::post("/pay", async || "paid").data(Priority);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Priority;

/// Records which of the services behind one shedder hide a router with [`Priority`] routes.
#[derive(Default)]
pub(super) struct HiddenRouters {
    /// The probe of the one service that the shedder wraps, if the shedder is not a group's layer.
    wrapped_service: Probe,
    /// A probe for each endpoint of the router, if the shedder is a group's layer.
    by_endpoint: OnceLock<Box<[Probe]>>,
}

/// Whether one service has been found to hide a router with `Priority` routes, and when to check again.
#[derive(Default)]
struct Probe {
    /// The time from which the next request carries the probe, on the shedder's clock.
    due_at: AtomicU64,
    has_found_priority: Arc<AtomicBool>,
}

impl HiddenRouters {
    /// Returns `true` if a router further in may match the request to a `Priority` route.
    pub(super) fn may_have_priority(&self, request: &Request) -> bool {
        leads_to_known_router(request)
            || self.probe_for(request).is_some_and(|probe| probe.has_found_priority.load(Relaxed))
    }

    /// Asks the next router, if the request reaches one, whether it has `Priority` routes. Each service is asked once
    /// a second, since a `Reloadable` may gain or lose such routes.
    pub(super) fn send_probe(&self, request: &mut Request, now: u64) {
        let Some(probe) = self.probe_for(request) else { return };
        if now < probe.due_at.load(Relaxed) {
            return;
        }
        probe.due_at.store(now + SECOND, Relaxed);
        let has_found_priority = probe.has_found_priority.clone();
        DeferredChecks::add(request, move |request| {
            let endpoints = Matched::of(request.extensions()).map(|found| &found.table().endpoints);
            let may_be_priority =
                |route: &RouteInfo| route.data::<Priority>().is_some() || is_router(route);
            has_found_priority
                .store(endpoints.is_some_and(|all| all.iter().any(may_be_priority)), Relaxed);
            Ok(())
        });
    }

    /// Returns the probe of the service that the request goes to, or `None` if it goes to a handler.
    fn probe_for(&self, request: &Request) -> Option<&Probe> {
        let is_in_layers = |matched: &&Matched| matched.stage == MatchStage::Routed;
        let Some(matched) = Matched::of(request.extensions()).filter(is_in_layers) else {
            return Some(&self.wrapped_service);
        };
        if !matched.endpoint().details.target.is_service() {
            return None;
        }
        let new_probes = || matched.table().endpoints.iter().map(|_| Probe::default()).collect();
        self.by_endpoint.get_or_init(new_probes).get(matched.endpoint as usize)
    }
}

fn is_router(route: &RouteInfo) -> bool {
    route.details.target.router().is_some()
}

/// Returns `true` if the request is in a router's `before_routing` layers, or has matched a mounted router.
fn leads_to_known_router(request: &Request) -> bool {
    Matched::of(request.extensions()).is_some_and(|matched| {
        matched.stage == MatchStage::Arrived || is_router(matched.endpoint())
    })
}

/// Sheds a request that a shedder let through only to learn its route.
pub(super) fn shed_unless_priority(request: &mut Request) -> Result<(), Rejection> {
    if request.data::<Priority>().is_err() {
        if !leads_to_known_router(request) {
            // Mark the 503, so that a breaker between the shedder and this router does not count it as a failure.
            return Err(overloaded_rejection().client_triggered());
        }
        DeferredChecks::add(request, shed_unless_priority);
    }
    Ok(())
}
