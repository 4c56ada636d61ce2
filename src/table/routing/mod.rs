//! Decides which endpoint handles a request. Begin with `resolve.rs`, which has the steps in order.

mod ambiguity;
mod enclosing_group;
mod fallback;
mod find;
mod fix_path;
mod host;
mod input;
mod location;
mod lookup;
mod mismatch;
mod resolve;
mod values;

pub(crate) use host::{Host, NO_HOST};
pub use input::TrailingSlash;
pub(crate) use input::{PreflightInput, Resolution, RouterResponse, RoutingInput};
pub(crate) use location::{push_escaped, toggled_slash_location};
pub use lookup::Match;
pub(crate) use values::ParamValues;
