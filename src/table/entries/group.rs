//! The tree of groups, and the groups that share a prefix.

use super::siblings::ConditionalEndpoints;
use crate::table::RouteInfo;

/// One group in the tree of groups. Groups are numbered depth first, so a group's descendants have consecutive ids.
pub(crate) struct GroupNode {
    pub(crate) parent: u32,
    /// One past the id of the group's last descendant.
    pub(crate) descendants_end: u32,
    /// `true` if the group is nested under a prefix and has layers. Every request under that prefix must then pass
    /// through those layers, even one that matches no route, such as `/admin/typo`.
    pub(crate) owns_prefix: bool,
    pub(crate) has_per_route_layer: bool,
    /// The length, in segments, of the prefix under which this group's `format_errors` function was declared. For
    /// example, it is 1 if this group or an enclosing group declared the function at `/api`. It is `None` if no such
    /// function applies. When two functions could format a 404, the one with the longer prefix is used.
    pub(crate) error_formatter_prefix_depth: Option<usize>,
    /// The endpoint that responds with this group's 404.
    pub(crate) not_found_endpoint: u32,
    /// The endpoint through which the router sends this group's 405. Other responses that belong to no single route,
    /// such as a 406 or a 415, use it too.
    pub(crate) not_allowed_endpoint: u32,
    pub(crate) fallback: Option<Fallback>,
}

/// The fallback that a group uses. This is the group's own fallback if it declared one, and otherwise the fallback of
/// the nearest enclosing group that did.
#[derive(Clone, Copy)]
pub(crate) struct Fallback {
    /// The group that declared the fallback.
    pub(crate) group: u32,
    /// The endpoint that calls the fallback. A group that inherits a fallback still gets a separate endpoint for it, so
    /// that the request passes through the inheriting group's layers too.
    pub(crate) endpoint: u32,
}

/// The groups that have the same host and prefix.
pub(crate) struct GroupsAtPrefix {
    /// The ids of the groups, in ascending order.
    pub(crate) groups: Vec<u32>,
    /// The ids in `groups` of the groups that are nested under this prefix and have layers. Every request under the
    /// prefix must pass through their layers.
    pub(crate) groups_with_layers: Vec<u32>,
    /// The group that declared a fallback at this prefix. Used only if `conditional_fallbacks` is `None`.
    pub(crate) fallback: Option<u32>,
    /// All the fallbacks declared at this prefix, if any of them has conditions.
    pub(crate) conditional_fallbacks: Option<Box<ConditionalEndpoints>>,
}

impl GroupsAtPrefix {
    pub(crate) fn new(groups: Vec<u32>, nodes: &[GroupNode], endpoints: &[RouteInfo]) -> Self {
        let declared_by =
            |&id: &u32| nodes[id as usize].fallback.filter(|nearest| nearest.group == id);
        let ids = Vec::from_iter(groups.iter().filter_map(declared_by).map(|own| own.endpoint));
        let has_conditions = ids.iter().any(|&id| endpoints[id as usize].has_conditions());
        Self {
            groups_with_layers: groups
                .iter()
                .copied()
                .filter(|&id| nodes[id as usize].owns_prefix)
                .collect(),
            fallback: groups.iter().find_map(declared_by).map(|own| own.group),
            conditional_fallbacks: has_conditions
                .then(|| ConditionalEndpoints::of_fallbacks(&ids, endpoints)),
            groups,
        }
    }
}
