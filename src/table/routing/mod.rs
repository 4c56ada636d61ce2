//! Deciding where a request goes. `resolve` has the steps in their order.

mod ambiguity;
mod around;
mod choices;
mod find;
mod fix;
mod host;
mod location;
mod lookup;
mod methods;
mod miss;
#[cfg(feature = "files")]
mod permit;
mod question;
mod refuse;
mod rehearse;
mod resolve;
mod siblings;
mod values;

pub(crate) use choices::Rivals;
pub(crate) use fix::Spelling;
pub(crate) use host::{Host, NO_HOST};
pub(crate) use location::push_escaped;
#[cfg(feature = "files")]
pub(crate) use location::twin_location;
pub use lookup::Match;
use methods::Reach;
pub(crate) use methods::{Allow, Leaf, Placed, RouteIds};
pub(crate) use miss::Prefix;
pub use question::TrailingSlash;
pub(crate) use question::{Answer, PreflightQuestion, Question, Resolution};
pub(crate) use values::Values;
