//! The options that a `RouterBuilder` passes to `compile`.

use super::error::BuildProblems;
use super::needs::InheritedFromMount;
use crate::matcher::pattern::Constraints;
use crate::router::declare::Located;
use crate::table::{DataList, TrailingSlash};

#[derive(Clone, Default)]
pub(crate) struct RouterOptions {
    pub(crate) trailing_slash: TrailingSlash,
    pub(crate) fix_path: bool,
    pub(crate) public_host: Option<Box<str>>,
    pub(crate) constraints: Constraints,
    pub(crate) inherited_from_mount: InheritedFromMount,
    /// The values that were passed to `override_data`, one entry for each call.
    pub(crate) data_overrides: Vec<Located<DataList>>,
    /// The mistakes in the options themselves. `compile` adds the mistakes that it finds in the groups and routes.
    pub(crate) problems: BuildProblems,
}
