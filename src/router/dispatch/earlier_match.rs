//! Decides what a router inherits when a request already has a match from an earlier routing.
//!
//! A router inherits `data` and parameters from the mount or fallback that passed it the request, which is called its
//! parent. A handler or a layer may also send a request to a router, even to the one that has just matched it. That
//! request is routed afresh: the router inherits what it did the first time, or nothing. So the `data` of one route can
//! never satisfy a guard on another route of the same router.

use http::Extensions;

use crate::message::axum_interop::{self, AxumMatch};
use crate::message::{MatchExtras, MatchStage, Matched, Request};
use crate::table::{EndpointKind, Table};

/// Removes any earlier match from a request that has come to `table`, and returns what the new match inherits.
#[inline(never)]
pub(super) fn take_inherited(request: &mut Request, table: &Table) -> Option<Box<MatchExtras>> {
    let Some(mut latest) = request.extensions_mut().remove::<Matched>() else {
        let axum_match = Some(AxumMatch::from_extensions(request.extensions_mut())?);
        return Some(Box::new(MatchExtras { axum_match, ..MatchExtras::default() }));
    };
    let is_prefix_stripped = is_prefix_stripped(&latest, request.uri().path());
    let (extensions, first_uri) = (request.extensions_mut(), Some(latest.first_uri().clone()));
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
        // This router sees the request for the first time. Only a mount or a fallback counts as its parent.
        None => (is_past_layers && latest.endpoint().kind != EndpointKind::Route).then_some(latest),
        // This router is mounted inside itself.
        Some(depth) if is_past_layers && is_prefix_stripped && !has_axum_matched_since => {
            mark_as_reentered(&mut latest, depth);
            Some(latest)
        }
        // The request was sent to this router again.
        Some(depth) => {
            let first = latest.with_ancestors().nth(depth)?;
            // Forget the matches of axum routers inside this one. If the request has not yet passed the layers, a new
            // match of axum's must come from a router around this one, and is kept.
            if is_past_layers || !has_axum_matched_since {
                axum_match = reset_axum_match(first, axum_match, extensions);
            }
            first.parent().cloned()
        }
    };
    Some(Box::new(MatchExtras {
        parent,
        first_uri,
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

/// Sets the stage of `matched`, and of its nearest `ancestors`, to `Reentered`.
fn mark_as_reentered(matched: &mut Matched, ancestors: usize) {
    matched.stage = MatchStage::Reentered;
    let parent = matched.extras.as_mut().and_then(|extras| extras.parent.as_mut());
    if let Some(parent) = parent.filter(|_| ancestors > 0) {
        mark_as_reentered(parent, ancestors - 1);
    }
}

/// Puts axum's extensions back to how they were when `first` was matched, and returns axum's match of that time.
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
