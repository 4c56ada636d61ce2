//! The values that the table stores in its tries and lists. They are made when `Router::new` runs, and do not use
//! `Table` itself. Begin with `leaf.rs`.

mod allow;
mod group;
mod leaf;
mod siblings;
mod spelling;

pub(crate) use allow::AllowHeader;
pub(crate) use group::{Fallback, GroupNode, GroupsAtPrefix};
pub(crate) use leaf::{CompetingFallbacks, RouteLeaf, RoutesAtTrieNode};
pub(crate) use spelling::OriginalCaseRoute;
