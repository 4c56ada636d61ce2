//! Works out how a request gets from a group to its nearest fallback: the layers that it passes, and the `data` and
//! parameters that it sees.
//!
//! For example, a request for `/admin/typo` passes the layers of the `/admin` group before it reaches the root group's
//! fallback. Those layers see the `data` of the `/admin` group. The fallback sees the `data` of the root group.

use std::sync::Arc;

use super::scope::{FallbackScope, Scope};
use crate::message::{Matched, Request};
use crate::router::declare::{ErasedLayer, HandlerOrService, LayerFactory};
use crate::stack::{BoxedService, FallbackService, Inner, PooledService};
use crate::table::{DataList, LayerInfo, Need, Requirement};

impl Scope {
    /// Makes `service` the fallback of this group and of the groups nested in it. `leaf` is the number that
    /// `StackPlan::add_leaf` gave to the service.
    pub(super) fn set_fallback(&mut self, service: BoxedService, leaf: u32) {
        self.fallback = Some(FallbackScope {
            group_id: self.group_id,
            service_index: leaf,
            service: FallbackService(Inner::from_pooled_service(PooledService {
                service,
                is_innermost: false,
            })),
            data: self.data.clone(),
            layers: self.layers.clone(),
            layer_infos: self.layer_infos.clone(),
            has_descendant_with_data: false,
        });
    }

    /// Adds this group's `layers` in front of the fallback that the group inherits from an outer group. A request that
    /// matches no route passes these layers before it reaches that fallback. The layers are numbered from `first`.
    ///
    /// The added layers must see their own group's `data`, which is stored at the endpoint `endpoint_for_data_lookup`.
    /// By default they would see the fallback's `data`. If the two differ, this function returns an extra layer that
    /// makes lookups use the group's `data`. The extra layer has the number `first - 1`, so it runs before the added
    /// layers.
    pub(super) fn add_layers_before_fallback(
        &mut self,
        layers: &[ErasedLayer],
        first: u32,
        endpoint_for_data_lookup: u32,
    ) -> Option<ErasedLayer> {
        let fallback = self.fallback.as_mut().filter(|_| !layers.is_empty())?;
        let data_layer = (!self.data.ptr_eq(&fallback.data))
            .then(|| data_switching_layer(endpoint_for_data_lookup, &self.data));
        let added =
            (first - 1..).zip(data_layer.clone()).chain((first..).zip(layers.iter().cloned()));
        fallback.layers = fallback.layers.iter().cloned().chain(added).collect();
        let infos = fallback.layer_infos.iter().chain(layers.iter().map(|layer| &layer.info));
        fallback.layer_infos = infos.cloned().collect();
        data_layer
    }

    /// Returns this scope with the `data` and the layers of `fallback`. The result describes the endpoint that sends
    /// this group's unmatched requests to that fallback.
    pub(super) fn for_fallback_endpoint(&self, fallback: &FallbackScope) -> Self {
        let FallbackScope { data, layers, layer_infos, .. } = fallback.clone();
        Self { data, layers, layer_infos, ..self.clone() }
    }

    /// Returns the fallback that a service in this scope is allowed to call. For example, `Files` calls it when a file
    /// is missing.
    ///
    /// Returns `None` if that call could let a request bypass a layer that guards the fallback. This happens, for
    /// example, if the service's route skips an authentication layer with `without_layer`.
    pub(super) fn reachable_fallback(&self) -> Option<FallbackService> {
        let fallback =
            self.fallback.as_ref().filter(|fallback| !fallback.has_descendant_with_data)?;
        // `without_layer` can skip only named layers, so unnamed layers need no check.
        let mut named = fallback.layers.iter().filter(|(_, layer)| layer.info.is_named);
        let is_passed = |number: &u32| self.layers.iter().any(|(own, _)| own == number);
        named.all(|(number, _)| is_passed(number)).then(|| fallback.service.clone())
    }
}

/// Wraps a fallback or 405 handler so that its `Path` argument sees only the parameters of the group that declared the
/// handler. `endpoint` is an endpoint of that group.
///
/// `Router::new` checks the `Path` type against the parameters of that group. A request that arrives through a nested
/// group, such as `/users/{id}`, has extra parameters that the `Path` type does not expect.
pub(super) fn restrict_to_group_params(endpoint: u32, leaf: HandlerOrService) -> HandlerOrService {
    let takes_params = |need: &Need| matches!(need.requirement, Requirement::Params(_));
    if leaf.target.is_service() || !leaf.needs.list.iter().any(takes_params) {
        return leaf;
    }
    let hook = move |request: &mut Request| {
        if let Some(matched) = request.extensions_mut().get_mut::<Matched>() {
            matched.narrow_to_outer_endpoint(endpoint);
        }
    };
    let handler =
        Inner::from_pooled_service(PooledService { service: leaf.service, is_innermost: false });
    HandlerOrService { service: BoxedService::with_request_hook(hook, handler), ..leaf }
}

/// Makes a layer that changes where `data` is looked up: the layers after it see the `data` of `endpoint`. The argument
/// `data` lists that endpoint's values, so that `Router::new` can check the arguments of those layers.
fn data_switching_layer(endpoint: u32, data: &DataList) -> ErasedLayer {
    let hook = move |request: &mut Request| {
        if let Some(matched) = request.extensions_mut().get_mut::<Matched>() {
            matched.extras.get_or_insert_default().endpoint_for_data_lookup = Some(endpoint);
        }
    };
    let wrap =
        LayerFactory::Shared(Arc::new(move |inner| BoxedService::with_request_hook(hook, inner)));
    ErasedLayer { info: LayerInfo::default(), wrap, switches_data_to: Some(data.clone()) }
}
