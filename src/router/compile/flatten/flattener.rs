//! The state of the walk over the groups, and the steps that groups and routes have in common.

use std::collections::HashSet;
use std::panic::Location;
use std::sync::Arc;

use http::Method;

use crate::matcher::pattern::{Constraints, Pattern};
use crate::router::compile::error::BuildProblems;
use crate::router::compile::needs::{InheritedFromMount, LeafContext};
use crate::router::compile::redirect::RedirectChecks;
use crate::router::compile::scope::Scope;
use crate::router::compile::services;
use crate::router::compile::stacks::StackPlan;
use crate::router::compile::table_builder::TableBuilder;
use crate::router::declare::LeafService;
use crate::stack::FormatErrorsHook;
use crate::table::{EndpointDetails, EndpointKind, FormatterKind, RouteInfo};

/// Collects the endpoints, the layers and the mistakes of every group and route that it is given.
pub(super) struct Flattener<'a> {
    pub(super) table: TableBuilder,
    pub(super) stacks: StackPlan,
    pub(super) redirects: RedirectChecks,
    /// Each distinct list of parameter names, for `intern_params`.
    pub(super) param_lists: HashSet<Arc<[Box<str>]>>,
    pub(super) constraints: &'a mut Constraints,
    pub(super) inherited: &'a InheritedFromMount,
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
    /// Set for a catch-all, a mount or a fallback, any of which may pass the path to a file server.
    pub(super) takes_any_path: bool,
    /// The number that `StackPlan::add_leaf` gave to the endpoint's handler or service.
    pub(super) leaf: u32,
    pub(super) handler_name: &'static str,
    pub(super) location: &'static Location<'static>,
}

impl Flattener<'_> {
    /// Checks that a service can work where it is placed, and that a handler's arguments get what they need there.
    pub(super) fn check_leaf(&mut self, leaf: &LeafService, context: &LeafContext<'_>) {
        if let Err(advice) = services::check(&leaf.target, &context.scope.layer_labels) {
            self.problems.add(&context.subject, context.location, advice);
        }
        if let Some(router) = leaf.target.router() {
            // Count the inner router's `data` as this router's too, since a router that mounts this one may have
            // layers that look for it.
            self.table.data_for_layers.declare(router.data_for_layers.iter().copied());
        }
        self.table.data_for_layers.take(&leaf.needs.list);
        self.table.open_needs.extend(context.check(&leaf.needs, self.inherited, self.problems));
    }

    /// Adds an endpoint to the table and to the plan of layers, and returns its number.
    pub(super) fn add_endpoint(&mut self, endpoint: NewEndpoint<'_>, scope: &Scope) -> u32 {
        let params = match scope.host_params() {
            [] => self.intern_params(&endpoint.path.names),
            host_params => self.intern_params(&[host_params, &endpoint.path.names].concat()),
        };
        let details = EndpointDetails {
            method: endpoint.method.cloned(),
            host: scope.host.as_ref().map(|host| host.written.clone()),
            host_pattern: scope.host.as_ref().map(|host| host.pattern.clone()),
            pattern: endpoint.pattern_text.into(),
            name: endpoint.name.map(Box::from),
            handler: endpoint.handler_name,
            target: self.stacks.leaf_targets[endpoint.leaf as usize].clone(),
            conditions: scope.conditions.clone(),
            layers: scope.layer_labels.clone(),
            data: scope.data.clone(),
            hooks: scope.hooks.clone(),
            location: endpoint.location,
            group: scope.group,
            host_params: scope.host_params().len(),
            catch_all_mask: endpoint.path.catch_all_mask(),
            unconstrained_mask: endpoint.path.unconstrained_mask(),
            takes_any_path: endpoint.takes_any_path,
            #[cfg(feature = "axum")]
            adapter_cache: Default::default(),
        };
        self.table.endpoints.push(RouteInfo {
            params,
            kind: endpoint.kind,
            formatter_kind: match scope.hooks.get() {
                None => FormatterKind::None,
                Some(FormatErrorsHook::Plain(_)) => FormatterKind::Plain,
                Some(FormatErrorsHook::ReadsRequest(_)) => FormatterKind::ReadsRequest,
            },
            details: Arc::new(details),
        });
        self.stacks.add_endpoint(endpoint.leaf, scope.layers.clone());
        self.table.next_endpoint() - 1
    }

    /// Returns one shared copy of each list of parameter names. Many routes have the same names, and a shared list is
    /// more likely to be in the CPU's cache when a request reads it.
    fn intern_params(&mut self, names: &[Box<str>]) -> Arc<[Box<str>]> {
        self.param_lists.get(names).cloned().unwrap_or_else(|| {
            let names = Arc::<[_]>::from(names);
            self.param_lists.insert(names.clone());
            names
        })
    }
}
