//! The compiled table: everything about the routes but their services. Matching is a pure
//! function of it.

mod data;
mod fill;
mod fix;
mod host;
mod info;
mod listing;
mod location;
mod lookup;
mod methods;
mod pairs;
mod resolve;
mod suggest;
mod template;
mod url;
mod values;

use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use data::Data;
pub(crate) use fill::fill_path;
pub(crate) use fix::Spelling;
pub(crate) use host::{Host, NO_HOST};
pub use info::RouteInfo;
pub(crate) use info::{Details, Kind, short_type_name};
pub use listing::Routes;
pub(crate) use listing::Tree;
pub(crate) use location::push_escaped;
#[cfg(feature = "files")]
pub(crate) use location::twin_location;
pub use lookup::Match;
pub(crate) use methods::{Allow, Leaf, RouteIds};
pub(crate) use pairs::Pairs;
pub use pairs::UrlParams;
pub use resolve::TrailingSlash;
pub(crate) use resolve::{Answer, Question, Resolution};
pub(crate) use suggest::suggest;
pub use template::ParamInfo;
pub(crate) use url::Named;
pub use url::UrlError;
pub(crate) use values::Values;

use crate::trie::Trie;

pub(crate) struct Table {
    /// Tells this table's matches from another router's.
    pub(crate) id: u64,
    /// Routes, mounts and two entries for each group, depth first, so that a group's are a range.
    pub(crate) endpoints: Box<[RouteInfo]>,
    /// Depth first too. The root is 0.
    pub(crate) groups: Box<[GroupNode]>,
    /// Each host pattern is a *site*, the number of its root in the three tries below.
    pub(crate) hosts: Option<Trie<u32>>,
    pub(crate) site_names: Vec<Option<Arc<str>>>,
    pub(crate) routes: Trie<Leaf>,
    /// The groups at each prefix, in ascending order.
    pub(crate) prefixes: Trie<Vec<u32>>,
    /// The routes in lower case, if `fix_path` is on.
    pub(crate) spellings: Option<Trie<Vec<Spelling>>>,
    /// Whether a group other than the root has a fallback.
    pub(crate) has_inner_fallback: bool,
    pub(crate) names: HashMap<Box<str>, Named>,
    pub(crate) trailing_slash: TrailingSlash,
    /// The host, and any port, in the absolute URLs of routes that have no host.
    pub(crate) public_host: Option<Box<str>>,
    /// The answer to `OPTIONS *`.
    pub(crate) all_methods: http::HeaderValue,
}

pub(crate) struct GroupNode {
    pub(crate) parent: u32,
    /// One past the last descendant.
    pub(crate) end: u32,
    pub(crate) has_fallback: bool,
    /// The endpoint for a 404 or a fallback.
    pub(crate) miss: u32,
    /// The endpoint for a 405, and for the router's own answers.
    pub(crate) refusal: u32,
}

impl Table {
    #[inline]
    pub(crate) fn endpoint(&self, id: u32) -> &RouteInfo {
        &self.endpoints[id as usize]
    }

    pub(crate) fn group(&self, id: u32) -> &GroupNode {
        &self.groups[id as usize]
    }

    /// The group whose fallback answers, if `endpoint` stands for a miss that has one.
    fn fallback_behind(&self, endpoint: u32) -> Option<u32> {
        let own = Some(self.endpoint(endpoint).details.group)
            .filter(|&id| self.group(id).miss == endpoint);
        let mut ancestors =
            std::iter::successors(own, |&id| (id != 0).then(|| self.group(id).parent));
        ancestors.find(|&id| self.group(id).has_fallback)
    }

    fn common_ancestor(&self, mut a: u32, b: u32) -> u32 {
        while !(a..self.group(a).end).contains(&b) {
            a = self.group(a).parent;
        }
        a
    }
}
