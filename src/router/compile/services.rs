//! Checks the services whose insides `Router::new` can see: `Files`, and other routers.

use std::sync::Arc;

use super::markers::is_marker;
use crate::table::{DataType, EndpointTarget, Need, Requirement, short_type_name};

/// Finds the types of `data` that a layer may be looking for, such as an `AdminsOnly` marker. These are the types
/// that a router declares, and that none of its handlers takes as an argument.
#[derive(Default)]
pub(super) struct DataForLayers {
    declared: Vec<DataType>,
    taken: Vec<DataType>,
}

impl DataForLayers {
    pub(super) fn declare(&mut self, types: impl Iterator<Item = DataType>) {
        types.filter(|&of| !is_marker(of)).for_each(|of| add(&mut self.declared, of));
    }

    pub(super) fn take(&mut self, needs: &[Need]) {
        for need in needs {
            if let Requirement::Data(of) = need.requirement {
                add(&mut self.taken, of);
            }
        }
    }

    pub(super) fn finish(mut self) -> Vec<DataType> {
        self.declared.retain(|&of| !self.taken.iter().any(|taken| taken.is(of)));
        self.declared
    }
}

/// Fails with advice if the service cannot work behind these `layers`.
pub(super) fn check(service: &EndpointTarget, layers: &[Arc<str>]) -> Result<(), String> {
    if let EndpointTarget::CheckedService(check) = service {
        return check();
    }
    check_hidden_data(service, layers)
}

/// Fails with advice if the service is a router with `data` that one of these `layers` may be looking for.
pub(super) fn check_hidden_data(
    service: &EndpointTarget,
    layers: &[Arc<str>],
) -> Result<(), String> {
    let hidden = service.router().and_then(|router| router.data_for_layers.first());
    let Some((of, layer)) = hidden.zip(layers.last()) else { return Ok(()) };
    Err(format!(
        "its router has `data` of type `{}` that the layer `{layer}` cannot see, so a guard that looks for it \
         would admit everybody; add the router's group with `nest`, or if no layer out here reads that data, \
         pass `Inner::new(router)`",
        short_type_name((of.name)())
    ))
}

fn add(types: &mut Vec<DataType>, new: DataType) {
    if !types.iter().any(|known| known.is(new)) {
        types.push(new);
    }
}
