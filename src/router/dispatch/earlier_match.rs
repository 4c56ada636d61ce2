//! Decides what a router inherits when a request already has a match from an earlier routing.
//!
//! A router inherits `data` and parameters from the outer router's mount or fallback that passed it the request. That
//! outer match is called the parent.
//!
//! A handler or a layer can also send a request to a router, even to the router that has just matched it. The earlier
//! match is then discarded. The new match inherits only from the earlier match's parent, if it had one. For example, a
//! route with the `data` value `Public` might forward a request to a private route. The private route's authentication
//! layer then does not see `Public`.

use http::Extensions;

use crate::message::axum_interop::{self, AxumMatch};
use crate::message::{MatchExtras, MatchStage, Matched, Request};
use crate::table::{EndpointKind, Table};

/// Removes the match that an earlier routing stored in the request, before the request is routed in `table`. Returns
/// what the new match inherits: the outer router's match, the original URI, and what an outer axum router has matched.
#[inline(never)]
pub(super) fn take_earlier_match(request: &mut Request, table: &Table) -> Option<Box<MatchExtras>> {
    let Some(mut latest) = request.extensions_mut().remove::<Matched>() else {
        let axum_match = Some(AxumMatch::from_extensions(request.extensions_mut())?);
        return Some(Box::new(MatchExtras { axum_match, ..MatchExtras::default() }));
    };
    let is_prefix_stripped = is_prefix_stripped(&latest, request.uri().path());
    let (extensions, outermost_uri) =
        (request.extensions_mut(), Some(latest.outermost_uri().clone()));
    if latest.is_copied_to_axum {
        axum_interop::restore_outer_match(latest.axum_match(), extensions);
    }
    let mut axum_match = AxumMatch::from_extensions(extensions);
    let has_axum_matched_since = axum_match.as_ref() != latest.axum_match();
    let is_past_layers = !matches!(latest.stage, MatchStage::BeforeRouting | MatchStage::Routed);
    let is_failed_preflight =
        latest.extras.as_ref().is_some_and(|extras| extras.is_failed_preflight);

    let own_depth =
        latest.with_ancestors().position(|matched| table.is_or_replaces(matched.table()));
    let parent = match own_depth {
        // This router sees the request for the first time. The earlier match becomes the parent only if it is a mount
        // or a fallback whose layers have all run.
        None => (is_past_layers && latest.endpoint().kind != EndpointKind::Route).then_some(latest),
        // This router is mounted inside itself.
        Some(depth) if is_past_layers && is_prefix_stripped && !has_axum_matched_since => {
            mark_as_reentered(&mut latest, depth);
            Some(latest)
        }
        // The request was sent to this router again.
        Some(depth) => {
            let first = latest.with_ancestors().nth(depth)?;
            // Discard the path parameters and other match data from axum routers that are nested inside this router.
            // There is one exception. If the request has not yet passed all of this router's layers, it cannot have
            // reached a nested axum router. New match data must then come from an outer axum router, so keep it.
            if is_past_layers || !has_axum_matched_since {
                axum_match = reset_axum_match(first, axum_match, extensions);
            }
            first.parent().cloned()
        }
    };
    Some(Box::new(MatchExtras {
        parent,
        outermost_uri,
        axum_match,
        is_failed_preflight,
        ..MatchExtras::default()
    }))
}

/// Returns `true` if `matched` is a mount with a prefix, and `path` is what remains without that prefix.
fn is_prefix_stripped(matched: &Matched, path: &str) -> bool {
    let (prefix, rest) = matched.split_at_prefix();
    !prefix.is_empty() && (path == rest || rest.is_empty() && path == "/")
}

/// Marks `matched` as `Reentered`, which means that its router is routing the same request again through a mount. Also
/// marks the matches of outer routers, innermost first. `ancestors` is the number of outer matches to mark.
fn mark_as_reentered(matched: &mut Matched, ancestors: usize) {
    matched.stage = MatchStage::Reentered;
    let parent = matched.extras.as_mut().and_then(|extras| extras.parent.as_mut());
    if let Some(parent) = parent.filter(|_| ancestors > 0) {
        mark_as_reentered(parent, ancestors - 1);
    }
}

/// Restores axum's request extensions to the state that they had when the match `first` was made. Returns the axum
/// match that was saved in `first`.
fn reset_axum_match(
    first: &Matched,
    current: Option<AxumMatch>,
    extensions: &mut Extensions,
) -> Option<AxumMatch> {
    if current.as_ref() != first.axum_match() {
        axum_interop::reset_for_rerouting(first.axum_match(), extensions);
    }
    first.axum_match().cloned()
}
