//! Flattens one route or mount into an endpoint for each of its methods.

use http::Method;

use super::flattener::{Flattener, NewEndpoint};
use crate::matcher::pattern::Pattern;
use crate::router::compile::needs::EndpointContext;
use crate::router::compile::scope::Scope;
use crate::router::declare::{HandlerOrService, Located, Methods, Route, RouteTarget};
use crate::table::EndpointKind;

impl Flattener<'_> {
    /// Adds one endpoint for each method of `route`. `scope` holds what the route inherits from its groups.
    pub(super) fn add_route(&mut self, route: Route, mut scope: Scope) {
        let Route { methods, pattern: Located { value: own_pattern, location }, target, settings } =
            route;
        let is_mount = matches!(methods, Methods::Mount);
        let own_pattern = match &*own_pattern {
            "/" if is_mount => "",
            "" if !is_mount && scope.prefix.is_empty() => "/",
            other => other,
        };
        let pattern_text = [&scope.prefix, own_pattern].concat();
        let pattern_text = if pattern_text.is_empty() { "/" } else { &pattern_text };
        let subject = || format!("{} {pattern_text}", describe_methods(&methods));

        let first_layer = self.stack_plan.number_layers(&settings.layers);
        for Located { value, location } in scope.apply_settings(&settings, first_layer) {
            self.problems.add(subject(), location, value);
        }
        let (path, mut leaf) = match self.parse_route(&methods, own_pattern, target, &scope) {
            Ok(parsed) => parsed,
            Err(advice) => return self.problems.add(subject(), location, advice),
        };
        self.record_data_types(&settings);
        let is_service = leaf.target.is_service();
        // Let the service call the group's fallback. For example, `Files` calls it when the requested file is missing.
        if let Some(fallback) = is_service.then(|| scope.reachable_fallback()).flatten() {
            scope.internal_data.insert(fallback);
        }
        let has_providers = scope.layer_infos.iter().any(|layer| layer.signature.is_some());
        if is_service || has_providers || leaf.needs.has_anything_to_check() {
            let is_get = |method: &Method| matches!(*method, Method::GET | Method::HEAD);
            let is_get_only = matches!(&methods, Methods::Listed(list) if list.iter().all(is_get));
            let context = EndpointContext {
                endpoint_label: subject().into(),
                location,
                scope: &scope,
                inherited_from_mount: self.inherited_from_mount,
                params: scope.declared_params(&path),
                is_route: true,
                is_get_only,
            };
            context.check_layers(&mut self.argument_findings);
            self.check_handler_or_service(&leaf, &context);
        }

        let endpoint = NewEndpoint {
            kind: if is_mount { EndpointKind::Mount } else { EndpointKind::Route },
            method: None,
            pattern_text,
            path: &path,
            name: settings.name.as_ref().map(|_| &*scope.name),
            needs_ambiguity_check: is_mount || path.has_catch_all(),
            handler_name: leaf.type_name,
            argument_types: &std::mem::take(&mut leaf.needs.required_argument_types),
            service_index: self.stack_plan.add_leaf(leaf),
            location,
        };
        let first = self.table.next_endpoint();
        let mut add_for_method = |method| {
            let id = self.add_endpoint(NewEndpoint { method, ..endpoint }, &scope);
            self.table.add_route(id, scope.host_trie_root(), &path, self.problems);
        };
        match &methods {
            Methods::Listed(list) => {
                let distinct =
                    list.iter().enumerate().filter(|(at, method)| !list[..*at].contains(method));
                distinct.for_each(|(_, method)| add_for_method(Some(method)));
            }
            Methods::Any | Methods::Mount => add_for_method(None),
        }
        self.table.add_name(first, &scope, path, self.problems);
        self.stack_plan.add_layers(settings.layers, first_layer, first..self.table.next_endpoint());
    }

    /// Puts the groups' prefixes in front of the route's pattern, and parses the result. Returns the parsed pattern and
    /// the route's handler or service. For a redirect route, this function creates the handler. On failure, it returns
    /// the message for the `BuildError`.
    fn parse_route(
        &mut self,
        methods: &Methods,
        own_pattern: &str,
        target: RouteTarget,
        scope: &Scope,
    ) -> Result<(Pattern, HandlerOrService), String> {
        let path = match methods {
            Methods::Listed(list) if list.is_empty() => {
                return Err("it has no method; list one, or use `Route::any`".into());
            }
            Methods::Listed(_) | Methods::Any => scope.parse(own_pattern, self.constraints)?,
            Methods::Mount => Some(scope.parse_prefix(own_pattern, self.constraints)?)
                .filter(|prefix| !prefix.ends_in_catch_all())
                .ok_or("a mount takes the rest of the path itself; remove the catch-all")?,
        };
        let leaf = match target {
            RouteTarget::Leaf(leaf) => leaf,
            RouteTarget::Redirect(to, status) => {
                let endpoint = self.table.next_endpoint();
                self.redirect_checks.add(endpoint, &path, scope, to, status, self.constraints)?
            }
        };
        Ok((path, leaf))
    }
}

/// Writes a route's methods for an error message, such as `GET, POST`.
fn describe_methods(methods: &Methods) -> String {
    match methods {
        Methods::Listed(list) if list.is_empty() => "the route".into(),
        Methods::Listed(list) => Vec::from_iter(list.iter().map(Method::as_str)).join(", "),
        Methods::Any => "ANY".into(),
        Methods::Mount => "MOUNT".into(),
    }
}
