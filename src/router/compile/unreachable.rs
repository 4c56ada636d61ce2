//! Finds the routes that no request can reach.

use std::collections::{BTreeMap, BTreeSet};

use http::Method;

use super::BuildProblems;
use super::index::Index;
use crate::matcher::pattern::{Pattern, Segment, Wildcard};
use crate::table::RouteInfo;

impl Index {
    /// Reports each route that ranks below a layered group whose prefix ends in a parameter that takes any segment.
    pub(super) fn check_owners(&self, problems: &mut BuildProblems) {
        for (id, root, prefix) in &self.owners {
            let Some((Segment::Wildcard(last), start)) = prefix.split_last() else { continue };
            let below =
                last.covers(&Wildcard::Plain).then(|| self.routes.ranked_below(*root, start, last));
            let below =
                BTreeSet::from_iter(below.into_iter().flatten().flat_map(|placed| &placed.ids));
            let owner = &self.endpoints[*id as usize];
            for route in below.into_iter().filter_map(|&id| self.endpoints[id as usize].as_route())
            {
                let advice = format!(
                    "the group {} at {} has layers, so it owns its prefix and takes every path from this route; \
                     constrain the parameter, or use `fallback_service` to serve the rest behind those layers",
                    owner.pattern(),
                    owner.location()
                );
                problems.add(route, route.location(), advice);
            }
        }
    }

    /// Records the shapes of a route with a constraint, since only such a route can hide another.
    pub(super) fn note_if_wide(&mut self, id: u32, root: u32, path: &Pattern) {
        if path.captures().any(|(_, constraint)| constraint.is_some()) {
            let is_mount = self.endpoints[id as usize].is_mount();
            let under_prefix = is_mount.then(|| path.followed_by(Wildcard::Rest));
            let shapes = path.shapes().map(<[Segment]>::to_vec).chain(under_prefix);
            self.wide.extend(shapes.map(|shape| (id, root, shape)));
        }
    }

    /// Reports each route all of whose requests go to routes that rank better.
    pub(super) fn check_reachable(&self, problems: &mut BuildProblems) {
        // For each route, one that hides it and the trie nodes at which it is hidden.
        let mut hidden = BTreeMap::new();
        for (id, root, shape) in &self.wide {
            let wide = &self.endpoints[*id as usize];
            for (node, placed) in self.routes.covered_by(*root, shape) {
                for &id in &placed.ids {
                    if takes_requests_of(wide, &self.endpoints[id as usize]) {
                        hidden.entry(id).or_insert((wide, BTreeSet::new())).1.insert(node);
                    }
                }
            }
        }
        for (id, (wide, nodes)) in hidden {
            let route = &self.endpoints[id as usize];
            let has_bare_prefix = route.is_mount() && route.pattern() != "/";
            if nodes.len() == route.path_templates().count() + usize::from(has_bare_prefix) {
                let advice = format!(
                    "it is never reached, since {wide} at {} ranks better and takes all its requests; remove \
                     one, or narrow the constraint of that route",
                    wide.location()
                );
                problems.add(route, route.location(), advice);
            }
        }
    }

    /// Reports a redirect with conditions that loses every GET to a page with fewer conditions. A redirect is
    /// for any method, and a route for one method comes first whatever the conditions.
    pub(super) fn check_redirect_gets_get(
        &self,
        redirect: u32,
        root: u32,
        path: &Pattern,
        problems: &mut BuildProblems,
    ) {
        let own = &self.endpoints[redirect as usize];
        let wins = |page: &&RouteInfo| {
            let (theirs, ours) = (&page.details.conditions, &own.details.conditions);
            page.method() == Some(&Method::GET) && theirs != ours && theirs.are_implied_by(ours)
        };
        let winner = |shape| {
            let ids = &self.routes.get(root, shape)?.ids;
            ids.iter().map(|&id| &self.endpoints[id as usize]).find(wins)
        };
        if let Some(page) = path.shapes().map(winner).reduce(Option::and).flatten() {
            let advice = format!(
                "it gets no GET, since {page} at {} names the method; use `Route::get` and answer with a \
                 `Redirect`, or `Route::on` to redirect only other methods",
                page.location()
            );
            problems.add(own, own.location(), advice);
        }
    }
}

/// Whether `wide` accepts every method and meets every condition of the requests for `other`.
fn takes_requests_of(wide: &RouteInfo, other: &RouteInfo) -> bool {
    let methods = (wide.method(), other.method());
    (methods.0.is_none()
        || methods.0 == methods.1
        || methods == (Some(&Method::GET), Some(&Method::HEAD)))
        && wide.details.conditions.are_implied_by(&other.details.conditions)
}
