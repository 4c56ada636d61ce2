//! Decides whether any request can end at a group's 404, 405 or fallback.
//!
//! Every group has those endpoints, but some are never used. If two groups have the same prefix, a 404 under that
//! prefix is handled by the innermost group that contains both. So a group that is added with `merge` never handles a
//! 404. In the same way, a 405 is handled by the innermost group that contains all the routes of its path.
//!
//! The answer matters when arguments are checked. If no request can reach an endpoint, `Router::new` does not report
//! that a layer's argument is unavailable there.
//!
//! Constraints and conditions can make it impossible to tell from the patterns whether an endpoint is used. In that
//! case the endpoint counts as used.

use super::table_builder::TableBuilder;
use crate::matcher::pattern::{Constraints, Pattern, Segment, Wildcard};
use crate::table::RouteInfo;

impl TableBuilder {
    /// Returns `false` if no request can end at `endpoint`, which is a group's 404, 405 or fallback.
    pub(super) fn is_group_endpoint_reachable(&self, endpoint: u32) -> bool {
        let id = self.endpoints[endpoint as usize].details.group_id;
        let group = &self.groups[id as usize];
        if endpoint == group.not_allowed_endpoint {
            // The root group's 405 endpoint is always used, because it also sends the 400 for an invalid path, such as
            // one with a `..` segment.
            let routes = Vec::from_iter(self.endpoints.iter().filter_map(RouteInfo::as_route));
            return id == 0 || self.is_innermost_group_for_some_path(id, &routes);
        }
        // When a request matches no route, the prefixes of several groups might match its path. The request goes to the
        // innermost group that contains all of those groups. For a 404, the prefixes of all groups are considered. For
        // a fallback, only the prefixes inside the group `bound` are considered, because the request is never passed to
        // a group outside `bound`. `bound` is the nearest enclosing group that declares a fallback or has both a prefix
        // and layers.
        let bounds_fallback = |&id: &u32| {
            let group = &self.groups[id as usize];
            group.owns_prefix || group.fallback.is_some_and(|fallback| fallback.group == id)
        };
        let bound = self
            .ancestors(id)
            .find(bounds_fallback)
            .filter(|_| endpoint != group.not_found_endpoint);
        let prefixes =
            self.groups.iter().map(|group| &self.endpoints[group.not_found_endpoint as usize]);
        let prefixes = prefixes.filter(|prefix| self.contains(bound.unwrap_or(0), prefix));
        self.is_innermost_group_for_some_path(id, &Vec::from_iter(prefixes))
    }

    /// Returns `true` if `group` might handle the 405 or the 404 of some path. It does so if it is the innermost group
    /// that contains all the `entries` that match the path. To ask about a 405, pass the routes as `entries`. To ask
    /// about a 404, pass the groups' prefixes.
    fn is_innermost_group_for_some_path(&self, group: u32, entries: &[&RouteInfo]) -> bool {
        let serves_all_methods =
            |entry: &RouteInfo| entry.as_route().is_some() && entry.method().is_none();
        // Ignore an entry if an entry outside `group` has the same pattern, because an outer group then handles the
        // request. Also ignore it if a route with the same pattern serves all methods, because the path then never gets
        // a 405.
        let is_shadowed = |entry: &RouteInfo| {
            entries.iter().any(|other| {
                (other.host(), other.pattern()) == (entry.host(), entry.pattern())
                    && !(entry.has_conditions() || other.has_conditions())
                    && (serves_all_methods(other) || !self.contains(group, other))
            })
        };
        let mut earlier: Vec<(u32, Pattern)> = Vec::new();
        for entry in entries.iter().filter(|entry| self.contains(group, entry)) {
            if is_shadowed(entry) {
                continue;
            }
            let is_child = |&id: &u32| id != group && self.groups[id as usize].parent == group;
            let Some(child) = self.ancestors(entry.details.group_id).find(is_child) else {
                return true;
            };
            let path = Pattern::parse(entry.pattern(), &mut Constraints::unvalidated());
            let mut path = path.unwrap_or_default();
            path.segments.extend(entry.is_mount().then_some(Segment::Wildcard(Wildcard::Rest)));
            if earlier
                .iter()
                .any(|(other, other_path)| *other != child && path.may_overlap(other_path))
            {
                return true;
            }
            earlier.push((child, path));
        }
        false
    }

    /// Returns `group` and then each group around it.
    fn ancestors(&self, group: u32) -> impl Iterator<Item = u32> {
        let parent = |&id: &u32| (id != 0).then(|| self.groups[id as usize].parent);
        std::iter::successors(Some(group), parent)
    }

    fn contains(&self, group: u32, endpoint: &RouteInfo) -> bool {
        (group..self.groups[group as usize].descendants_end).contains(&endpoint.details.group_id)
    }
}
