//! Compiles a `Group` into a routing table and the stacks of layers, or into a `BuildError`. This is what
//! `Router::new` runs.
//!
//! An *endpoint* is anything that a request can be routed to: one method of a route, a mount, or a group's 404, 405 or
//! fallback. A *leaf* is the handler or service that an endpoint reaches after all its layers. Both are numbered.
//!
//! Begin with `compile` below, and then read `flatten/group.rs`.

mod error;
mod fallback;
mod flatten;
mod group_endpoints;
mod markers;
mod needs;
mod options;
mod overrides;
mod redirect;
mod scope;
mod services;
mod stacks;
mod table_builder;
mod unreachable;

pub use error::BuildError;
pub(crate) use markers::BuiltInDataMarker;
pub(crate) use options::RouterOptions;

use crate::router::declare::Group;
use crate::stack::ServicesByEndpoint;
use crate::table::Table;

/// Compiles `root`. Returns the routing table, and a `ServicesByEndpoint` that maps each endpoint to its outermost
/// layer.
///
/// The layers are applied only after all checks have passed, so no `Layer::layer` is called for a group that has a
/// mistake.
pub(crate) fn compile(
    mut root: Group,
    mut options: RouterOptions,
) -> Result<(Table, ServicesByEndpoint), BuildError> {
    options.data_overrides.iter().for_each(|fake| overrides::apply(&fake.value, &mut root));
    let (table, stacks) = flatten::flatten(root, &mut options);
    for fake in &options.data_overrides {
        overrides::check(fake, &table.endpoints, &mut options.problems);
    }
    options.problems.into_result()?;
    let table = table.freeze(options.trailing_slash, options.public_host, options.constraints);
    let entry = stacks.compose(&table);
    Ok((table, entry))
}
