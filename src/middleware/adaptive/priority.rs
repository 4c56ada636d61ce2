//! Lets the shedder find out whether a mounted router has [`Priority`] routes.
//!
//! Suppose a `Shedder` wraps a mount at `/api`, and the mounted router marks `/health` as `Priority`. The shedder runs
//! before that router, so it cannot tell which route a request is for. When only ordinary routes should be shed, the
//! shedder therefore stores a check in the request and lets the request through. The mounted router runs that check
//! after matching, and rejects the request unless its route is `Priority`.
//!
//! That works only if the service behind the shedder contains a router, since nothing else runs the check.
//! `Router::new` recognizes a router that is mounted directly. For any other service, the shedder has to find out at
//! run time. Once a second it stores a different check in a request. If a router runs that check, the check tells the
//! shedder whether the router has `Priority` routes.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::{SECOND, overloaded_rejection};
use crate::message::{DeferredChecks, MatchStage, Matched};
use crate::{Rejection, Request, RequestExt, RouteInfo};

/// Marks routes that a [`Shedder`](super::shedder::Shedder) should keep serving for as long as possible. Pass it to
/// `data` on a group or a route.
///
/// The shedder starts to reject requests for these routes at 95% CPU use, and for other routes at 90%. The marker also
/// works on the routes of a router that is behind the shedder, whether that router is wrapped directly or mounted.
/// Without a shedder, the marker has no effect.
///
/// ```
/// use tower_trie::Route;
/// use tower_trie::middleware::Priority;
///
/// let checkout = Route::post("/pay", async || "paid").data(Priority);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Priority;

/// Records which of the services behind one shedder contain a router with [`Priority`] routes. A router that is wrapped
/// in another service can only be detected at run time.
#[derive(Default)]
pub(super) struct PriorityRouteDetector {
    /// Records whether the wrapped service has `Priority` routes. This field is used if the shedder is not inside a
    /// router. The request then has no matched endpoint, and always goes to the same service.
    detection_outside_router: PriorityDetection,
    /// Whether each endpoint's service has `Priority` routes, by endpoint index. Used if the shedder is a layer of a
    /// group.
    detections_by_endpoint: OnceLock<Box<[PriorityDetection]>>,
}

/// Whether one service was found to contain a router with `Priority` routes, and when to check that again.
#[derive(Default)]
struct PriorityDetection {
    /// The time, on the shedder's clock, at which the service is due to be checked again.
    next_check_at: AtomicU64,
    has_found_priority: Arc<AtomicBool>,
}

impl PriorityRouteDetector {
    /// Returns `true` if the request may still reach a router that matches it to a `Priority` route.
    pub(super) fn may_have_priority(&self, request: &Request) -> bool {
        leads_to_known_router(request)
            || self
                .detection_for(request)
                .is_some_and(|detection| detection.has_found_priority.load(Relaxed))
    }

    /// Stores a check in the request, for the next router to run after it has matched the request. The check records
    /// whether that router has `Priority` routes.
    ///
    /// Only one request a second gets the check, for each service. The check is repeated because a `Reloadable` router
    /// might gain or lose such routes.
    pub(super) fn detect_priority_routes(&self, request: &mut Request, now: u64) {
        let Some(detection) = self.detection_for(request) else { return };
        if now < detection.next_check_at.load(Relaxed) {
            return;
        }
        detection.next_check_at.store(now + SECOND, Relaxed);
        let has_found_priority = detection.has_found_priority.clone();
        DeferredChecks::add(request, move |request| {
            let endpoints = Matched::of(request.extensions()).map(|found| &found.table().endpoints);
            let may_be_priority =
                |route: &RouteInfo| route.data::<Priority>().is_some() || is_router(route);
            has_found_priority
                .store(endpoints.is_some_and(|all| all.iter().any(may_be_priority)), Relaxed);
            Ok(())
        });
    }

    /// Returns the record of whether the request's target service has `Priority` routes. Returns `None` if the request
    /// goes to a handler, because a handler cannot contain a router.
    fn detection_for(&self, request: &Request) -> Option<&PriorityDetection> {
        let is_in_layers = |matched: &&Matched| matched.stage == MatchStage::Routed;
        let Some(matched) = Matched::of(request.extensions()).filter(is_in_layers) else {
            return Some(&self.detection_outside_router);
        };
        if !matched.endpoint().details.target.is_service() {
            return None;
        }
        let new_detections =
            || matched.table().endpoints.iter().map(|_| PriorityDetection::default()).collect();
        self.detections_by_endpoint.get_or_init(new_detections).get(matched.endpoint_id as usize)
    }
}

fn is_router(route: &RouteInfo) -> bool {
    route.details.target.router().is_some()
}

/// Returns `true` if it is certain that a router will match the request next. That is so if the request is in a
/// router's `before_routing` layers, or has matched a mount whose service is a router.
fn leads_to_known_router(request: &Request) -> bool {
    Matched::of(request.extensions()).is_some_and(|matched| {
        matched.stage == MatchStage::BeforeRouting || is_router(matched.endpoint())
    })
}

/// Rejects the request with a 503 unless its route is marked `Priority`.
///
/// The shedder runs before a mounted router, so it does not know the request's route. During an overload it stores this
/// function in the request, and the mounted router calls the function after matching. If the request is going on to yet
/// another router, the function stores itself in the request again for that router to call.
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
