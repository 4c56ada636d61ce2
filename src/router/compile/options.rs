//! The options that a `RouterBuilder` passes to `compile`.

use super::error::BuildProblems;
use super::needs::InheritedFromMount;
use crate::matcher::pattern::Constraints;
use crate::table::TrailingSlash;

#[derive(Clone, Default)]
pub(crate) struct RouterOptions {
    pub(crate) trailing_slash: TrailingSlash,
    pub(crate) fix_path: bool,
    pub(crate) public_host: Option<Box<str>>,
    pub(crate) constraints: Constraints,
    pub(crate) inherited: InheritedFromMount,
    /// Mistakes in the options themselves. `compile` adds those of the groups and routes.
    pub(crate) problems: BuildProblems,
}
