//! What the router itself answers to a request that misses a route by one constraint or one condition.
//!
//! Another route or a fallback may take such a request, and another group may format its refusal. So the
//! table is asked.

use http::header::{ACCEPT, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::draft::Draft;
use super::params::pieces;
use crate::condition::Checker;
use crate::table::{Answer, Host, Kind, Question, Resolution};
use crate::trie::Spans;
use crate::{Condition, Rejection, RejectionKind, RouteInfo};

/// Values that constraints usually take.
const FITTING: [&str; 8] =
    ["1", "a", "en", "abc", "2000", "a.b", "a-b", "00000000-0000-4000-8000-000000000001"];
/// Values that they usually do not.
const UNFITTING: [&str; 2] = ["~", "Not-1_fitting.any-constraint-that-limits-a-length"];

/// A request for the route, but for the one thing that it lacks.
#[derive(Clone, Copy)]
enum Lack<'a> {
    Nothing,
    Fit { param: &'a str, value: &'a str },
    Condition(Condition<'a>),
}

impl<'a> Draft<'a> {
    pub(super) fn add_near_misses(&mut self) {
        let (route, params) = (self.route, self.params());
        let constrained = params.iter().filter(|it| it.constraint().is_some());
        let misfits =
            constrained.flat_map(|it| UNFITTING.map(|value| Lack::Fit { param: it.name(), value }));
        let arrives = |value: &&str| {
            let found = self.site.table.endpoint(self.resolve(value, Lack::Nothing).endpoint);
            std::ptr::eq(found, route)
        };
        let lacks = Vec::from_iter(misfits.chain(route.conditions().map(Lack::Condition)));
        let fitting = FITTING.into_iter().filter(|_| !lacks.is_empty()).find(arrives);
        for lack in lacks {
            let found = fitting.map_or(Some((route, usual_refusal(lack))), |it| {
                self.refusal(self.resolve(it, lack))
            });
            if let Some((endpoint, kind)) = found {
                self.add_rejection_from(endpoint, &rejection(kind));
            }
        }
    }

    /// Each parameter that has no built-in constraint is `fitting`.
    fn resolve(&self, fitting: &str, lack: Lack<'_>) -> Resolution {
        let (route, params) = (self.route, self.params());
        let value = |name: &str| match (
            lack,
            params.iter().find(|it| it.name() == name).and_then(|it| it.constraint()),
        ) {
            (Lack::Fit { param, value }, _) if param == name => value,
            (_, Some("u64" | "i64")) => FITTING[0],
            (_, Some("alpha" | "alnum")) => FITTING[1],
            (_, Some("uuid")) => FITTING[7],
            _ => fitting,
        };
        let fill = |template: &str| -> String {
            pieces(template)
                .enumerate()
                .map(|(at, it)| if at % 2 == 0 { it } else { value(it) })
                .collect()
        };
        let (host, path) = (route.host_template().map(|it| fill(&it)), fill(self.template));
        let (headers, query) = head(route, lack);
        let functions = Some(&route.details.conditions)
            .filter(|_| !matches!(lack, Lack::Condition(Condition::Custom(_))));
        let question = Question {
            method: self.method,
            preflight: None,
            path: &path,
            checker: Some(&Checker::imagine(&headers, &query, functions)),
            sent: None,
            comes_here: &|_, _| true,
        };
        self.site.table.resolve(&question, host.as_deref().and_then(Host::parse), &mut Spans::new())
    }

    fn refusal(&self, found: Resolution) -> Option<(&'a RouteInfo, RejectionKind)> {
        let endpoint = self.site.table.endpoint(found.endpoint);
        let kind = match found.answer.as_deref() {
            None if endpoint.kind == Kind::Group && !endpoint.details.is_open_ended => {
                RejectionKind::NotFound
            }
            Some(Answer::NotFound) => RejectionKind::NotFound,
            Some(Answer::NotAllowed(_)) => RejectionKind::MethodNotAllowed,
            Some(Answer::NotAcceptable(_)) => RejectionKind::NotAcceptable,
            Some(Answer::UnsupportedMediaType(_)) => RejectionKind::MediaType,
            _ => return None,
        };
        Some((endpoint, kind))
    }
}

fn head(route: &RouteInfo, lack: Lack<'_>) -> (HeaderMap, String) {
    let (mut headers, unknown) =
        (route.details.conditions.sample_headers(), HeaderValue::from_static("no/type"));
    let mut pairs = Vec::from_iter(route.details.conditions.on_query());
    match lack {
        Lack::Condition(Condition::Header { name, .. }) => drop(headers.remove(name)),
        Lack::Condition(Condition::Accepts(_)) => drop(headers.insert(ACCEPT, unknown)),
        Lack::Condition(Condition::ContentType(_)) => drop(headers.insert(CONTENT_TYPE, unknown)),
        Lack::Condition(Condition::Query { name, .. }) => pairs.retain(|it| it.0 != name),
        _ => {}
    }
    let encode = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
    let pairs = pairs
        .into_iter()
        .map(|(name, value)| [name, value.unwrap_or_default()].map(encode).join("="));
    (headers, Vec::from_iter(pairs).join("&"))
}

/// For a route that no sample reaches.
fn usual_refusal(lack: Lack<'_>) -> RejectionKind {
    match lack {
        Lack::Condition(Condition::Accepts(_)) => RejectionKind::NotAcceptable,
        Lack::Condition(Condition::ContentType(_)) => RejectionKind::MediaType,
        _ => RejectionKind::NotFound,
    }
}

fn rejection(kind: RejectionKind) -> Rejection {
    match kind {
        RejectionKind::NotAcceptable => {
            Rejection::of(kind, "The request accepts none of the media types.")
        }
        RejectionKind::MediaType => Rejection::of(kind, "The body has another media type."),
        _ => Rejection::unsaid(kind, "A parameter has a value that is not served."),
    }
}
