//! The compiled table: everything about the routes but their services. Matching is a pure
//! function of it.

mod describe;
mod routing;
mod suggest;
mod urls;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(crate) use describe::{
    DataList, DataType, DeclaredParam, EndpointDetails, EndpointKind, EndpointTarget,
    FormatterKind, Need, NeedOrigin, Requirement, RouterSummary, TreeDisplay, arc_advice,
    short_type_name,
};
pub use describe::{ParamInfo, RouteInfo, Routes};
pub(crate) use routing::toggled_slash_location;
pub(crate) use routing::{
    AllowHeader, CompetingFallbacks, Host, NO_HOST, ParamValues, PrefixGroups, PreflightInput,
    Resolution, RouteIds, RouteLeaf, RouteSpelling, RouterResponse, RoutesAtShape, RoutingInput,
    push_escaped,
};
pub use routing::{Match, TrailingSlash};
pub(crate) use suggest::suggest;
pub(crate) use urls::{NamedRoute, UrlPairs, fill_path};
pub use urls::{UrlError, UrlParams};

use crate::matcher::trie::Trie;

pub(crate) struct Table {
    /// Tells this table's matches from another router's.
    pub(crate) id: u64,
    /// Routes, mounts and two or three entries for each group, depth first, so that a group's are a range.
    pub(crate) endpoints: Box<[RouteInfo]>,
    /// Depth first too. The root is 0.
    pub(crate) groups: Box<[GroupNode]>,
    /// For each host pattern, the number of its root in the three tries below.
    pub(crate) hosts: Option<Trie<u32>>,
    pub(crate) host_names: Vec<Option<Arc<str>>>,
    pub(crate) routes: Trie<RouteLeaf>,
    pub(crate) prefixes: Trie<PrefixGroups>,
    /// The routes in lower case, if `fix_path` is on.
    pub(crate) spellings: Option<Trie<Vec<RouteSpelling>>>,
    pub(crate) has_fallback: bool,
    /// Whether any route or group has a condition.
    pub(crate) has_conditions: bool,
    pub(crate) names: HashMap<Box<str>, NamedRoute>,
    pub(crate) trailing_slash: TrailingSlash,
    /// The host, and any port, in the absolute URLs of routes that have no host.
    pub(crate) public_host: Option<Box<str>>,
    /// The answer to `OPTIONS *`.
    pub(crate) all_methods: http::HeaderValue,
    /// The handlers' needs that depend on where this router is mounted.
    pub(crate) open_needs: Vec<Need>,
    /// The types of `data` that no handler takes as an argument, which may be meant for a layer.
    pub(crate) data_for_layers: Vec<DataType>,
    /// If a `Reloadable` has served it, that one's number and then its turn there, in 32 bits each.
    pub(crate) reload_generation: AtomicU64,
}

pub(crate) struct GroupNode {
    pub(crate) parent: u32,
    /// One past the last descendant.
    pub(crate) end: u32,
    /// The group is nested under a prefix, and has layers of its own.
    pub(crate) owns_prefix: bool,
    pub(crate) has_layer_each: bool,
    /// The number of segments in the prefix of the group whose `format_errors` applies here.
    pub(crate) format_depth: Option<usize>,
    /// The endpoint for a 404.
    pub(crate) not_found: u32,
    /// The endpoint for a 405, and for the router's own answers.
    pub(crate) not_allowed: u32,
    pub(crate) fallback: Option<Fallback>,
}

/// The nearest fallback of a group, which is its own or that of a group around it.
#[derive(Clone, Copy)]
pub(crate) struct Fallback {
    /// The group that declared the fallback.
    pub(crate) group: u32,
    /// The endpoint that leads to the fallback through the inner group's layers.
    pub(crate) endpoint: u32,
}

impl Table {
    #[inline]
    pub(crate) fn endpoint(&self, id: u32) -> &RouteInfo {
        &self.endpoints[id as usize]
    }

    /// Whether it is `other`, or has taken that one's place in a `Reloadable`.
    pub(crate) fn is_or_replaces(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|it| it.reload_generation.load(Ordering::Relaxed));
        self.id == other.id || own >> 32 == others >> 32 && own > others
    }

    pub(crate) fn group(&self, id: u32) -> &GroupNode {
        &self.groups[id as usize]
    }

    /// Whether the group `inner` is `outer`, or lies inside it.
    fn contains(&self, outer: u32, inner: u32) -> bool {
        (outer..self.group(outer).end).contains(&inner)
    }

    fn common_ancestor(&self, mut a: u32, b: u32) -> u32 {
        while !self.contains(a, b) {
            a = self.group(a).parent;
        }
        a
    }
}
