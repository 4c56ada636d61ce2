//! Composes the layers, from the leaves outwards.

use std::ops::Range;
use std::rc::Rc;

use super::markers::Marker;
use crate::router::declare::{ErasedLayer, LayerFactory, LeafService};
use crate::stack::{BoxedService, Fork, Inner, ServicePool, StackPart};
use crate::table::{EndpointKind, EndpointTarget, Table};

#[derive(Default)]
pub(super) struct Plan {
    parts: Vec<StackPart>,
    /// One for each leaf. The leaves are the first of the parts.
    pub(super) callees: Vec<EndpointTarget>,
    /// For each endpoint, the outermost part so far. It starts as the leaf.
    entries: Vec<u32>,
    /// For each endpoint, the layers that it has not opted out of, by ascending number.
    passes: Vec<Rc<[(u32, ErasedLayer)]>>,
    /// Innermost first, each with its number and the endpoints that it was declared around.
    layers: Vec<(u32, LayerFactory, Range<u32>)>,
    layers_numbered: u32,
}

impl Plan {
    pub(super) fn add_leaf(&mut self, leaf: LeafService) -> u32 {
        self.callees.push(leaf.target);
        self.add_part(leaf.service, true)
    }

    pub(super) fn add_endpoint(&mut self, leaf: u32, passes: Rc<[(u32, ErasedLayer)]>) {
        self.entries.push(leaf);
        self.passes.push(passes);
    }

    /// Sets numbers aside for these layers and for one step in front of them, and returns the first layer's.
    pub(super) fn number_layers(&mut self, layers: &[ErasedLayer]) -> u32 {
        let first = self.layers_numbered + 1;
        self.layers_numbered = first + layers.len() as u32;
        first
    }

    /// Call it after all the layers inside these have been added.
    pub(super) fn add_layers(&mut self, layers: Vec<ErasedLayer>, first: u32, around: Range<u32>) {
        let numbered = layers.into_iter().enumerate().rev();
        self.layers
            .extend(numbered.map(|(index, it)| (first + index as u32, it.wrap, around.clone())));
    }

    fn add_part(&mut self, service: BoxedService, is_leaf: bool) -> u32 {
        self.parts.push(StackPart { service, is_leaf });
        self.parts.len() as u32 - 1
    }

    pub(super) fn compose(mut self, table: &Table) -> Fork {
        for (id, endpoint) in table.endpoints.iter().enumerate() {
            let markers = crate::MARKERS.iter().filter(|marker| marker.is_on(endpoint));
            for hook in markers.filter_map(|marker| (marker.leaf_hook)(endpoint)) {
                let leaf = self.parts[self.entries[id] as usize].service.clone();
                self.entries[id] = self.add_part(leaf.preceded_by(hook), true);
            }
        }
        for (number, wrap, around) in std::mem::take(&mut self.layers) {
            let passes = |id: &u32| {
                self.passes[*id as usize].binary_search_by_key(&number, |it| it.0).is_ok()
            };
            let passing: Vec<u32> = around.clone().filter(passes).collect();
            match wrap {
                LayerFactory::Once(wrap) => {
                    let inner = self.inside(&passing, around, table);
                    let part = self.add_part(wrap(inner), false);
                    passing.iter().for_each(|&id| self.entries[id as usize] = part);
                }
                LayerFactory::Each(wrap) => {
                    for id in passing
                        .into_iter()
                        .filter(|&id| table.endpoint(id).kind != EndpointKind::Group)
                    {
                        let next = self.parts[self.entries[id as usize] as usize].clone();
                        let service = wrap(table.endpoint(id), Inner::single(next));
                        self.entries[id as usize] = self.add_part(service, false);
                    }
                }
            }
        }
        crate::MARKERS.iter().for_each(|marker| self.add_marker_layer(marker, table));
        self.fork(0..self.entries.len() as u32, table)
    }

    fn add_marker_layer(&mut self, marker: &Marker, table: &Table) {
        let Some(wrap) = marker.outer_layer else { return };
        let all = 0..self.entries.len() as u32;
        let passing = Vec::from_iter(all.clone().filter(|&id| marker.is_on(table.endpoint(id))));
        if !passing.is_empty() {
            let part = self.add_part(wrap(self.inside(&passing, all, table)), false);
            passing.iter().for_each(|&id| self.entries[id as usize] = part);
        }
    }

    /// What a layer wraps: the next service itself if all its endpoints agree on one.
    fn inside(&self, passing: &[u32], around: Range<u32>, table: &Table) -> Inner {
        let mut next = passing.iter().map(|&id| self.entries[id as usize]);
        match next.next().filter(|&first| next.all(|other| other == first)) {
            Some(only) => Inner::single(self.parts[only as usize].clone()),
            None => Inner::fork(self.fork(around, table)),
        }
    }

    fn fork(&self, endpoints: Range<u32>, table: &Table) -> Fork {
        let entries = &self.entries[endpoints.start as usize..endpoints.end as usize];
        let mut distinct = entries.to_vec();
        distinct.sort();
        distinct.dedup();
        let slots =
            entries.iter().map(|part| distinct.partition_point(|it| it < part) as u32).collect();
        let parts = distinct.iter().map(|&part| self.parts[part as usize].clone()).collect();
        Fork {
            table: table.id,
            first_endpoint: endpoints.start,
            slots,
            pool: ServicePool::new(parts),
        }
    }
}
