//! The routing table: everything about a router's routes except their services.
//!
//! An *endpoint* is anything that a request can be routed to: a route, a mount, or a group's 404, 405 or fallback. The
//! table maps a request to the id of an endpoint (`routing`), explains that choice (`explain`), generates URLs (`urls`)
//! and lists its routes (`describe`). None of this has side effects. The module `entries` defines the values that the
//! table's tries store.
//!
//! This module imports only from `matcher`. Start reading at `Table` below, and then read `routing/resolve.rs`.

mod describe;
mod entries;
mod explain;
mod routing;
mod suggest;
mod urls;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(crate) use describe::{
    DataList, DataType, DeclaredParam, EndpointDetails, EndpointKind, EndpointTarget, LayerInfo,
    LayerSignature, Need, NeedOrigin, Requirement, RouterSummary, TreeDisplay, arc_mismatch_advice,
    short_type_name,
};
pub use describe::{ParamInfo, RouteInfo, Routes};
pub(crate) use entries::{
    AllowHeader, CompetingFallbacks, Fallback, GroupNode, GroupsAtPrefix, OriginalCaseRoute,
    RouteLeaf, RoutesAtTrieNode,
};
pub(crate) use explain::ExplainedRequest;
pub(crate) use routing::{
    Host, NO_HOST, ParamValues, PreflightInput, Resolution, RouterResponse, RoutingInput,
    push_escaped, toggled_slash_location,
};
pub use routing::{Match, TrailingSlash};
pub(crate) use suggest::suggest;
pub use urls::{UrlError, UrlParams};
pub(crate) use urls::{UrlPairs, fill_path};

use crate::matcher::pattern::{Constraints, Pattern};
use crate::matcher::trie::Trie;

/// The compiled routes of one router.
pub(crate) struct Table {
    /// A number that is unique to this table. It shows whether a request was matched by this router or by another one.
    pub(crate) id: u64,
    /// Everything that a request can be routed to: each route, each mount, and each group's 404, 405 and fallback, if
    /// it has a fallback. An endpoint's id is its index here. The order is depth first, so the endpoints inside a group
    /// have consecutive ids.
    pub(crate) endpoints: Box<[RouteInfo]>,
    /// Every group, in depth-first order. The root group has the id 0.
    pub(crate) groups: Box<[GroupNode]>,
    /// The trie of host patterns, against which a request's host name is matched. It is `None` if no group has a host.
    ///
    /// The tries `routes`, `group_prefixes` and `lowercase_routes` have a separate root node for each host pattern.
    /// Each value in this trie is the index of such a root node.
    pub(crate) hosts: Option<Trie<u32>>,
    /// The text of each host pattern, indexed by the pattern's root node in the trie `routes`. The entry is `None` for
    /// the root node that holds the routes without a host.
    pub(crate) host_names: Vec<Option<Arc<str>>>,
    pub(crate) routes: Trie<RouteLeaf>,
    /// The prefixes of the groups, used to choose a fallback or a 404.
    pub(crate) group_prefixes: Trie<GroupsAtPrefix>,
    /// The routes with their literal text in lower case. `None` unless `fix_path` is on.
    pub(crate) lowercase_routes: Option<Trie<Vec<OriginalCaseRoute>>>,
    pub(crate) has_fallback: bool,
    /// `true` if any route or group has a condition.
    pub(crate) has_conditions: bool,
    pub(crate) routes_by_name: HashMap<Box<str>, NamedRoute>,
    /// The constraints that the routes' patterns use. They are kept because `explain` parses the patterns again.
    pub(crate) constraints: Constraints,
    pub(crate) trailing_slash: TrailingSlash,
    /// The host, with an optional port, to use in the absolute URL of a route that has no host.
    pub(crate) public_host: Option<Box<str>>,
    /// The `Allow` header for `OPTIONS *`.
    pub(crate) allow_header_for_all_routes: http::HeaderValue,
    /// Requirements of handler arguments that this router cannot check itself. An outer router checks them when it
    /// mounts this router. For example, a handler takes `Data<T>`, and `inherit_data` declares that the outer router
    /// will supply the `T`.
    pub(crate) needs_for_outer_router: Vec<Need>,
    /// The types of `data` that no handler takes as an argument. Such a value might be intended for a layer instead.
    pub(crate) data_for_layers: Vec<DataType>,
    /// Set when a `Reloadable` serves this table. The high 32 bits identify the `Reloadable`, and the low 32 bits count
    /// its reloads.
    pub(crate) reload_generation: AtomicU64,
}

/// A route that has a name, with what is needed to generate its URL.
pub(crate) struct NamedRoute {
    pub(crate) endpoint: u32,
    /// The index of the root node under which this route is stored. The trie of routes has one root node for each host
    /// pattern.
    pub(crate) host_trie_root: u32,
    pub(crate) path: Pattern,
}

impl Table {
    #[inline]
    pub(crate) fn endpoint(&self, id: u32) -> &RouteInfo {
        &self.endpoints[id as usize]
    }

    /// Returns `true` if this table is `other`, or has replaced `other` in a `Reloadable`.
    pub(crate) fn is_or_replaces(&self, other: &Self) -> bool {
        let [own, others] =
            [self, other].map(|table| table.reload_generation.load(Ordering::Relaxed));
        self.id == other.id || own >> 32 == others >> 32 && own > others
    }

    pub(crate) fn group(&self, id: u32) -> &GroupNode {
        &self.groups[id as usize]
    }

    /// Returns `true` if the group `inner` is `outer` or is nested inside it.
    fn group_contains(&self, outer: u32, inner: u32) -> bool {
        (outer..self.group(outer).descendants_end).contains(&inner)
    }

    fn common_ancestor(&self, mut a: u32, b: u32) -> u32 {
        while !self.group_contains(a, b) {
            a = self.group(a).parent;
        }
        a
    }
}
