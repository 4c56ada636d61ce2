//! Works out how a request gets from a group to its nearest fallback: the layers that it passes, and the `data` and
//! parameters that it sees.
//!
//! A request for `/admin/typo` passes the layers of the `/admin` group before it reaches the root's fallback. Those
//! layers see the `data` of the `/admin` group, and the fallback sees that of the root.

use std::sync::Arc;

use super::scope::{FallbackScope, Scope};
use crate::message::{Matched, Request};
use crate::router::declare::{ErasedLayer, LayerFactory, LeafService};
use crate::stack::{BoxedService, FallbackService, Inner, PooledService};
use crate::table::{DataList, LayerInfo, Need, Requirement};

impl Scope {
    /// Makes `service`, which is the leaf with the number `leaf`, the fallback of this group and those inside it.
    pub(super) fn set_fallback(&mut self, service: BoxedService, leaf: u32) {
        self.fallback = Some(FallbackScope {
            group: self.group,
            leaf,
            service: FallbackService(Inner::single(PooledService { service, is_innermost: false })),
            data: self.data.clone(),
            layers: self.layers.clone(),
            layer_infos: self.layer_infos.clone(),
            has_inner_data: false,
        });
    }

    /// Makes requests from this group to an outer fallback pass the group's `layers`, which are numbered from `first`.
    ///
    /// Those layers must see their own group's `data`, which the endpoint `data_endpoint` has. If that differs from the
    /// fallback's `data`, this returns one more layer that switches to it. That layer has the number `first - 1`.
    pub(super) fn guard_fallback(
        &mut self,
        layers: &[ErasedLayer],
        first: u32,
        data_endpoint: u32,
    ) -> Option<ErasedLayer> {
        let fallback = self.fallback.as_mut().filter(|_| !layers.is_empty())?;
        let data_layer =
            (!self.data.is(&fallback.data)).then(|| use_data_of(data_endpoint, &self.data));
        let added =
            (first - 1..).zip(data_layer.clone()).chain((first..).zip(layers.iter().cloned()));
        fallback.layers = fallback.layers.iter().cloned().chain(added).collect();
        let infos = fallback.layer_infos.iter().chain(layers.iter().map(|layer| &layer.info));
        fallback.layer_infos = infos.cloned().collect();
        data_layer
    }

    /// Returns the scope of the endpoint that leads from this group to `fallback`.
    pub(super) fn leading_to(&self, fallback: &FallbackScope) -> Self {
        let FallbackScope { data, layers, layer_infos, .. } = fallback.clone();
        Self { data, layers, layer_infos, ..self.clone() }
    }

    /// Returns the fallback, if a request for a route in this scope has passed every layer that guards that fallback.
    /// Only then may the route's service hand the request to it.
    pub(super) fn reachable_fallback(&self) -> Option<FallbackService> {
        let fallback = self.fallback.as_ref().filter(|fallback| !fallback.has_inner_data)?;
        // A route can skip only a layer that has a name, so the others need no check.
        let mut named = fallback.layers.iter().filter(|(_, layer)| layer.info.is_named);
        let is_passed = |number: &u32| self.layers.iter().any(|(own, _)| own == number);
        named.all(|(number, _)| is_passed(number)).then(|| fallback.service.clone())
    }
}

/// Makes a fallback or a 405 handler that takes `Path` see the parameters of its own group, which `endpoint` has.
/// `Router::new` checks the handler against those, but an inner group or a mount that leads to it may have more.
pub(super) fn with_params_of(endpoint: u32, leaf: LeafService) -> LeafService {
    let takes_params = |need: &Need| matches!(need.requirement, Requirement::Params(_));
    if leaf.target.is_service() || !leaf.needs.list.iter().any(takes_params) {
        return leaf;
    }
    let hook = move |request: &mut Request| {
        if let Some(matched) = request.extensions_mut().get_mut::<Matched>() {
            matched.keep_params_of(endpoint);
        }
    };
    let handler = Inner::single(PooledService { service: leaf.service, is_innermost: false });
    LeafService { service: BoxedService::with_request_hook(hook, handler), ..leaf }
}

/// Makes a layer after which a request sees `data`, which is that of `endpoint`.
fn use_data_of(endpoint: u32, data: &DataList) -> ErasedLayer {
    let hook = move |request: &mut Request| {
        if let Some(matched) = request.extensions_mut().get_mut::<Matched>() {
            matched.extras.get_or_insert_default().data_endpoint = Some(endpoint);
        }
    };
    let wrap =
        LayerFactory::Once(Arc::new(move |inner| BoxedService::with_request_hook(hook, inner)));
    ErasedLayer { info: LayerInfo::default(), wrap, switches_data_to: Some(data.clone()) }
}
