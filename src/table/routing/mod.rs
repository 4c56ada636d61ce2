//! Deciding where a request goes. `resolve` has the steps in their order.

mod ambiguity;
mod choices;
mod enclosing_group;
mod find;
mod fix;
mod host;
mod input;
mod location;
mod lookup;
mod methods;
mod miss;
mod permit;
mod refuse;
mod resolve;
mod route_generated_url;
mod siblings;
mod values;

pub(crate) use choices::CompetingFallbacks;
pub(crate) use fix::RouteSpelling;
pub(crate) use host::{Host, NO_HOST};
pub use input::TrailingSlash;
pub(crate) use input::{PreflightInput, Resolution, RouterResponse, RoutingInput};
pub(crate) use location::push_escaped;
pub(crate) use location::toggled_slash_location;
pub use lookup::Match;
use methods::Reach;
pub(crate) use methods::{AllowHeader, RouteIds, RouteLeaf, RoutesAtShape};
pub(crate) use miss::PrefixGroups;
pub(crate) use values::ParamValues;
