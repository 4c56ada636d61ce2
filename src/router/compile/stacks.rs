//! Wraps each endpoint's handler or service in its layers, from the innermost layer outwards.
//!
//! Each layer is applied once, so that all the routes inside it share its state. If those routes go on to different
//! services, the layer wraps a `EndpointFork`, which chooses the service by the endpoint that the request matched.

use std::ops::Range;

use super::scope::NumberedLayers;
use crate::router::declare::{ErasedLayer, LayerFactory, LeafService};
use crate::stack::{BoxedService, EndpointFork, Inner, PooledService, ServicePool};
use crate::table::{EndpointKind, EndpointTarget, Table};

/// Records the leaves and the layers while the groups are flattened, for `compose` to put together afterwards.
#[derive(Default)]
pub(super) struct StackPlan {
    /// Every service so far: first the leaves, and then the services that `compose` makes by applying layers.
    parts: Vec<PooledService>,
    /// Says for each leaf whether it is a handler, a redirect or a service.
    pub(super) leaf_targets: Vec<EndpointTarget>,
    /// For each endpoint, the index in `parts` of its outermost service so far. At first that is its leaf.
    outermost: Vec<u32>,
    /// For each endpoint, the layers that its requests pass, sorted by number.
    endpoint_layers: Vec<NumberedLayers>,
    /// All the layers, innermost first. Each has its number, and the endpoints of the group or route that declared it.
    layers: Vec<(u32, LayerFactory, Range<u32>)>,
    next_layer_number: u32,
}

impl StackPlan {
    /// Adds a handler or service, and returns its number.
    pub(super) fn add_leaf(&mut self, leaf: LeafService) -> u32 {
        self.leaf_targets.push(leaf.target);
        self.add_part(leaf.service, true)
    }

    pub(super) fn add_endpoint(&mut self, leaf: u32, layers: NumberedLayers) {
        self.outermost.push(leaf);
        self.endpoint_layers.push(layers);
    }

    /// Reserves a number for each of `layers`, and returns the first. The number before that is reserved too, for the
    /// layer that `Scope::guard_fallback` may add.
    pub(super) fn number_layers(&mut self, layers: &[ErasedLayer]) -> u32 {
        let first = self.next_layer_number + 1;
        self.next_layer_number = first + layers.len() as u32;
        first
    }

    /// Records `layers`, which are numbered from `first`. Call this after the layers inside them have been added.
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

    fn add_part(&mut self, service: BoxedService, is_innermost: bool) -> u32 {
        self.parts.push(PooledService { service, is_innermost });
        self.parts.len() as u32 - 1
    }

    /// Applies all the layers, and returns the `EndpointFork` that leads to each endpoint's outermost service.
    pub(super) fn compose(mut self, table: &Table) -> EndpointFork {
        for (id, endpoint) in table.endpoints.iter().enumerate() {
            let markers = crate::MARKERS.iter().filter(|marker| marker.is_on(endpoint));
            for hook in markers.filter_map(|marker| (marker.leaf_hook)(endpoint)) {
                let leaf = self.parts[self.outermost[id] as usize].service.clone();
                self.outermost[id] = self.add_part(leaf.prepend_request_hook(hook), true);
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
                LayerFactory::Once(wrap) => self.wrap_together(&passing, endpoints, table, &*wrap),
                LayerFactory::Each(wrap) => {
                    let is_route = |&id: &u32| table.endpoint(id).kind != EndpointKind::Group;
                    for id in passing.into_iter().filter(is_route) {
                        let next = self.parts[self.outermost[id as usize] as usize].clone();
                        let service = wrap(table.endpoint(id), Inner::single(next));
                        self.outermost[id as usize] = self.add_part(service, false);
                    }
                }
            }
        }
        let all = 0..self.outermost.len() as u32;
        for marker in crate::MARKERS.iter() {
            let passing =
                Vec::from_iter(all.clone().filter(|&id| marker.is_on(table.endpoint(id))));
            if let Some(wrap) = marker.outer_layer.filter(|_| !passing.is_empty()) {
                self.wrap_together(&passing, all.clone(), table, wrap);
            }
        }
        self.fork(all, table)
    }

    /// Applies one layer around the endpoints `passing`, which lie in the range `endpoints`. If they all go on to the
    /// same service, the layer wraps that service directly, and otherwise a `EndpointFork`.
    fn wrap_together(
        &mut self,
        passing: &[u32],
        endpoints: Range<u32>,
        table: &Table,
        wrap: impl Fn(Inner) -> BoxedService,
    ) {
        let mut next = passing.iter().map(|&id| self.outermost[id as usize]);
        let inner = match next.next().filter(|&first| next.all(|other| other == first)) {
            Some(only) => Inner::single(self.parts[only as usize].clone()),
            None => Inner::fork(self.fork(endpoints, table)),
        };
        let part = self.add_part(wrap(inner), false);
        passing.iter().for_each(|&id| self.outermost[id as usize] = part);
    }

    /// Makes a `EndpointFork` that leads to the current outermost service of each of `endpoints`.
    fn fork(&self, endpoints: Range<u32>, table: &Table) -> EndpointFork {
        let entries = &self.outermost[endpoints.start as usize..endpoints.end as usize];
        let mut distinct = entries.to_vec();
        distinct.sort();
        distinct.dedup();
        let slots = entries
            .iter()
            .map(|part| distinct.partition_point(|other| other < part) as u32)
            .collect();
        let parts = distinct.iter().map(|&part| self.parts[part as usize].clone()).collect();
        EndpointFork {
            table: table.id,
            first_endpoint: endpoints.start,
            slots,
            pool: ServicePool::new(parts),
        }
    }
}
