//! Checks that each endpoint gives the arguments of its handler and its layers what they need.
//!
//! If this router is mounted, the mount can add parameters, `data` and provided values. A need that depends on those is
//! *open*: the router keeps it, and each router that mounts this one checks it again.

use std::panic::Location;
use std::sync::Arc;

use super::error::UnmetNeed;
use super::scope::Scope;
use crate::table::{
    DataList, DataType, DeclaredParam, LayerInfo, Need, NeedOrigin, Requirement, arc_advice,
    short_type_name,
};

const FORM_ON_GET: &str = "but a form that is sent by GET is in the query, not in the body; take a `Query` in \
                           place of the `Form`, or an `Option<Form<..>>` if clients do send a body with GET";

/// What a router expects from its mounts, from `inherit_data`, `inherit_provided` and `inherit_params`.
#[derive(Clone, Default)]
pub(crate) struct InheritedFromMount {
    pub(crate) data: Vec<DataType>,
    pub(crate) provided: Vec<DataType>,
    pub(crate) params: Vec<DeclaredParam>,
}

/// The result of checking some needs.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) problems: Vec<UnmetNeed>,
    /// The needs that a router which mounts this one must check again.
    pub(super) open_needs: Vec<Need>,
}

/// The route, mount, fallback, 404 or 405 whose handler or layers are being checked.
pub(super) struct EndpointContext<'a> {
    /// Names it in error messages, such as `GET /users`.
    pub(super) subject: Arc<str>,
    pub(super) location: &'static Location<'static>,
    pub(super) scope: &'a Scope,
    pub(super) inherited: &'a InheritedFromMount,
    /// The parameters of its host and its whole pattern. A router that is a fallback gets none.
    pub(super) params: Vec<DeclaredParam>,
    /// Whether this is a route or a mount. Only those pass the layers from `layer_each`.
    pub(super) is_route: bool,
    /// Whether this is a route with no method but GET and HEAD.
    pub(super) is_get_only: bool,
}

