//! Checks that every argument of a handler or a layer can be supplied at each endpoint. What an argument requires is
//! called a *need*: for example, `Data<Db>` needs `data` of type `Db`.
//!
//! If this router is mounted, the outer router can add path parameters, `data`, and values from `provide` middleware.
//! This router therefore stores the needs that depend on those things, and each router that mounts it checks them
//! again.

use std::panic::Location;
use std::sync::Arc;

use super::error::UnmetNeed;
use super::scope::Scope;
use crate::table::{
    DataList, DataType, DeclaredParam, LayerInfo, Need, NeedOrigin, Requirement,
    arc_mismatch_advice, short_type_name,
};

const FORM_ON_GET: &str = "but a form that is sent by GET is in the query, not in the body; take a `Query` in \
                           place of the `Form`, or an `Option<Form<..>>` if clients do send a body with GET";

/// The `data`, the values from `provide` middleware and the path parameters that a router expects an outer router to
/// supply. The user declares them with `inherit_data`, `inherit_provided` and `inherit_params`.
#[derive(Clone, Default)]
pub(crate) struct InheritedFromMount {
    pub(crate) data_types: Vec<DataType>,
    pub(crate) provided_types: Vec<DataType>,
    pub(crate) params: Vec<DeclaredParam>,
}

/// The result of checking that the arguments of some handlers and layers can be supplied.
#[derive(Default)]
pub(super) struct NeedsCheckResult {
    pub(super) problems: Vec<UnmetNeed>,
    /// The requirements of arguments that depend on an outer router, such as inherited `data`. A router that mounts
    /// this one checks them again.
    pub(super) needs_for_outer_router: Vec<Need>,
}

/// The route, mount, fallback, 404 or 405 whose handler or layers are being checked.
pub(super) struct EndpointContext<'a> {
    /// The endpoint's name in error messages, such as `GET /users`.
    pub(super) endpoint_label: Arc<str>,
    pub(super) location: &'static Location<'static>,
    pub(super) scope: &'a Scope,
    pub(super) inherited_from_mount: &'a InheritedFromMount,
    /// The parameters in the endpoint's host pattern and full path pattern. The list is empty if the endpoint is
    /// another router that is used as a fallback, because such a router inherits no parameters.
    pub(super) params: Vec<DeclaredParam>,
    /// `true` if this endpoint is a route or a mount. Layers from `layer_each` run only for routes and mounts, and not
    /// for a 404, a 405 or a fallback.
    pub(super) is_route: bool,
    /// `true` if this endpoint is a route that serves only GET, only HEAD, or both.
    pub(super) is_get_only: bool,
}

