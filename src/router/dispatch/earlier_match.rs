//! Decides what a router inherits when a request already has a match from an earlier routing.
//!
//! A router inherits `data` and parameters from the outer router's mount or fallback that passed it the request. That
//! outer match is called the parent.
//!
//! A handler or a layer may also send a request to a router, even to the one that has just matched it. The earlier
//! match is then discarded, and the new match inherits only from the earlier match's parent, if it had one. So if a
//! public route re-sends a request to a private route, the `Public` marker of the first cannot satisfy the guard of the
//! second.

use http::Extensions;

use crate::message::axum_interop::{self, AxumMatch};
use crate::message::{MatchExtras, MatchStage, Matched, Request};
use crate::table::{EndpointKind, Table};

/// Removes the match of an earlier routing from a request that is about to be routed in `table`. Returns what the new
/// match inherits: the outer router's match, the original URI and axum's match.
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
            // Discard what axum routers inside this router have matched. But if the request is still in this router's
            // layers, a new axum match can only come from an outer axum router, so keep it.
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

/// Sets the stage of `matched` to `Reentered`, and does the same for that many of its `ancestors`, innermost first.
fn mark_as_reentered(matched: &mut Matched, ancestors: usize) {
    matched.stage = MatchStage::Reentered;
    let parent = matched.extras.as_mut().and_then(|extras| extras.parent.as_mut());
    if let Some(parent) = parent.filter(|_| ancestors > 0) {
        mark_as_reentered(parent, ancestors - 1);
    }
}

/// Restores axum's extensions to their state when the match `first` was made, and returns the axum match that `first`
/// saved.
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
