//! Wraps each endpoint's handler or service in its layers, from the innermost layer outwards.
//!
//! Each layer is applied once, so that all the routes inside it share its state. If those routes have different
//! handlers or inner layers, the layer wraps a `ServicesByEndpoint`, which chooses the next service by the endpoint
//! that the request matched.

use std::ops::Range;

use super::scope::NumberedLayers;
use crate::router::declare::{ErasedLayer, HandlerOrService, LayerFactory};
use crate::stack::{BoxedService, Inner, PooledService, ServicePool, ServicesByEndpoint};
use crate::table::{EndpointKind, EndpointTarget, Table};

/// Records the handlers, services and layers while the tree of groups is walked. Afterwards, `compose` wraps each
/// handler or service in its layers.
#[derive(Default)]
pub(super) struct StackPlan {
    /// Every service so far: first the handlers and mounted services, and then the services that `compose` makes by
    /// applying layers to them.
    services: Vec<PooledService>,
    /// For each service that `add_leaf` added, whether it is a handler, a redirect or a tower service.
    pub(super) leaf_targets: Vec<EndpointTarget>,
    /// For each endpoint, the index in `services` of its outermost service so far. That is the endpoint's handler at
    /// first, and changes with each layer that is applied.
    outermost_services: Vec<u32>,
    /// For each endpoint, the layers that its requests pass, sorted by number.
    endpoint_layers: Vec<NumberedLayers>,
    /// All the layers, innermost first. Each entry holds the layer's number, the function that applies the layer, and
    /// the range of endpoints that belong to the group or route that declared it.
    layers: Vec<(u32, LayerFactory, Range<u32>)>,
    next_layer_number: u32,
}

impl StackPlan {
    /// Adds a handler or service, and returns its number.
    pub(super) fn add_leaf(&mut self, leaf: HandlerOrService) -> u32 {
        self.leaf_targets.push(leaf.target);
        self.add_service(leaf.service, true)
    }

    pub(super) fn add_endpoint(&mut self, leaf: u32, layers: NumberedLayers) {
        self.outermost_services.push(leaf);
        self.endpoint_layers.push(layers);
    }

    /// Reserves consecutive numbers for `layers`, and returns the first number, `first`. Also reserves `first - 1`, in
    /// case `Scope::add_layers_before_fallback` inserts an extra layer in front of them.
    pub(super) fn number_layers(&mut self, layers: &[ErasedLayer]) -> u32 {
        let first = self.next_layer_number + 1;
        self.next_layer_number = first + layers.len() as u32;
        first
    }

    /// Records the `layers` of a group or route, and the range of its `endpoints`. The layers are numbered from
    /// `first`.
    ///
    /// For a group, call this after adding the layers of its nested groups and routes. Layers that are added later wrap
    /// those that were added earlier.
    pub(super) fn add_layers(
        &mut self,
        layers: Vec<ErasedLayer>,
        first: u32,
        endpoints: Range<u32>,
    ) {
        let numbered = layers.into_iter().enumerate().rev();
        self.layers.extend(
            numbered.map(|(index, layer)| (first + index as u32, layer.wrap, endpoints.clone())),
        );
    }

    fn add_service(&mut self, service: BoxedService, is_innermost: bool) -> u32 {
        self.services.push(PooledService { service, is_innermost });
        self.services.len() as u32 - 1
    }

    /// Applies all the layers, and returns the `ServicesByEndpoint` that leads to each endpoint's outermost service.
    pub(super) fn compose(mut self, table: &Table) -> ServicesByEndpoint {
        for (id, endpoint) in table.endpoints.iter().enumerate() {
            let markers = crate::MARKERS.iter().filter(|marker| marker.is_set_on(endpoint));
            for hook in markers.filter_map(|marker| (marker.hook_before_handler)(endpoint)) {
                let leaf = self.services[self.outermost_services[id] as usize].service.clone();
                self.outermost_services[id] =
                    self.add_service(leaf.prepend_request_hook(hook), true);
            }
        }
        for (number, wrap, endpoints) in std::mem::take(&mut self.layers) {
            let passes = |id: &u32| {
                self.endpoint_layers[*id as usize]
                    .binary_search_by_key(&number, |(number, _)| *number)
                    .is_ok()
            };
            let passing: Vec<u32> = endpoints.clone().filter(passes).collect();
            match wrap {
                LayerFactory::Shared(wrap) => {
                    self.apply_shared_layer(&passing, endpoints, table, &*wrap)
                }
                LayerFactory::PerRoute(wrap) => {
                    let is_route = |&id: &u32| table.endpoint(id).kind != EndpointKind::Group;
                    for id in passing.into_iter().filter(is_route) {
                        let next =
                            self.services[self.outermost_services[id as usize] as usize].clone();
                        let service = wrap(table.endpoint(id), Inner::from_pooled_service(next));
                        self.outermost_services[id as usize] = self.add_service(service, false);
                    }
                }
            }
        }
        let all = 0..self.outermost_services.len() as u32;
        for marker in crate::MARKERS.iter() {
            let passing =
                Vec::from_iter(all.clone().filter(|&id| marker.is_set_on(table.endpoint(id))));
            if let Some(wrap) = marker.outer_layer.filter(|_| !passing.is_empty()) {
                self.apply_shared_layer(&passing, all.clone(), table, wrap);
            }
        }
        self.services_by_endpoint(all, table)
    }

    /// Applies one layer, `wrap`, to the endpoints in `passing`, which are the members of `endpoints` that do not skip
    /// the layer. If they all have the same next service, the layer wraps that service directly. Otherwise the layer
    /// wraps a `ServicesByEndpoint`, which chooses the next service for each request.
    fn apply_shared_layer(
        &mut self,
        passing: &[u32],
        endpoints: Range<u32>,
        table: &Table,
        wrap: impl Fn(Inner) -> BoxedService,
    ) {
        let mut next = passing.iter().map(|&id| self.outermost_services[id as usize]);
        let inner = match next.next().filter(|&first| next.all(|other| other == first)) {
            Some(only) => Inner::from_pooled_service(self.services[only as usize].clone()),
            None => Inner::fork(self.services_by_endpoint(endpoints, table)),
        };
        let part = self.add_service(wrap(inner), false);
        passing.iter().for_each(|&id| self.outermost_services[id as usize] = part);
    }

    /// Makes a `ServicesByEndpoint` that maps each of `endpoints` to its current outermost service.
    fn services_by_endpoint(&self, endpoints: Range<u32>, table: &Table) -> ServicesByEndpoint {
        let entries = &self.outermost_services[endpoints.start as usize..endpoints.end as usize];
        let mut distinct = entries.to_vec();
        distinct.sort();
        distinct.dedup();
        let slots = entries
            .iter()
            .map(|part| distinct.partition_point(|other| other < part) as u32)
            .collect();
        let parts = distinct.iter().map(|&part| self.services[part as usize].clone()).collect();
        ServicesByEndpoint {
            table_id: table.id,
            first_endpoint: endpoints.start,
            service_indexes: slots,
            pool: ServicePool::new(parts),
        }
    }
}
