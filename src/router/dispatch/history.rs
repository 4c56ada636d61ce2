//! What a router keeps of the matches that a request has had before.
//!
//! A router inherits from the mount or fallback that handed it the request. If anything else did, or the
//! router is one of those that lead there, the request is routed afresh: the router inherits what it did
//! the first time, or nothing. So one route's `data` can never vouch for another of its router's.

use http::Extensions;

use crate::message::axum_interop::{self, AxumMatch};
use crate::message::{MatchExtras, MatchStage, Matched, Request};
use crate::table::{EndpointKind, Table};

/// Takes any match out of a request that has come to `table`.
#[inline(never)]
pub(super) fn take(request: &mut Request, table: &Table) -> Option<Box<MatchExtras>> {
    let Some(mut latest) = request.extensions_mut().remove::<Matched>() else {
        let axum_match = AxumMatch::of(request.extensions_mut())?;
        return Some(Box::new(MatchExtras {
            axum_match: Some(axum_match),
            ..MatchExtras::default()
        }));
    };
    let is_left_by_mount = is_left_by_mount(&latest, request.uri().path());
    let (extensions, first_uri) = (request.extensions_mut(), Some(latest.first_uri().clone()));
    if latest.is_shown_to_axum {
        axum_interop::restore(latest.axum_match(), extensions);
    }
    let mut axum_match = AxumMatch::of(extensions);
    let has_axum_matched = axum_match.as_ref() != latest.axum_match();
    let is_handed_on = !matches!(latest.stage, MatchStage::Arrived | MatchStage::Routed);

    let is_failed_preflight =
        latest.extras.as_ref().is_some_and(|extras| extras.is_failed_preflight);

    let own = latest.with_ancestors().position(|it| table.is_or_replaces(it.table()));
    let parent = match own {
        None => Some(latest).filter(|it| is_handed_on && it.endpoint().kind != EndpointKind::Route),
        // A router that is mounted in itself.
        Some(own) if is_handed_on && is_left_by_mount && !has_axum_matched => {
            mark_as_reentered(&mut latest, own);
            Some(latest)
        }
        Some(own) => {
            let first = latest.with_ancestors().nth(own)?;
            // Only a service leads to an axum router further in. Any other is one around this router.
            if is_handed_on || !has_axum_matched {
                axum_match = undo_since(first, axum_match, extensions);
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

fn is_left_by_mount(matched: &Matched, path: &str) -> bool {
    let (prefix, rest) = matched.split_at_prefix();
    !prefix.is_empty() && (path == rest || rest.is_empty() && path == "/")
}

fn mark_as_reentered(matched: &mut Matched, parents: usize) {
    matched.stage = MatchStage::Reentered;
    if let Some(parent) =
        matched.extras.as_mut().and_then(|it| it.parent.as_mut()).filter(|_| parents > 0)
    {
        mark_as_reentered(parent, parents - 1);
    }
}

fn undo_since(
    first: &Matched,
    now: Option<AxumMatch>,
    extensions: &mut Extensions,
) -> Option<AxumMatch> {
    if now.as_ref() != first.axum_match() {
        axum_interop::undo_since(first.axum_match(), extensions);
    }
    first.axum_match().cloned()
}
