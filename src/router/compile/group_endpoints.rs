//! Decides whether any request can end at a group's 404, 405 or fallback.
//!
//! Every group has those endpoints, but some are never used. If two groups have the same prefix, a 404 under it belongs
//! to the innermost group that contains both, so a merged group has no 404s. In the same way, a 405 belongs to the
//! innermost group that contains all the routes of its path. A layer's needs do not matter at an unused endpoint.
//!
//! Where the patterns alone do not settle it, as with constraints or conditions, an endpoint counts as used.

use super::table_builder::TableBuilder;
use crate::matcher::pattern::{Constraints, Pattern, Segment, Wildcard};
use crate::table::RouteInfo;

impl TableBuilder {
    /// Returns `false` if no request can end at `endpoint`, which is a group's 404, 405 or fallback.
    pub(super) fn is_used(&self, endpoint: u32) -> bool {
        let id = self.endpoints[endpoint as usize].details.group;
        let group = &self.groups[id as usize];
        if endpoint == group.not_allowed {
            // The root's endpoint also sends the 400s, such as for a path with a `..` segment.
            let routes = Vec::from_iter(self.endpoints.iter().filter_map(RouteInfo::as_route));
            return id == 0 || self.encloses_some_path(id, &routes);
        }
        // A request for a fallback stays inside the nearest group that has declared one or that owns its prefix.
        let bounds_fallback = |&id: &u32| {
            let group = &self.groups[id as usize];
            group.owns_prefix || group.fallback.is_some_and(|fallback| fallback.group == id)
        };
        let bound =
            self.ancestors(id).find(bounds_fallback).filter(|_| endpoint != group.not_found);
        let prefixes = self.groups.iter().map(|group| &self.endpoints[group.not_found as usize]);
        let prefixes = prefixes.filter(|prefix| self.contains(bound.unwrap_or(0), prefix));
        self.encloses_some_path(id, &Vec::from_iter(prefixes))
    }

    /// Returns `true` if `group` may be the innermost group around all the `entries` that match some path. The entries
    /// are either routes or the prefixes of groups.
    fn encloses_some_path(&self, group: u32, entries: &[&RouteInfo]) -> bool {
        let serves_all_methods =
            |entry: &RouteInfo| entry.as_route().is_some() && entry.method().is_none();
        // An entry with the same pattern takes the response from `group` if it lies outside, and prevents a 405 if it
        // serves all methods.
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
            let Some(child) = self.ancestors(entry.details.group).find(is_child) else {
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
        (group..self.groups[group as usize].end).contains(&endpoint.details.group)
    }
}
