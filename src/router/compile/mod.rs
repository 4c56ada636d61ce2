//! From a group to a table and its stacks. Every build error comes from here or from `pattern`.

mod error;
mod fallback;
mod flatten;
mod index;
mod markers;
mod needs;
mod redirect;
mod scope;
mod services;
mod stacks;
mod unreachable;

pub use error::BuildError;
pub(crate) use error::BuildProblems;
pub(crate) use markers::Marker;

use crate::matcher::pattern::Constraints;
use crate::router::declare::Group;
use crate::stack::Fork;
use crate::table::{Table, TrailingSlash};

#[derive(Clone, Default)]
pub(crate) struct RouterOptions {
    pub(crate) trailing_slash: TrailingSlash,
    pub(crate) fix_path: bool,
    pub(crate) public_host: Option<Box<str>>,
    pub(crate) constraints: Constraints,
    pub(crate) inherited: needs::InheritedFromMount,
    pub(crate) problems: BuildProblems,
}

/// No layer is applied unless the whole group is sound.
pub(crate) fn compile(root: Group, options: RouterOptions) -> Result<(Table, Fork), BuildError> {
    let RouterOptions {
        trailing_slash,
        fix_path,
        public_host,
        constraints,
        inherited,
        mut problems,
    } = options;
    let (index, plan) = flatten::flatten(
        root,
        constraints,
        inherited,
        fix_path,
        public_host.as_deref(),
        &mut problems,
    );
    problems.into_result()?;
    let table = index.freeze(trailing_slash, public_host);
    let entry = plan.compose(&table);
    Ok((table, entry))
}
