//! Showing this crate's match to axum's extractors, as axum's router would have.
//!
//! It is shown only to an adapted handler or layer, and hidden again where that layer passes the request
//! on, since an axum router further in would add its own match to it.

use std::sync::OnceLock;

use axum::extract::NestedPath;
use http::Extensions;
use smallvec::SmallVec;

use crate::message::axum_interop::mint::{self, Paths, Trip, Trips};
use crate::message::axum_interop::{self, AxumMatch};
use crate::message::{MatchStage, Matched};
use crate::table::EndpointKind;

/// A router that is mounted in itself can be reached under any number of prefixes.
const MOST_PREFIXES: usize = 16;

/// What is kept with a route, since it takes axum routers to make.
struct Memo {
    params: mint::Params,
    paths: PathsUnder,
    direct: Option<Direct>,
}

/// For a route that means the same to axum, whose router can then read the request's own path.
struct Direct {
    router: axum::Router,
    nested: Option<NestedPath>,
}

/// A route's paths under one prefix, and then those under others.
struct PathsUnder {
    prefix: String,
    paths: Paths,
    next: OnceLock<Box<Self>>,
}

/// Fails if the values are too long for a URI.
pub(super) fn show(extensions: &mut Extensions) -> Option<()> {
    let is_due = |it: &&mut Matched| it.stage != MatchStage::Arrived && !it.is_shown_to_axum;
    let Some(matched) = extensions.get_mut().filter(is_due) else { return Some(()) };
    if matched.extras.is_none() {
        if let Some(Direct { router, nested }) =
            Memo::of(matched)?.direct.as_ref().filter(|_| is_spelled_as_its_pattern(matched))
        {
            let (trip, nested) = (Trip(router.clone(), matched.uri.clone()), nested.clone());
            matched.is_shown_to_axum = true;
            trip.make(extensions);
            nested.map(|it| extensions.insert(it));
            return Some(());
        }
    }
    let mut trips = Trips::new();
    let inside_out: SmallVec<[&Matched; 4]> =
        [&*matched].into_iter().chain(matched.mounts()).collect();
    for it in inside_out.into_iter().rev() {
        Memo::of(it)?.params.plan(it.own_params().map(|(_, value)| value), &mut trips)?;
    }
    let paths = paths_of(matched)?;
    matched.is_shown_to_axum = true;

    let params = mint::only_params(axum_interop::params_of(matched.axum_match()), trips);
    extensions.extend(params);
    paths.put_into(extensions);
    Some(())
}

pub(super) fn hide(extensions: &mut Extensions) {
    if let Some(matched) = extensions.get_mut::<Matched>().filter(|it| it.is_shown_to_axum) {
        matched.is_shown_to_axum = false;
        let axum_match: Option<AxumMatch> = matched.axum_match().cloned();
        axum_interop::restore(axum_match.as_ref(), extensions);
    }
}

/// It has no escape, and its trailing slash was not added or removed.
fn is_spelled_as_its_pattern(matched: &Matched) -> bool {
    let path = matched.uri.path();
    !path.contains('%') && path.ends_with('/') == matched.endpoint().pattern().ends_with('/')
}

fn paths_of(matched: &Matched) -> Option<Paths> {
    let mut under = &Memo::of(matched)?.paths;
    if matched.parent().is_none() && matched.axum_match().is_none() {
        return Some(under.paths.clone());
    }
    let prefix = matched.mounts_pattern();
    for _ in 0..MOST_PREFIXES {
        if under.prefix == prefix {
            return Some(under.paths.clone());
        }
        under = under.next.get_or_init(|| Box::new(PathsUnder::new(matched, prefix.clone())));
    }
    Some(PathsUnder::new(matched, prefix).paths)
}

impl Memo {
    fn of(matched: &Matched) -> Option<&Self> {
        let endpoint = matched.endpoint();
        let new = || {
            let paths = PathsUnder::new(matched, String::new());
            let direct = (endpoint.kind == EndpointKind::Route)
                .then(|| mint::same_route(endpoint.pattern(), &endpoint.params))
                .flatten()
                .map(|router| Direct { router, nested: paths.paths.nested.clone() });
            Self { params: mint::Params::new(&endpoint.params), paths, direct }
        };
        endpoint.details.adapter_cache.get_or_init(|| Box::new(new())).downcast_ref()
    }
}

impl PathsUnder {
    fn new(matched: &Matched, prefix: String) -> Self {
        let table = matched.table();
        let group = table.endpoint(table.group(matched.endpoint().details.group).not_found);
        let route = matched.route().map(|it| format!("{prefix}{}", it.pattern()));
        let paths = Paths::new(route.as_deref(), &format!("{prefix}{}", group.pattern()));
        Self { prefix, paths, next: OnceLock::new() }
    }
}
