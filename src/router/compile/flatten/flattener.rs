//! Defines `Flattener`, which holds the state while the tree of groups is turned into a flat list of endpoints. This
//! file also has the steps that groups and routes share.

use std::any::TypeId;
use std::collections::HashSet;
use std::panic::Location;
use std::sync::Arc;

use http::Method;

use crate::matcher::pattern::{Constraints, Pattern};
use crate::router::compile::error::BuildProblems;
use crate::router::compile::needs::{EndpointContext, InheritedFromMount, NeedsCheckResult};
use crate::router::compile::redirect::RedirectChecks;
use crate::router::compile::scope::Scope;
use crate::router::compile::services;
use crate::router::compile::stacks::StackPlan;
use crate::router::compile::table_builder::TableBuilder;
use crate::router::declare::{HandlerOrService, SharedSettings};
use crate::stack::FormatErrorsHook;
use crate::table::{EndpointDetails, EndpointKind, RouteInfo};

/// Collects the endpoints, the layers and the mistakes of every group and route that it is given.
pub(super) struct Flattener<'a> {
    pub(super) table: TableBuilder,
    pub(super) stack_plan: StackPlan,
    pub(super) redirect_checks: RedirectChecks,
    /// Each distinct list of parameter names so far, so that routes with the same names share one allocation.
    pub(super) interned_param_names: HashSet<Arc<[Box<str>]>>,
    /// The result of checking the arguments of all handlers, and of the layers around routes.
    pub(super) argument_findings: NeedsCheckResult,
    /// The results of checking the layers' arguments at each group's 404, 405 and fallback endpoints, each with the
    /// endpoint's number. They are stored separately from `argument_findings`, because a result is discarded if no
    /// request can reach its endpoint.
    pub(super) group_endpoint_findings: Vec<(u32, NeedsCheckResult)>,
    pub(super) constraints: &'a mut Constraints,
    pub(super) inherited_from_mount: &'a InheritedFromMount,
    pub(super) problems: &'a mut BuildProblems,
}

/// The facts about a new endpoint that do not come from its `Scope`.
#[derive(Clone, Copy)]
pub(super) struct NewEndpoint<'a> {
    pub(super) kind: EndpointKind,
    pub(super) method: Option<&'a Method>,
    /// The whole pattern as the user wrote it, with the prefixes of its groups.
    pub(super) pattern_text: &'a str,
    pub(super) path: &'a Pattern,
    pub(super) name: Option<&'a str>,
    /// `true` for a catch-all route, a mount or a fallback. These accept any path, and might pass it to a file server
    /// that reads `/a%2Fb` or `/a//b` as `/a/b`. The router therefore checks that such a path cannot bypass the layers
    /// of `/a/b`.
    pub(super) needs_ambiguity_check: bool,
    /// The number that `StackPlan::add_leaf` gave to the endpoint's handler or service.
    pub(super) service_index: u32,
    pub(super) handler_name: &'static str,
    pub(super) argument_types: &'a [TypeId],
    pub(super) location: &'static Location<'static>,
}

