//! What a router keeps of the matches that a request has had before.
//!
//! A router inherits from the mount or fallback that handed it the request. If anything else did, or the
//! router is one of those that lead there, the request is routed afresh: the router inherits what it did
//! the first time, or nothing. So one route's `data` can never vouch for another of its router's.

use http::Extensions;

use crate::message::axum_interop::{self, Around};
use crate::message::{Matched, Rare, Request, Stage};
use crate::table::{Kind, Table};

/// Takes any match out of a request that has come to `table`.
#[inline(never)]
pub(super) fn take(request: &mut Request, table: &Table) -> Option<Box<Rare>> {
    let Some(mut latest) = request.extensions_mut().remove::<Matched>() else {
        let around = Around::of(request.extensions_mut())?;
        return Some(Box::new(Rare { around: Some(around), ..Rare::default() }));
    };
    let is_left_by_mount = is_left_by_mount(&latest, request.uri().path());
    let (extensions, first_uri) = (request.extensions_mut(), Some(latest.first_uri().clone()));
    if latest.is_shown {
        axum_interop::go_back_to(latest.around(), extensions);
    }
    let mut around = Around::of(extensions);
    let has_axum_matched = around.as_ref() != latest.around();
    let is_handed_on = !matches!(latest.stage, Stage::Arrived | Stage::Routed);

    let is_failed_preflight = latest.rare.as_ref().is_some_and(|rare| rare.is_failed_preflight);

    let own = latest.lineage().position(|it| table.stands_for(it.table()));
    let parent = match own {
        None => Some(latest).filter(|it| is_handed_on && it.endpoint().kind != Kind::Route),
        // A router that is mounted in itself.
        Some(own) if is_handed_on && is_left_by_mount && !has_axum_matched => {
            mark_as_reentered(&mut latest, own);
            Some(latest)
        }
        Some(own) => {
            let first = latest.lineage().nth(own)?;
            // Only a service leads to an axum router further in. Any other is one around this router.
            if is_handed_on || !has_axum_matched {
                around = undo_since(first, around, extensions);
            }
            first.parent().cloned()
        }
    };
    Some(Box::new(Rare { parent, first_uri, around, is_failed_preflight, ..Rare::default() }))
}

fn is_left_by_mount(matched: &Matched, path: &str) -> bool {
    let (prefix, rest) = matched.split_at_prefix();
    !prefix.is_empty() && (path == rest || rest.is_empty() && path == "/")
}

fn mark_as_reentered(matched: &mut Matched, parents: usize) {
    matched.stage = Stage::Reentered;
    if let Some(parent) =
        matched.rare.as_mut().and_then(|it| it.parent.as_mut()).filter(|_| parents > 0)
    {
        mark_as_reentered(parent, parents - 1);
    }
}

fn undo_since(first: &Matched, now: Option<Around>, extensions: &mut Extensions) -> Option<Around> {
    if now.as_ref() != first.around() {
        axum_interop::undo_since(first.around(), extensions);
    }
    first.around().cloned()
}
