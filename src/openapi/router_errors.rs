//! Lists the 404, 405, 406 or 415 that the router sends when a request fails one constraint or condition of a route.
//!
//! The route alone does not determine which error a client gets. For the route `/ships/{id:u64}`, the request
//! `/ships/x` might go to another route or to a fallback. If it gets a 404, another group might format that response.
//! So this file constructs a sample request that matches the route. It then changes the request to fail one constraint
//! or condition at a time, and looks up each variant in the real routing table.
//!
//! The results are cached. If n routes share a pattern, each lookup checks the conditions of all n routes. Those routes
//! mostly produce the same sample requests, so the cache keeps the total time from growing with n².

use std::mem::discriminant;

use http::HeaderValue;
use http::header::{ACCEPT, CONTENT_TYPE};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::draft::OperationDraft;
use super::path::split_template;
use crate::Condition::{Accepts, ContentType, Custom, Header, Query};
use crate::RejectionKind::{MediaType, MethodNotAllowed, NotAcceptable, NotFound};
use crate::matcher::condition::ConditionChecker;
use crate::matcher::trie::CaptureSpans;
use crate::table::{EndpointKind, Host, RouterResponse, RoutingInput};
use crate::{Condition, ParamInfo, Rejection, RejectionKind};

/// Parameter values to try. Most constraints accept at least one of them.
const LIKELY_VALID_PARAMS: [&str; 8] = ["1", "a", "en", "abc", "2000", "a.b", "a-b", UUID];
/// Parameter values to try. Most constraints reject at least one of them.
const LIKELY_INVALID_PARAMS: [&str; 2] = ["~", "Not-1_fitting.any-constraint-that-limits-a-length"];
const UUID: &str = "00000000-0000-4000-8000-000000000001";

