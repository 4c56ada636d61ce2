//! Checks that a mounted or routed service can work where it is placed. Only the service types that `describe_service`
//! in `lib.rs` recognizes can be checked, such as another `Router` or `Files`.

use super::markers::is_marker;
use crate::table::{DataType, EndpointTarget, LayerInfo, Need, Requirement, short_type_name};

/// Finds the types of `data` that a layer might read from the request, such as `AdminsOnly`. The router cannot see what
/// a tower layer reads. So it assumes that a declared type is meant for a layer if no handler or `provide` middleware
/// takes it as a `Data<T>` argument.
#[derive(Default)]
pub(super) struct DataForLayers {
    declared_types: Vec<DataType>,
    taken_types: Vec<DataType>,
}

impl DataForLayers {
    /// Records the types of `data` that a group or a route has.
    pub(super) fn declare(&mut self, types: impl Iterator<Item = DataType>) {
        types
            .filter(|&given| !is_marker(given))
            .for_each(|given| given.add_to(&mut self.declared_types));
    }

    /// Records the types of `data` that a handler or a `provide` middleware takes as `Data<T>` arguments.
    pub(super) fn record_arguments(&mut self, needs: &[Need]) {
        for need in needs {
            if let Requirement::Data(data_type) = need.requirement {
                data_type.add_to(&mut self.taken_types);
            }
        }
    }

    /// Returns the types that were declared as `data`, but that nothing takes as an argument.
    pub(super) fn finish(mut self) -> Vec<DataType> {
        self.declared_types
            .retain(|&data_type| !self.taken_types.iter().any(|taken| taken.is(data_type)));
        self.declared_types
    }
}

/// Returns an error message if a mounted or routed service cannot work behind these `layers`. Some services also check
/// their own configuration here. For example, `Files` fails if its directory is missing.
pub(super) fn check_service(service: &EndpointTarget, layers: &[LayerInfo]) -> Result<(), String> {
    if let EndpointTarget::CheckedService(check) = service {
        return check();
    }
    check_data_hidden_from_layers(service, layers)
}

/// Returns an error message if `service` is a router whose routes have `data` that one of the outer `layers` might try
/// to read. The layers run before that router matches a route, so they would never see the `data`.
pub(super) fn check_data_hidden_from_layers(
    service: &EndpointTarget,
    layers: &[LayerInfo],
) -> Result<(), String> {
    let hidden = service.router().and_then(|router| router.data_for_layers.first());
    let Some((data_type, layer)) = hidden.zip(layers.last().map(|layer| &layer.label)) else {
        return Ok(());
    };
    Err(format!(
        "its router has `data` of type `{}` that the layer `{layer}` cannot see, so a guard that looks for it \
         would admit everybody; add the router's group with `nest`, or if no layer out here reads that data, \
         pass `Inner::new(router)`",
        short_type_name((data_type.name)())
    ))
}
