//! The values that the routing table stores in its tries and lists. They are created when `Router::new` runs. Nothing
//! in this module refers to the `Table` type. Start reading at `leaf.rs`.

mod allow;
mod group;
mod leaf;
mod siblings;
mod spelling;

pub(crate) use allow::AllowHeader;
pub(crate) use group::{Fallback, GroupNode, GroupsAtPrefix};
pub(crate) use leaf::{CompetingFallbacks, RouteLeaf, RoutesAtTrieNode};
pub(crate) use spelling::OriginalCaseRoute;
