//! Finds the routes that no request can reach.

use std::collections::{BTreeMap, BTreeSet};

use http::Method;

use super::error::BuildProblems;
use super::table_builder::TableBuilder;
use crate::matcher::pattern::{Pattern, Segment, Wildcard};
use crate::table::RouteInfo;

impl TableBuilder {
    /// Reports each route that is unreachable because of a group's prefix. For example, a group with layers at `/{org}`
    /// gets every path that has a first segment, so the less specific route `/{*page}` would get no request.
    pub(super) fn check_hidden_by_groups(&self, problems: &mut BuildProblems) {
        for (id, root, prefix) in &self.prefixes_with_layers {
            let Some((Segment::Wildcard(last), start)) = prefix.split_last() else { continue };
            let below = last
                .covers(&Wildcard::Plain)
                .then(|| self.routes.patterns_tried_after(*root, start, last));
            let below = BTreeSet::from_iter(
                below.into_iter().flatten().flat_map(|routes| &routes.endpoint_ids),
            );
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

    /// Remembers the route for `check_hidden_by_routes` if one of its parameters has a constraint. A route without
    /// constraints is left out, because it cannot make a route with a different pattern unreachable.
    pub(super) fn record_if_constrained(&mut self, id: u32, root: u32, path: &Pattern) {
        if path.captures().any(|(_, constraint)| constraint.is_some()) {
            let is_mount = self.endpoints[id as usize].is_mount();
            let under_prefix = is_mount.then(|| path.followed_by(Wildcard::Rest));
            let shapes =
                path.expand_optional_segments().map(<[Segment]>::to_vec).chain(under_prefix);
            self.constrained_routes.extend(shapes.map(|shape| (id, root, shape)));
        }
    }

    /// Reports each route that is unreachable because routes that are tried before it match all of its requests.
    pub(super) fn check_hidden_by_routes(&self, problems: &mut BuildProblems) {
        // This map has an entry for each route that loses requests to a route that is tried earlier. The entry holds
        // one such earlier route, and the trie nodes at which all requests are lost. A pattern with optional parts is
        // stored at several nodes, and is unreachable only if it loses the requests at every one of them.
        let mut hidden = BTreeMap::new();
        for (id, root, shape) in &self.constrained_routes {
            let winner = &self.endpoints[*id as usize];
            for (node, routes) in self.routes.patterns_shadowed_by(*root, shape) {
                for &id in &routes.endpoint_ids {
                    if covers_method_and_conditions(winner, &self.endpoints[id as usize]) {
                        hidden.entry(id).or_insert((winner, BTreeSet::new())).1.insert(node);
                    }
                }
            }
        }
        for (id, (winner, nodes)) in hidden {
            let route = &self.endpoints[id as usize];
            let has_prefix_shape = route.is_mount() && route.pattern() != "/";
            if nodes.len() == route.path_templates().count() + usize::from(has_prefix_shape) {
                let advice = format!(
                    "it is never reached, since {winner} at {} ranks better and takes all its requests; remove \
                     one, or narrow the constraint of that route",
                    winner.location()
                );
                problems.add(route, route.location(), advice);
            }
        }
    }

    /// Reports a redirect route that has conditions but that no GET request can reach. This happens if a GET route has
    /// the same pattern and only some of those conditions, or none. A redirect route serves any method, and the router
    /// prefers a route that names the method, even if that route has fewer conditions.
    pub(super) fn check_redirect_reachable_by_get(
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
        let winner_at = |shape| {
            let ids = &self.routes.get(root, shape)?.endpoint_ids;
            ids.iter().map(|&id| &self.endpoints[id as usize]).find(wins)
        };
        if let Some(page) =
            path.expand_optional_segments().map(winner_at).reduce(Option::and).flatten()
        {
            let advice = format!(
                "it gets no GET, since {page} at {} names the method; use `Route::get` and answer with a \
                 `Redirect`, or `Route::on` to redirect only other methods",
                page.location()
            );
            problems.add(own, own.location(), advice);
        }
    }
}

/// Returns `true` if every request that meets the method and conditions of `other` also meets the method and conditions
/// of `winner`. Paths are not compared here.
fn covers_method_and_conditions(winner: &RouteInfo, other: &RouteInfo) -> bool {
    let (own, others) = (winner.method(), other.method());
    (own.is_none() || own == others || (own, others) == (Some(&Method::GET), Some(&Method::HEAD)))
        && winner.details.conditions.are_implied_by(&other.details.conditions)
}
