//! Adds one group to the flat list of endpoints. The group's settings come first, then its endpoints for 404s, 405s and
//! the fallback, and then its routes and nested groups.

use std::panic::Location;

use super::flattener::{Flattener, NewEndpoint};
use crate::matcher::pattern::Pattern;
use crate::router::compile::fallback::restrict_to_group_params;
use crate::router::compile::needs::{EndpointContext, NeedsCheckResult};
use crate::router::compile::scope::{FallbackScope, Scope};
use crate::router::compile::services;
use crate::router::declare::{Group, HandlerOrService, Located};
use crate::table::{DataList, EndpointKind, Fallback, GroupNode, Need, Requirement};

const OTHER_HOSTS: &str =
    "the requests for other hosts (to leave those out, `merge` this root into a `Group::new()`)";

impl<'a> Flattener<'a> {
    /// Adds `group` with all its routes and nested groups. `scope` holds what the group inherits from its parent.
    pub(super) fn add_group(&mut self, prefix: Located<String>, group: Group, mut scope: Scope) {
        let parent = std::mem::replace(&mut scope.group_id, self.table.groups.len() as u32);
        let first_endpoint = self.table.next_endpoint();
        let first_layer = self.stack_plan.number_layers(&group.settings.layers);
        let path = self.enter_group(&prefix, &group, first_layer, &mut scope);
        let layers = group.settings.layers;

        let mut outer_not_allowed_needs = scope.not_allowed_handler_needs.clone();
        if let Some(handler) = group.not_allowed_handler {
            let leaf = self.prepare_group_handler("`method_not_allowed`", handler, &scope, &path);
            let needs = leaf.needs.list.iter().cloned();
            scope.not_allowed_handler_needs =
                needs.filter(|need| matches!(need.requirement, Requirement::Provided(_))).collect();
            outer_not_allowed_needs = Default::default();
            scope.not_allowed_handler_index = self.stack_plan.add_leaf(leaf);
        }
        let location = group.fallback.as_ref().map_or(group.location, |fallback| fallback.location);
        let mut data_layer = None;
        if let Some(handler) = group.fallback {
            let leaf = self.prepare_group_handler("fallback", handler, &scope, &path);
            scope.set_fallback(leaf.service.clone(), self.stack_plan.add_leaf(leaf));
        } else {
            data_layer = scope.add_layers_before_fallback(&layers, first_layer, first_endpoint);
        }

        // Add the endpoints for the group's 404s and 405s, and one that leads to the nearest fallback.
        let endpoint = NewEndpoint {
            kind: EndpointKind::Group,
            method: None,
            pattern_text: &scope.prefix,
            path: &path,
            name: None,
            needs_ambiguity_check: false,
            service_index: scope.not_found_handler_index,
            handler_name: "",
            argument_types: &[],
            location: prefix.location,
        };
        let node = GroupNode {
            parent,
            descendants_end: scope.group_id,
            owns_prefix: !layers.is_empty() && !matches!(&*prefix.value, "" | "/"),
            has_per_route_layer: layers.iter().any(|layer| layer.info.is_per_route),
            error_formatter_prefix_depth: scope.error_formatter_prefix_depth,
            not_found_endpoint: self.add_endpoint(endpoint, &scope),
            not_allowed_endpoint: self.add_endpoint(
                NewEndpoint { service_index: scope.not_allowed_handler_index, ..endpoint },
                &scope,
            ),
            fallback: scope.fallback.as_ref().map(|fallback| {
                let FallbackScope { group_id: group, service_index: leaf, .. } = *fallback;
                let endpoint = NewEndpoint {
                    service_index: leaf,
                    needs_ambiguity_check: true,
                    location,
                    ..endpoint
                };
                Fallback {
                    group,
                    endpoint: self.add_endpoint(endpoint, &scope.for_fallback_endpoint(fallback)),
                }
            }),
        };
        if (node.owns_prefix || group.host.is_some())
            && !layers.is_empty()
            && !node.has_per_route_layer
        {
            self.check_outer_fallback(&scope, prefix.location);
        }
        self.check_group_endpoints(&node, &outer_not_allowed_needs, &scope, &path);
        self.table.add_group(node, &scope, &path, self.problems);

        for route in group.routes {
            self.add_route(route, scope.clone());
        }
        for (prefix, child) in group.children {
            self.add_group(prefix, child, scope.clone());
        }
        self.table.groups[scope.group_id as usize].descendants_end = self.table.groups.len() as u32;
        let endpoints = first_endpoint..self.table.next_endpoint();
        self.stack_plan.add_layers(layers, first_layer, endpoints.clone());
        self.stack_plan.add_layers(Vec::from_iter(data_layer), first_layer - 1, endpoints);
    }

