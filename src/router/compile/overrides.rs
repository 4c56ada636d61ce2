//! Replaces `data` throughout a tree of groups, for `RouterBuilder::override_data`.

use std::collections::BTreeSet;

use super::error::BuildProblems;
use crate::router::declare::{Group, Located};
use crate::table::{DataList, RouteInfo, short_type_name};

/// Replaces each `data` value in `group`, its routes and its nested groups with the value of the same type in
/// `replacements`.
pub(super) fn apply(replacements: &DataList, group: &mut Group) {
    group.settings.data.replace_values(replacements);
    group.routes.iter_mut().for_each(|route| route.settings.data.replace_values(replacements));
    group.children.iter_mut().for_each(|(_, child)| apply(replacements, child));
}

/// Reports a mistake if a value in `replacements` replaced nothing. Also reports one if a mounted router has `data` of
/// the same type, because that router is already built and cannot be changed. Without these errors, a test would
/// silently use the real value instead of the replacement.
pub(super) fn check(
    replacements: &Located<DataList>,
    endpoints: &[RouteInfo],
    problems: &mut BuildProblems,
) {
    let declared = || endpoints.iter().flat_map(|endpoint| endpoint.details.data.types());
    let routers = || endpoints.iter().filter_map(|endpoint| endpoint.details.target.router());
    for wanted in replacements.value.types() {
        let advice = if routers()
            .flat_map(|router| &router.data_types)
            .any(|given| given.is(wanted))
        {
            "a mounted router has `data` of this type, and is built already; add its group with `nest`, or let it \
             take the value from this router with `inherit_data`"
                .to_owned()
        } else if !declared().any(|given| given.is(wanted)) {
            let names =
                BTreeSet::from_iter(declared().map(|given| short_type_name((given.name)())));
            format!(
                "no group or route has `data` of type `{}`; pass a value of exactly one of the declared types: [{}]",
                (wanted.name)(),
                Vec::from_iter(names).join(", ")
            )
        } else {
            continue;
        };
        let name = short_type_name((wanted.name)());
        problems.add(format_args!("`override_data::<{name}>`"), replacements.location, advice);
    }
}
