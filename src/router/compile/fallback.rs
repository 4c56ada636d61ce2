//! The way from a group to its nearest fallback: the layers that a request passes, and the `data` that they see.

use std::sync::Arc;

use super::scope::{Layers, Scope};
use crate::message::{Matched, Request};
use crate::router::declare::{ErasedLayer, LayerFactory, LeafService};
use crate::stack::{BoxedService, FallbackService, Inner, StackPart};
use crate::table::{DataList, Need, Requirement};

#[derive(Clone)]
pub(super) struct FallbackScope {
    /// The group that declared the fallback.
    pub(super) group: u32,
    pub(super) leaf: u32,
    service: FallbackService,
    /// The `data` of the fallback's group.
    data: DataList,
    /// The layers of the fallback's group, then those of each group inside it. Opting out of a layer holds for
    /// a group's routes, and so has no effect here.
    layers: Layers,
    labels: Arc<[Arc<str>]>,
    /// A route here shows those layers `data` that could switch one of them off.
    pub(super) has_inner_data: bool,
}

impl FallbackScope {
    /// `leaf` has the number `id` in the plan, and was declared in `scope`.
    pub(super) fn new(leaf: &LeafService, id: u32, scope: &Scope) -> Self {
        let part = StackPart { service: leaf.service.clone(), is_leaf: false };
        Self {
            group: scope.group,
            leaf: id,
            service: FallbackService(Inner::single(part)),
            data: scope.data.clone(),
            layers: scope.layers.clone(),
            labels: scope.labels.clone(),
            has_inner_data: false,
        }
    }
}

impl Scope {
    /// Adds an inner group's `layers`, which are numbered from `first`, to the way to an outer fallback.
    ///
    /// Those layers must see their own group's `data`, which the endpoint `data_from` has. If that differs from the
    /// fallback's, this returns a step that goes in front of them, with the number `first - 1`.
    pub(super) fn guard_fallback(
        &mut self,
        layers: &[ErasedLayer],
        first: u32,
        data_from: u32,
    ) -> Option<ErasedLayer> {
        let fallback = self.fallback.as_mut().filter(|_| !layers.is_empty())?;
        let step = (!self.data.is(&fallback.data)).then(|| show_data(data_from));
        let added = (first - 1..).zip(step.clone()).chain((first..).zip(layers.iter().cloned()));
        fallback.layers = fallback.layers.iter().cloned().chain(added).collect();
        let labels = fallback.labels.iter().chain(layers.iter().map(|layer| &layer.label));
        fallback.labels = labels.cloned().collect();
        step
    }

    /// The scope of the endpoint that leads from this group to `fallback`.
    pub(super) fn on_way_to(&self, fallback: &FallbackScope) -> Self {
        let FallbackScope { data, layers, labels, .. } = fallback.clone();
        Self { data, layers, labels, ..self.clone() }
    }

    /// The fallback, if a request for a route in this scope has passed every guard on the way to it.
    pub(super) fn reachable_fallback(&self) -> Option<FallbackService> {
        let fallback = self.fallback.as_ref().filter(|fallback| !fallback.has_inner_data)?;
        // Only a layer with a name can be opted out of.
        let mut named = fallback.layers.iter().filter(|(_, layer)| layer.is_named);
        let is_passed = |number: &u32| self.layers.iter().any(|(own, _)| own == number);
        named.all(|(number, _)| is_passed(number)).then(|| fallback.service.clone())
    }
}

/// Makes a fallback or a 405 handler that takes `Path` see the parameters of its own group, which `endpoint` has.
/// `Router::new` checks the handler against those, but an inner group or a mount that leads to it may have more.
pub(super) fn with_params_of(endpoint: u32, leaf: LeafService, needs: &[Need]) -> LeafService {
    if leaf.target.is_service()
        || !needs.iter().any(|need| matches!(need.requirement, Requirement::Params(_)))
    {
        return leaf;
    }
    let enter = move |request: &mut Request| {
        if let Some(matched) = request.extensions_mut().get_mut::<Matched>() {
            matched.keep_params_of(endpoint);
        }
    };
    let handler = Inner::single(StackPart { service: leaf.service, is_leaf: false });
    LeafService { service: BoxedService::with_request_hook(enter, handler), ..leaf }
}

/// A layer behind which a request sees the `data` of this endpoint.
fn show_data(endpoint: u32) -> ErasedLayer {
    let enter = move |request: &mut Request| {
        if let Some(matched) = request.extensions_mut().get_mut::<Matched>() {
            matched.extras.get_or_insert_default().data_from = Some(endpoint);
        }
    };
    let wrap =
        LayerFactory::Once(Arc::new(move |inner| BoxedService::with_request_hook(enter, inner)));
    ErasedLayer { label: "".into(), is_named: false, wrap }
}