impl Flattener<'_> {
    /// Checks that a service can work behind the endpoint's layers, and that the endpoint can supply every argument of
    /// a handler.
    pub(super) fn check_handler_or_service(
        &mut self,
        leaf: &HandlerOrService,
        context: &EndpointContext<'_>,
    ) {
        if let Err(advice) = services::check_service(&leaf.target, &context.scope.layer_infos) {
            self.problems.add(&context.endpoint_label, context.location, advice);
        }
        if let Some(router) = leaf.target.router() {
            // Record the mounted router's `data` types as if this router had declared them. This router might itself be
            // mounted in an outer router. The outer router's layers cannot see that `data`, and its `Router::new` needs
            // the types to report this.
            self.table.data_for_layers.declare(router.data_for_layers.iter().copied());
        }
        self.table.data_for_layers.record_arguments(&leaf.needs.list);
        let moved = &leaf.needs.body_owning_arguments;
        for (index, name) in moved.iter().enumerate() {
            if moved[..index].iter().filter(|earlier| *earlier == name).count() == 1 {
                let advice = format!("its handler takes the `{name}` twice; keep one");
                self.problems.add(&context.endpoint_label, context.location, advice);
            }
        }
        context.check_handler(&leaf.needs.list, &mut self.argument_findings);
    }

    /// Records which types of `data` a group or a route declares, and which types its layers take as `Data<T>`
    /// arguments.
    pub(super) fn record_data_types(&mut self, settings: &SharedSettings) {
        self.table.data_for_layers.declare(settings.data.types());
        for signature in settings.layers.iter().filter_map(|layer| layer.info.signature.as_ref()) {
            self.table.data_for_layers.record_arguments(&signature.needs);
        }
    }

    /// Reports the handler and layer arguments that cannot be supplied. Also stores in the table the requirements that
    /// an outer router must check if it mounts this router. A group's 404, 405 or fallback endpoint is skipped if no
    /// request can reach it.
    pub(super) fn report_unmet_needs(&mut self) {
        let mut all = std::mem::take(&mut self.argument_findings);
        for (endpoint, NeedsCheckResult { problems, needs_for_outer_router }) in
            self.group_endpoint_findings.drain(..)
        {
            // Every entry of `problems` also has an entry in `needs_for_outer_router`, so there is nothing to report if
            // `needs_for_outer_router` is empty.
            if !needs_for_outer_router.is_empty()
                && self.table.is_group_endpoint_reachable(endpoint)
            {
                all.problems.extend(problems);
                all.needs_for_outer_router.extend(needs_for_outer_router);
            }
        }
        self.problems.add_unmet_needs(&all.problems);
        self.table.needs_for_outer_router = all.needs_for_outer_router;
    }

    /// Adds an endpoint to the table and to the plan of layers, and returns its number.
    pub(super) fn add_endpoint(&mut self, endpoint: NewEndpoint<'_>, scope: &Scope) -> u32 {
        let params = match scope.host_params() {
            [] => self.intern_params(&endpoint.path.param_names),
            host_params => self.intern_params(&[host_params, &endpoint.path.param_names].concat()),
        };
        let details = EndpointDetails {
            method: endpoint.method.cloned(),
            host: scope.host.as_ref().map(|host| host.pattern_text.clone()),
            host_pattern: scope.host.as_ref().map(|host| host.pattern.clone()),
            pattern: endpoint.pattern_text.into(),
            name: endpoint.name.map(Box::from),
            handler_name: endpoint.handler_name,
            target: self.stack_plan.leaf_targets[endpoint.service_index as usize].clone(),
            conditions: scope.conditions.clone(),
            layers: scope.layer_infos.clone(),
            argument_types: endpoint.argument_types.into(),
            data: scope.data.clone(),
            internal_data: scope.internal_data.clone(),
            location: endpoint.location,
            group_id: scope.group_id,
            host_param_count: scope.host_params().len(),
            catch_all_mask: endpoint.path.catch_all_mask(),
            unconstrained_mask: endpoint.path.unconstrained_mask(),
            needs_ambiguity_check: endpoint.needs_ambiguity_check,
            #[cfg(feature = "axum")]
            axum_adapter_cache: Default::default(),
        };
        self.table.endpoints.push(RouteInfo {
            params,
            kind: endpoint.kind,
            has_error_format: scope.internal_data.get::<FormatErrorsHook>().is_some(),
            details: Arc::new(details),
        });
        self.stack_plan.add_endpoint(endpoint.service_index, scope.layers.clone());
        self.table.next_endpoint() - 1
    }

    /// Returns one shared copy of each list of parameter names. Many routes have the same names, and a shared list is
    /// more likely to be in the CPU's cache when a request reads it.
    fn intern_params(&mut self, names: &[Box<str>]) -> Arc<[Box<str>]> {
        self.interned_param_names.get(names).cloned().unwrap_or_else(|| {
            let names = Arc::<[_]>::from(names);
            self.interned_param_names.insert(names.clone());
            names
        })
    }
}