impl EndpointContext<'_> {
    /// Checks that this endpoint can supply the arguments of its handler. If the endpoint is a mounted router, `needs`
    /// are the requirements that the router could not meet by itself.
    pub(super) fn check_handler(&self, needs: &[Need], findings: &mut NeedsCheckResult) {
        for need in needs {
            self.check(need, self.scope.layers.len(), &self.scope.data, findings);
        }
    }

    /// Checks that this endpoint can supply the arguments of each layer that its requests pass.
    pub(super) fn check_layers(&self, findings: &mut NeedsCheckResult) {
        let mut data = &self.scope.data;
        for (position, (_, layer)) in self.scope.layers.iter().enumerate() {
            data = layer.switches_data_to.as_ref().unwrap_or(data);
            let signature = layer.info.signature.as_ref().filter(|_| self.runs_layer(&layer.info));
            for need in signature.iter().flat_map(|signature| &signature.needs) {
                self.check(need, position, data, findings);
            }
        }
    }

    fn runs_layer(&self, layer: &LayerInfo) -> bool {
        self.is_route || !layer.is_per_route
    }

    /// Checks one requirement of an argument, and records any problem in `findings`. The argument belongs to the layer
    /// at index `position`, or to the handler if `position` equals the number of layers. `data` is the `data` that this
    /// layer or handler sees.
    fn check(
        &self,
        need: &Need,
        position: usize,
        data: &DataList,
        findings: &mut NeedsCheckResult,
    ) {
        let Self { scope, inherited_from_mount: inherited, .. } = *self;
        let layer = scope.layers.get(position).map(|(_, layer)| layer.info.label.clone());
        let mut origin = need.origin.clone().unwrap_or_else(|| NeedOrigin {
            route: self.endpoint_label.clone(),
            location: self.location,
            layer,
            params: [].into(),
        });
        origin.params = [&self.params, &*origin.params].concat().into();
        let causes = match need.requirement {
            Requirement::Data(wanted) if data.types().any(|given| given.is(wanted)) => return,
            Requirement::Data(wanted) => Vec::from_iter(self.missing_data_message(wanted, data)),
            Requirement::Provided(wanted) if self.is_provided_before(position, wanted) => return,
            Requirement::Provided(wanted) => {
                Vec::from_iter(self.missing_provider_message(position, wanted))
            }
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
        // One change fixes a missing value or a layer's wrong argument for all the affected routes, so those routes
        // share one message. A handler's wrong argument must be fixed in that handler, so it gets its own message.
        let is_reported_once_per_cause = origin.layer.is_some()
            || matches!(need.requirement, Requirement::Data(_) | Requirement::Provided(_));
        findings.problems.extend(causes.into_iter().map(|cause| UnmetNeed {
            endpoint_label: self.endpoint_label.clone(),
            location: self.location,
            argument_description: self.describe_argument(need, &origin),
            cause,
            is_reported_once_per_cause,
        }));
        findings.needs_for_outer_router.push(Need { origin: Some(origin), ..need.clone() });
    }

    /// Returns the start of the error message, which names the handler or layer and its argument, as in "its handler
    /// takes `Data<Db>`".
    fn describe_argument(&self, need: &Need, origin: &NeedOrigin) -> String {
        let NeedOrigin { route, location, layer, .. } = origin;
        // `need.origin` is set if the argument belongs to a handler or layer inside a router that is mounted here.
        let argument_description = match (layer, need.origin.is_some()) {
            (None, false) => "its handler".into(),
            (None, true) => format!("the handler of its {route} at {location}"),
            (Some(layer), false) if self.is_route => format!("its layer `{layer}`"),
            (Some(layer), false) => {
                format!(
                    "the layer `{layer}` runs for them too (if it is meant only for routes, add it with `layer_each`), and"
                )
            }
            (Some(layer), true) => {
                format!("in its router, the layer `{layer}` of {route} at {location}")
            }
        };
        format!("{argument_description} takes `{}`", short_type_name(need.argument))
    }

    fn is_provided_before(&self, position: usize, wanted: DataType) -> bool {
        let mut earlier = self.scope.layers[..position].iter().map(|(_, layer)| &layer.info);
        earlier.any(|layer| layer.provides(wanted) && self.runs_layer(layer))
    }

    /// Returns the error message for a `Provided<T>` argument whose `T` no earlier layer provides. Returns `None` if
    /// `inherit_provided` says that an outer router provides it.
    fn missing_provider_message(&self, position: usize, wanted: DataType) -> Option<String> {
        if self.inherited_from_mount.provided_types.iter().any(|inherited| inherited.is(wanted)) {
            return None;
        }
        let name = short_type_name((wanted.name)());
        let provides = |layer: &&LayerInfo| layer.provides(wanted);
        let skipped = self.scope.skipped_layers.iter().find(provides);
        // Leave out the layer whose argument is being checked. It might provide the same type that it takes, but it
        // cannot supply its own argument.
        let others = self.scope.layers.iter().enumerate().filter(|&(index, _)| index != position);
        let advice = match (skipped, others.map(|(_, (_, layer))| &layer.info).find(provides)) {
            (Some(LayerInfo { label, .. }), _) => format!(
                "`without_layer(\"{label}\")` skips its provider; remove that call, or take an \
                 `Option<Provided<{name}>>`"
            ),
            (None, Some(layer)) if self.runs_layer(layer) => {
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

    /// Returns the error message for a `Data<T>` argument whose `T` is not in `data`. Returns `None` if `inherit_data`
    /// says that an outer router supplies it.
    fn missing_data_message(&self, wanted: DataType, data: &DataList) -> Option<String> {
        if self.inherited_from_mount.data_types.iter().any(|inherited| inherited.is(wanted)) {
            return None;
        }
        let name = short_type_name((wanted.name)());
        let mut given = data.types().chain(self.inherited_from_mount.data_types.iter().copied());
        let advice = match given.find(|given| given.differs_only_by_arc(wanted)) {
            Some(given) => arc_mismatch_advice((given.name)()),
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
