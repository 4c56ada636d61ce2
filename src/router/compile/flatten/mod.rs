//! Walks the tree of groups depth first, and turns it into a flat list of endpoints and a plan of their layers.
//!
//! `flattener.rs` defines the `Flattener`, which collects the result. `group.rs` adds a group to it, and `route.rs`
//! adds a route.

mod flattener;
mod group;
mod route;

use std::task::Poll;

use flattener::Flattener;
use http::StatusCode;

use super::options::RouterOptions;
use super::scope::Scope;
use super::stacks::StackPlan;
use super::table_builder::TableBuilder;
use crate::message::{IntoResponse, Matched, Rejection, Request, Response};
use crate::router::declare::{Group, HandlerOrService, Located};
use crate::stack::FormatErrorsHook;

/// Turns `root` and its nested groups into a flat table of endpoints and a plan of their layers. Adds every mistake
/// that it finds to `options.problems`.
pub(super) fn flatten(root: Group, options: &mut RouterOptions) -> (TableBuilder, StackPlan) {
    let mut flattener = Flattener {
        table: TableBuilder::new(count_hosts(&root), options.fix_path),
        stack_plan: StackPlan::default(),
        redirect_checks: Default::default(),
        interned_param_names: Default::default(),
        argument_findings: Default::default(),
        group_endpoint_findings: Vec::new(),
        constraints: &mut options.constraints,
        inherited_from_mount: &options.inherited_from_mount,
        problems: &mut options.problems,
    };
    let scope = Scope {
        not_found_handler_index: flattener.stack_plan.add_leaf(HandlerOrService::handler(
            |request: Request| {
                error_response(&request, StatusCode::NOT_FOUND, Rejection::not_found)
            },
        )),
        not_allowed_handler_index: flattener.stack_plan.add_leaf(HandlerOrService::not_allowed(
            |request: Request| {
                error_response(&request, StatusCode::METHOD_NOT_ALLOWED, Rejection::not_allowed)
            },
        )),
        ..Scope::default()
    };
    flattener.add_group(Located { value: String::new(), location: root.location }, root, scope);

    // These checks compare routes with each other, so they run when all the routes are known.
    flattener.report_unmet_needs();
    let Flattener { table, stack_plan: stacks, redirect_checks: redirects, problems, .. } =
        flattener;
    redirects.check(&table, options.public_host.as_deref(), problems);
    table.check_hidden_by_routes(problems);
    table.check_hidden_by_groups(problems);
    (table, stacks)
}

/// Makes the router's default 404 or 405 response. These responses are common, and creating a `Rejection` allocates. So
/// a `Rejection` is created only if a `format_errors` function will read it. Otherwise the response is just the status.
#[inline(always)]
fn error_response(
    request: &Request,
    status: StatusCode,
    rejection: fn() -> Rejection,
) -> impl Future<Output = Response> + use<> {
    let has_format =
        Matched::of(request.extensions()).and_then(FormatErrorsHook::of_match).is_some();
    std::future::poll_fn(move |_| match has_format {
        true => Poll::Ready(rejection().into_response()),
        false => Poll::Ready(status.into_response()),
    })
}

fn count_hosts(group: &Group) -> usize {
    let inside: usize = group.children.iter().map(|(_, child)| count_hosts(child)).sum();
    inside + usize::from(group.host.is_some())
}
