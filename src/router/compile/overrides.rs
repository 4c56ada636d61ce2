//! Replaces `data` throughout a tree of groups, for `RouterBuilder::override_data`.

use super::error::BuildProblems;
use crate::router::declare::{Group, Located, RouteTarget};
use crate::table::{DataList, DataType, short_type_name};

/// Replaces each `data` value in `root` and its nested groups with the override of the same type. Each item of
/// `overrides` holds exactly one value.
///
/// Reports an override that replaces nothing, or that cannot reach into a mounted router, since a test would then use
/// the real value without noticing.
pub(super) fn apply(
    overrides: &[Located<DataList>],
    root: &mut Group,
    problems: &mut BuildProblems,
) {
    for Located { value, location } in overrides {
        let mut seen = SeenData::default();
        seen.replace_in(root, value);
        for wanted in value.types() {
            let name = short_type_name((wanted.name)());
            let advice = if seen.in_routers.iter().any(|given| given.is(wanted)) {
                "a mounted router has `data` of this type, and is built already; add its group with `nest`, or let \
                 it take the value from this router with `inherit_data`"
                    .to_owned()
            } else if !seen.in_groups.iter().any(|given| given.is(wanted)) {
                let names = seen.in_groups.iter().map(|given| short_type_name((given.name)()));
                let names = Vec::from_iter(std::collections::BTreeSet::from_iter(names)).join(", ");
                format!(
                    "no group or route has `data` of type `{}`; pass a value of exactly one of the declared \
                     types: [{names}]",
                    (wanted.name)()
                )
            } else {
                continue;
            };
            problems.add(format_args!("`override_data::<{name}>`"), location, advice);
        }
    }
}

/// The types of `data` that were found in a tree of groups.
#[derive(Default)]
struct SeenData {
    in_groups: Vec<DataType>,
    /// The types in the routers that are mounted, routed to, or used as a fallback.
    in_routers: Vec<DataType>,
}

impl SeenData {
    fn replace_in(&mut self, group: &mut Group, replacement: &DataList) {
        let route_data = group.routes.iter_mut().map(|route| &mut route.settings.data);
        for data in route_data.chain([&mut group.settings.data]) {
            self.in_groups.extend(data.types());
            data.replace_values(replacement);
        }
        let services = group.routes.iter().filter_map(|route| match &route.target {
            RouteTarget::Leaf(leaf) => Some(leaf),
            RouteTarget::Redirect(..) => None,
        });
        let services = services.chain(group.fallback.iter().map(|fallback| &fallback.value));
        let routers = services.filter_map(|leaf| leaf.target.router());
        self.in_routers.extend(routers.flat_map(|router| &router.data_types));
        group.children.iter_mut().for_each(|(_, child)| self.replace_in(child, replacement));
    }
}