impl EndpointContext<'_> {
    /// Checks the needs of the handler, or those that a mounted router has left open.
    pub(super) fn check_handler(&self, needs: &[Need], findings: &mut Findings) {
        for need in needs {
            self.check(need, self.scope.layers.len(), &self.scope.data, findings);
        }
    }

    /// Checks the needs of each layer that the endpoint's requests pass.
    pub(super) fn check_layers(&self, findings: &mut Findings) {
        let mut data = &self.scope.data;
        for (position, (_, layer)) in self.scope.layers.iter().enumerate() {
            data = layer.switches_data_to.as_ref().unwrap_or(data);
            let signature = layer.info.signature.as_ref().filter(|_| self.passes(&layer.info));
            for need in signature.iter().flat_map(|signature| &signature.needs) {
                self.check(need, position, data, findings);
            }
        }
    }

    fn passes(&self, layer: &LayerInfo) -> bool {
        self.is_route || !layer.is_per_route
    }

    /// Checks one need of the layer at `position`, which sees this `data`. The handler's position is after the last
    /// layer.
    fn check(&self, need: &Need, position: usize, data: &DataList, findings: &mut Findings) {
        let Self { scope, inherited, .. } = *self;
        let layer = scope.layers.get(position).map(|(_, layer)| layer.info.label.clone());
        let mut origin = need.origin.clone().unwrap_or_else(|| NeedOrigin {
            route: self.subject.clone(),
            location: self.location,
            layer,
            params: [].into(),
        });
        origin.params = [&self.params, &*origin.params].concat().into();
        let causes = match need.requirement {
            Requirement::Data(wanted) if data.types().any(|given| given.is(wanted)) => return,
            Requirement::Data(wanted) => Vec::from_iter(self.missing_data(wanted, data)),
            Requirement::Provided(wanted) if self.is_provided_before(position, wanted) => return,
            Requirement::Provided(wanted) => Vec::from_iter(self.missing_provider(wanted)),
            // If a prefix or the host could not be parsed, its parameters are not known.
            Requirement::Params(_) if scope.has_invalid_pattern => return,
            Requirement::Params(mismatches) => {
                mismatches(&[&inherited.params, &*origin.params].concat())
            }
            Requirement::Form if self.is_get_only => vec![FORM_ON_GET.into()],
            Requirement::Form => return,
            Requirement::Readable(unreadable) => match unreadable() {
                Some(cause) => vec![format!("but {cause}")],
                None => return,
            },
        };
        // One change mends a missing value or a layer for all routes, but each handler's own argument needs its own.
        let is_shared = origin.layer.is_some()
            || matches!(need.requirement, Requirement::Data(_) | Requirement::Provided(_));
        findings.problems.extend(causes.into_iter().map(|cause| UnmetNeed {
            subject: self.subject.clone(),
            location: self.location,
            taker: self.describe_taker(need, &origin),
            cause,
            is_shared,
        }));
        findings.open_needs.push(Need { origin: Some(origin), ..need.clone() });
    }

    /// Says which handler or layer has the need, as in "its handler takes `Data<Db>`".
    fn describe_taker(&self, need: &Need, origin: &NeedOrigin) -> String {
        let NeedOrigin { route, location, layer, .. } = origin;
        // A need has an origin of its own if it comes from a router that is mounted here.
        let taker = match (layer, need.origin.is_some()) {
            (None, false) => "its handler".into(),
            (None, true) => format!("the handler of its {route} at {location}"),
            (Some(layer), false) if self.is_route => format!("its layer `{layer}`"),
            (Some(layer), false) => {
                format!("the layer `{layer}` runs for them too, unless `layer_each` adds it, and")
            }
            (Some(layer), true) => {
                format!("in its router, the layer `{layer}` of {route} at {location}")
            }
        };
        format!("{taker} takes `{}`", short_type_name(need.argument))
    }

    fn is_provided_before(&self, position: usize, wanted: DataType) -> bool {
        let mut earlier = self.scope.layers[..position].iter().map(|(_, layer)| &layer.info);
        earlier.any(|layer| layer.provides(wanted) && self.passes(layer))
    }

    /// Returns the advice for a type that no earlier layer provides, or `None` if a mount is expected to provide it.
    fn missing_provider(&self, wanted: DataType) -> Option<String> {
        if self.inherited.provided.iter().any(|inherited| inherited.is(wanted)) {
            return None;
        }
        let name = short_type_name((wanted.name)());
        let provides = |layer: &&LayerInfo| layer.provides(wanted);
        let skipped = self.scope.skipped_layers.iter().find(provides);
        let advice = match (skipped, self.scope.layer_infos.iter().find(provides)) {
            (Some(LayerInfo { label, .. }), _) => format!(
                "`without_layer(\"{label}\")` skips its provider; remove that call, or take an \
                 `Option<Provided<{name}>>`"
            ),
            (None, Some(layer)) if self.passes(layer) => {
                format!("its provider `{}` runs later; add the provider first", layer.label)
            }
            (None, Some(layer)) => format!(
                "its provider `{}` runs only for routes; add it with `layer` in place of `layer_each`",
                layer.label
            ),
            (None, None) => format!(
                "add `.layer(provide(..))` with a function that returns one, or if a layer outside this router \
                 provides it, build with `Router::builder().inherit_provided::<{name}>()`"
            ),
        };
        Some(format!("but no layer before it provides a `{}`; {advice}", (wanted.name)()))
    }

    /// Returns the advice for a type that `data` lacks, or `None` if a mount is expected to give it.
    fn missing_data(&self, wanted: DataType, data: &DataList) -> Option<String> {
        if self.inherited.data.iter().any(|inherited| inherited.is(wanted)) {
            return None;
        }
        let name = short_type_name((wanted.name)());
        let mut given = data.types().chain(self.inherited.data.iter().copied());
        let advice = match given.find(|given| given.differs_only_by_arc(wanted)) {
            Some(given) => arc_advice((given.name)()),
            None => format!(
                "add `.data(..)` with one, or if a mount will give it, build with \
                 `Router::builder().inherit_data::<{name}>()`"
            ),
        };
        Some(format!(
            "but neither the route nor its groups have `data` of type `{}`; {advice}",
            (wanted.name)()
        ))
    }
}