    /// Adds the group's host, prefix, settings and error hooks to `scope`. Returns the group's full prefix, which
    /// includes the prefixes of the outer groups.
    fn enter_group(
        &mut self,
        prefix: &Located<String>,
        group: &Group,
        first_layer: u32,
        scope: &mut Scope,
    ) -> Pattern {
        if let Some(host) = &group.host {
            let trie_root_for_host =
                |written: &_, pattern: Option<&_>| self.table.trie_root_for_host(written, pattern);
            scope.enter_host(host, trie_root_for_host, self.constraints, self.problems);
        }
        let path = scope.enter_prefix(prefix, self.constraints, self.problems);
        for Located { value, location } in scope.apply_settings(&group.settings, first_layer) {
            self.problems.add(
                format_args!("the group {}", scope.host_and_prefix()),
                location,
                value,
            );
        }
        self.record_data_types(&group.settings);
        let mut internal_data = DataList::default();
        if let Some(hook) = &group.on_error {
            internal_data.insert(hook.value.clone());
        }
        if let Some(hook) = &group.format_errors {
            scope.error_formatter_prefix_depth = Some(path.segments.len());
            internal_data.insert(hook.value.clone());
        }
        scope.internal_data = scope.internal_data.overridden_by(&internal_data);
        path
    }

    /// Checks the arguments of a group's fallback or 405 handler, and wraps the handler so that it sees only that
    /// group's path parameters. Call this before the group's endpoints are added. `role` names the handler in error
    /// messages.
    fn prepare_group_handler(
        &mut self,
        role: &str,
        handler: Located<HandlerOrService>,
        scope: &Scope,
        path: &Pattern,
    ) -> HandlerOrService {
        let Located { value: leaf, location } = handler;
        let subject = format!("the {role} of {}", scope.host_and_prefix());
        let mut context = self.group_endpoint_context(subject, location, scope, path);
        if leaf.target.router().is_some() {
            context.params.clear();
        }
        self.check_handler_or_service(&leaf, &context);
        restrict_to_group_params(self.table.next_endpoint(), leaf)
    }

    /// Checks that the group's 404, 405 and fallback endpoints can supply the arguments of the layers around them. If
    /// the group inherits a 405 handler, `not_allowed_handler_needs` lists that handler's arguments, and they are
    /// checked too.
    fn check_group_endpoints(
        &mut self,
        group: &GroupNode,
        not_allowed_handler_needs: &[Need],
        scope: &Scope,
        path: &Pattern,
    ) {
        let location = self.table.endpoints[group.not_found_endpoint as usize].location();
        let mut check = |endpoint: u32, scope: &Scope, handler_needs: &[Need]| {
            let prefix = scope.host_and_prefix();
            let subject = format!("the requests under {prefix} that match no route");
            let (mut context, mut findings) = (
                self.group_endpoint_context(subject, location, scope, path),
                NeedsCheckResult::default(),
            );
            // If the root group is restricted to a host, its 405 endpoint also handles the requests for other hosts.
            // Those requests did not match the host pattern, so they have no parameters.
            if scope.group_id == 0
                && endpoint == group.not_allowed_endpoint
                && !context.params.is_empty()
            {
                context.params.clear();
                context.endpoint_label = OTHER_HOSTS.into();
            }
            context.check_layers(&mut findings);
            context.endpoint_label = format!("the `method_not_allowed` of {prefix}").into();
            context.check_handler(handler_needs, &mut findings);
            self.group_endpoint_findings.push((endpoint, findings));
        };
        check(group.not_found_endpoint, scope, &[]);
        check(group.not_allowed_endpoint, scope, not_allowed_handler_needs);
        if let Some((fallback, fallback_scope)) = group.fallback.zip(scope.fallback.as_ref()) {
            check(fallback.endpoint, &scope.for_fallback_endpoint(fallback_scope), &[]);
        }
    }

    /// Returns the context for checking arguments at a group's 404, 405 or fallback endpoint. `path` is the group's
    /// prefix, including the prefixes of outer groups.
    fn group_endpoint_context<'s>(
        &self,
        subject: String,
        location: &'static Location<'static>,
        scope: &'s Scope,
        path: &Pattern,
    ) -> EndpointContext<'s>
    where
        'a: 's,
    {
        EndpointContext {
            endpoint_label: subject.into(),
            location,
            scope,
            inherited_from_mount: self.inherited_from_mount,
            params: scope.declared_params(path),
            is_route: false,
            is_get_only: false,
        }
    }

    /// Checks a group whose unmatched requests pass its layers and then go to an outer group's fallback.
    ///
    /// If that fallback is another router, the group's layers run before that router matches a route, so they cannot
    /// see the route's `data`. An authorization layer that looks for a value such as `AdminsOnly` would never find it,
    /// and would admit everybody. Such `data` is therefore reported as a mistake.
    fn check_outer_fallback(&mut self, scope: &Scope, location: &'static Location<'static>) {
        let Some(fallback) =
            scope.fallback.as_ref().filter(|fallback| fallback.group_id != scope.group_id)
        else {
            return;
        };
        let target = &self.stack_plan.leaf_targets[fallback.service_index as usize];
        if let Err(advice) = services::check_data_hidden_from_layers(target, &scope.layer_infos) {
            let subject = format!("the fallback behind the group {}", scope.host_and_prefix());
            self.problems.add(subject, location, advice);
        }
    }
}
