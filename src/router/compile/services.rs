//! Checks the services whose insides `Router::new` can see: `Files`, and other routers.

use super::scope::Scope;
use crate::router::declare::ServiceKind;
use crate::table::{DataType, Need, Requirement, short_type_name};

/// Finds the types of `data` that a layer may be looking for, such as an `AdminsOnly` marker. These are the types
/// that a router declares, and that none of its handlers takes as an argument.
#[derive(Default)]
pub(super) struct DataForLayers {
    declared: Vec<DataType>,
    taken: Vec<DataType>,
}

impl DataForLayers {
    pub(super) fn declare(&mut self, types: impl Iterator<Item = DataType>) {
        types.filter(|&of| !crate::is_marker(of)).for_each(|of| add(&mut self.declared, of));
    }

    pub(super) fn take(&mut self, needs: &[Need]) {
        for need in needs {
            if let Requirement::Data(of) = need.want {
                add(&mut self.taken, of);
            }
        }
    }

    pub(super) fn finish(mut self) -> Vec<DataType> {
        self.declared.retain(|&of| !self.taken.iter().any(|taken| taken.is(of)));
        self.declared
    }

    /// Fails with advice if the service cannot work in `scope`.
    pub(super) fn check(&mut self, service: &ServiceKind, scope: &Scope) -> Result<(), String> {
        #[cfg(feature = "files")]
        if let ServiceKind::Files(files) = service {
            return files.check_directory();
        }
        let Some(router) = service.router() else { return Ok(()) };
        let hidden = &router.table().data_for_layers;
        let Some((of, layer)) = hidden.first().zip(scope.labels.last()) else {
            // A router that mounts this one may have layers.
            self.declare(hidden.iter().copied());
            return Ok(());
        };
        Err(format!(
            "its router has `data` of type `{}` that the layer `{layer}` cannot see, so a guard that looks for it \
             would admit everybody; add the router's group with `nest`, or if no layer out here reads that data, \
             pass `Inner::new(router)`",
            short_type_name((of.name)())
        ))
    }
}

fn add(types: &mut Vec<DataType>, new: DataType) {
    if !types.iter().any(|known| known.is(new)) {
        types.push(new);
    }
}
