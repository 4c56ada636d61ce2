//! Lists the router's own error responses to requests that miss a route by one constraint or one condition.
//!
//! Another route or a fallback may take such a request, and another group may format its error. So sample requests
//! are routed through the real table.

use http::header::{ACCEPT, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::draft::Draft;
use super::params::pieces;
use crate::matcher::condition::ConditionChecker;
use crate::matcher::trie::CaptureSpans;
use crate::table::{EndpointKind, Host, Resolution, RouterResponse, RoutingInput};
use crate::{Condition, Rejection, RejectionKind, RouteInfo};

/// Parameter values that most constraints accept at least one of.
const FITTING: [&str; 8] = ["1", "a", "en", "abc", "2000", "a.b", "a-b", UUID];
/// Parameter values that most constraints reject at least one of.
const UNFITTING: [&str; 2] = ["~", "Not-1_fitting.any-constraint-that-limits-a-length"];
const UUID: &str = "00000000-0000-4000-8000-000000000001";

/// The one thing that is wrong with a sample request for the route.
#[derive(Clone, Copy)]
enum Flaw<'a> {
    None,
    /// The parameter has this value, which its constraint probably rejects.
    Value {
        param: &'a str,
        value: &'a str,
    },
    /// The request does not meet this condition.
    Condition(Condition<'a>),
}

impl<'a> Draft<'a> {
    pub(super) fn add_near_misses(&mut self) {
        let (route, params) = (self.route, self.params());
        let constrained = params.iter().filter(|param| param.constraint().is_some());
        let bad_values = constrained
            .flat_map(|param| UNFITTING.map(|value| Flaw::Value { param: param.name(), value }));
        let reaches_route = |value: &&str| {
            let found = self.site.table.endpoint(self.route_sample(value, Flaw::None).endpoint);
            std::ptr::eq(found, route)
        };
        let flaws = Vec::from_iter(bad_values.chain(route.conditions().map(Flaw::Condition)));
        let fitting = FITTING.into_iter().filter(|_| !flaws.is_empty()).find(reaches_route);
        for flaw in flaws {
            let error = match fitting {
                Some(value) => self.error_of(self.route_sample(value, flaw)),
                None => Some((route, usual_error(flaw))),
            };
            if let Some((endpoint, kind)) = error {
                self.add_rejection_from(endpoint, &rejection(kind));
            }
        }
    }

    /// Routes a request with this flaw. A parameter with no built-in constraint gets the value `fitting`.
    fn route_sample(&self, fitting: &str, flaw: Flaw<'_>) -> Resolution {
        let (route, params) = (self.route, self.params());
        let constraint =
            |name: &str| params.iter().find(|param| param.name() == name)?.constraint();
        let value = |name: &str| match (flaw, constraint(name)) {
            (Flaw::Value { param, value }, _) if param == name => value,
            (_, Some("u64" | "i64")) => "1",
            (_, Some("alpha" | "alnum")) => "a",
            (_, Some("uuid")) => UUID,
            _ => fitting,
        };
        let fill = |template: &str| -> String {
            pieces(template)
                .enumerate()
                .map(|(index, piece)| if index % 2 == 0 { piece } else { value(piece) })
                .collect()
        };
        let (host, path) = (route.host_template().map(|host| fill(&host)), fill(self.template));
        let (headers, query) = headers_and_query(route, flaw);
        let functions = Some(&route.details.conditions)
            .filter(|_| !matches!(flaw, Flaw::Condition(Condition::Custom(_))));
        let input = RoutingInput {
            method: self.method,
            preflight: None,
            path: &path,
            checker: Some(&ConditionChecker::hypothetical(&headers, &query, functions)),
            original_uri: None,
            outer_routers_agree: &|_, _| true,
        };
        self.site.table.resolve(
            &input,
            host.as_deref().and_then(Host::parse),
            &mut CaptureSpans::new(),
        )
    }

    /// The error that the router itself responds with, if any, and the endpoint that formats it.
    fn error_of(&self, found: Resolution) -> Option<(&'a RouteInfo, RejectionKind)> {
        let endpoint = self.site.table.endpoint(found.endpoint);
        let kind = match found.router_response.as_deref() {
            None if endpoint.kind == EndpointKind::Group && !endpoint.details.takes_any_path => {
                RejectionKind::NotFound
            }
            Some(RouterResponse::NotFound) => RejectionKind::NotFound,
            Some(RouterResponse::NotAllowed(_)) => RejectionKind::MethodNotAllowed,
            Some(RouterResponse::NotAcceptable(_)) => RejectionKind::NotAcceptable,
            Some(RouterResponse::UnsupportedMediaType(_)) => RejectionKind::MediaType,
            _ => return None,
        };
        Some((endpoint, kind))
    }
}

/// The headers and the query of a request that meets all of the route's conditions, except for `flaw`.
fn headers_and_query(route: &RouteInfo, flaw: Flaw<'_>) -> (HeaderMap, String) {
    let (mut headers, unknown) =
        (route.details.conditions.sample_headers(), HeaderValue::from_static("no/type"));
    let mut pairs = Vec::from_iter(route.details.conditions.query_pairs());
    match flaw {
        Flaw::Condition(Condition::Header { name, .. }) => drop(headers.remove(name)),
        Flaw::Condition(Condition::Accepts(_)) => drop(headers.insert(ACCEPT, unknown)),
        Flaw::Condition(Condition::ContentType(_)) => drop(headers.insert(CONTENT_TYPE, unknown)),
        Flaw::Condition(Condition::Query { name, .. }) => pairs.retain(|(key, _)| *key != name),
        _ => {}
    }
    let encode = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
    let pairs = pairs
        .into_iter()
        .map(|(name, value)| [name, value.unwrap_or_default()].map(encode).join("="));
    (headers, Vec::from_iter(pairs).join("&"))
}

/// The error to list for a route that no sample request reaches.
fn usual_error(flaw: Flaw<'_>) -> RejectionKind {
    match flaw {
        Flaw::Condition(Condition::Accepts(_)) => RejectionKind::NotAcceptable,
        Flaw::Condition(Condition::ContentType(_)) => RejectionKind::MediaType,
        _ => RejectionKind::NotFound,
    }
}

fn rejection(kind: RejectionKind) -> Rejection {
    match kind {
        RejectionKind::NotAcceptable => {
            Rejection::of(kind, "The request accepts none of the media types.")
        }
        RejectionKind::MediaType => Rejection::of(kind, "The body has another media type."),
        _ => Rejection::without_body(kind, "A parameter has a value that is not served."),
    }
}