impl OperationDraft<'_> {
    pub(super) fn add_router_errors(&mut self) {
        let (route, params) = (self.route, self.params());
        let constrained = (0..params.len()).filter(|&index| params[index].constraint().is_some());
        let invalid =
            constrained.flat_map(|index| LIKELY_INVALID_PARAMS.map(|value| (index, value)));
        let mut candidates = LIKELY_VALID_PARAMS.iter().map(|guess| sample_values(&params, guess));
        let pattern =
            format!("{} {:?} {} {}", self.method, route.host(), route.pattern(), self.template);
        let reaches_route = |values: &Vec<_>| {
            std::ptr::eq(
                self.mounted_table.table.endpoint(self.route_sample_request(values, None).0),
                route,
            )
        };
        let known = self.document.sample_params_by_pattern.get(&pattern).cloned();
        let valid = known.unwrap_or_else(|| candidates.find(reaches_route));
        self.document.sample_params_by_pattern.insert(pattern, valid.clone());
        for (index, value) in invalid {
            let mut values = valid.clone();
            values.iter_mut().for_each(|values| values[index] = value);
            self.add_router_error(values.as_deref(), None);
        }
        route.conditions().for_each(|failed| self.add_router_error(valid.as_deref(), Some(failed)));
    }

    /// Adds the error that the router sends for one sample request, which has the parameter `values` and fails the
    /// condition `failed`.
    ///
    /// `values` is `None` if no sample values were found that match the route. No request can be looked up then, so
    /// this function assumes that no other route would handle it.
    fn add_router_error(&mut self, values: Option<&[&str]>, failed: Option<Condition<'_>>) {
        let (endpoint, kind) = match (values, failed) {
            (Some(values), _) => {
                let met =
                    Vec::from_iter(self.route.conditions().filter(|met| Some(*met) != failed));
                let (host, broken) = (self.route.host(), failed.as_ref().map(discriminant));
                let request =
                    format!("{:?}", (self.method, host, self.template, values, met, broken));
                let known = self.document.sample_routing_cache.get(&request).copied();
                let (id, kind) = known.unwrap_or_else(|| self.route_sample_request(values, failed));
                self.document.sample_routing_cache.insert(request, (id, kind));
                (self.mounted_table.table.endpoint(id), kind)
            }
            (None, Some(Accepts(_))) => (self.route, Some(NotAcceptable)),
            (None, Some(ContentType(_))) => (self.route, Some(MediaType)),
            (None, None | Some(Header { .. } | Query { .. } | Custom(_))) => {
                (self.route, Some(NotFound))
            }
        };
        let rejection = match kind {
            None => return,
            Some(NotAcceptable) => Rejection::of(NotAcceptable, "No media type is acceptable."),
            Some(MediaType) => Rejection::of(MediaType, "The body has another media type."),
            Some(kind) => Rejection::without_body(kind, "The request matches no route."),
        };
        self.add_rejection_from(endpoint, &rejection);
    }

    /// Looks up a sample request in the routing table. The request has the parameter `values`, fails the condition
    /// `failed`, and meets the route's other conditions.
    ///
    /// Returns the id of the endpoint that gets the request, and the kind of error if the router rejects the request.
    fn route_sample_request(
        &self,
        values: &[&str],
        failed: Option<Condition<'_>>,
    ) -> (u32, Option<RejectionKind>) {
        let (table, conditions) = (self.mounted_table.table, &self.route.details.conditions);
        let mut values = values.iter().copied();
        let host = self.route.host_template().map(|host| fill_template(&host, &mut values));
        let path = fill_template(self.template, &mut values);

        let (mut headers, mut assumed) = (conditions.sample_headers(), Some(conditions));
        let mut pairs = Vec::from_iter(conditions.query_pairs());
        let unknown = HeaderValue::from_static("no/type");
        match failed {
            Some(Header { name, .. }) => drop(headers.remove(name)),
            Some(Accepts(_)) => drop(headers.insert(ACCEPT, unknown)),
            Some(ContentType(_)) => drop(headers.insert(CONTENT_TYPE, unknown)),
            Some(Query { name, .. }) => pairs.retain(|(key, _)| *key != name),
            Some(Custom(_)) => assumed = None,
            None => {}
        }
        let encode = |text| utf8_percent_encode(text, NON_ALPHANUMERIC);
        let pairs = pairs
            .iter()
            .map(|(key, value)| format!("{}={}", encode(key), encode(value.unwrap_or(""))));
        let query = Vec::from_iter(pairs).join("&");

        let checker = ConditionChecker::for_simulated_request(&headers, &query, assumed);
        let input = RoutingInput {
            method: self.method,
            preflight: None,
            path: &path,
            checker: Some(&checker),
            original_uri: None,
            outer_routers_route_here: &|_, _| true,
        };
        let host = host.as_deref().and_then(Host::parse);
        let found = table.resolve(&input, host, &mut CaptureSpans::new());
        let endpoint = table.endpoint(found.endpoint);
        let is_404 =
            endpoint.kind == EndpointKind::Group && !endpoint.details.needs_ambiguity_check;
        let error = match found.router_response.as_deref() {
            None => is_404.then_some(NotFound),
            Some(RouterResponse::NotFound) => Some(NotFound),
            Some(RouterResponse::NotAllowed(_)) => Some(MethodNotAllowed),
            Some(RouterResponse::NotAcceptable(_)) => Some(NotAcceptable),
            Some(RouterResponse::UnsupportedMediaType(_)) => Some(MediaType),
            Some(
                RouterResponse::Options(_)
                | RouterResponse::Redirect(_)
                | RouterResponse::BadRequest(_),
            ) => None,
        };
        (found.endpoint, error)
    }
}

/// Replaces each `{name}` in `template` with the next of `values`.
fn fill_template<'a>(template: &str, values: impl Iterator<Item = &'a str>) -> String {
    let mut literals = split_template(template).step_by(2);
    let first = literals.next().unwrap_or_default().to_owned();
    literals.zip(values).fold(first, |text, (literal, value)| text + value + literal)
}

/// Returns a sample value for each parameter. A parameter with a built-in constraint such as `u64` gets a value that
/// fits, and any other gets `guess`.
fn sample_values(params: &[ParamInfo], guess: &'static str) -> Vec<&'static str> {
    let value = |param: &ParamInfo| match param.constraint() {
        Some("u64" | "i64") => "1",
        Some("alpha" | "alnum") => "a",
        Some("uuid") => UUID,
        _ => guess,
    };
    params.iter().map(value).collect()
}
