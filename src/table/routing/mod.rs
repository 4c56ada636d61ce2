//! Deciding where a request goes. `resolve` has the steps in their order.

mod ambiguity;
mod find;
mod fix;
mod host;
mod location;
mod lookup;
mod methods;
mod question;
mod rehearse;
mod resolve;
mod values;

pub(crate) use fix::Spelling;
pub(crate) use host::{Host, NO_HOST};
pub(crate) use location::push_escaped;
#[cfg(feature = "files")]
pub(crate) use location::twin_location;
pub use lookup::Match;
pub(crate) use methods::{Allow, Leaf, RouteIds};
pub use question::TrailingSlash;
pub(crate) use question::{Answer, Question, Resolution};
pub(crate) use values::Values;
