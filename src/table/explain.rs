//! Writes the text of `Router::explain`, which says where a request goes and why similar routes do not match it.
//!
//! The outcome is found by routing the request as usual. The reasons are found separately, by comparing the request
//! with one route at a time.

use http::Method;

use super::describe::EndpointKind;
use super::suggest::edit_distance;
use super::{Host, Resolution, RouteInfo, RouterResponse, Table, TrailingSlash, short_type_name};
use crate::matcher::condition::ConditionChecker;
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::pattern::{Constraints, Pattern, Segment, Wildcard};
use crate::matcher::trie::{CaptureSpans, TrieBuilder};

const MAX_NEAREST_ROUTES: usize = 5;

/// A path segment counts as a misspelling of a route's literal segment if at most this many characters must be
/// inserted, removed or replaced to correct it.
const MAX_TYPOS: usize = 2;

/// The parts of a request that are compared with each route.
pub(crate) struct ExplainedRequest<'a> {
    /// The request's method, or for a CORS preflight, the method that it asks about.
    pub(crate) method: &'a Method,
    pub(crate) host: Option<Host<'a>>,
    pub(crate) path: &'a str,
    pub(crate) checker: &'a ConditionChecker<'a>,
}

impl Table {
    /// Returns several lines of text that explain `resolution`, the result of routing `request`.
    pub(crate) fn explain(
        &self,
        request: &ExplainedRequest<'_>,
        resolution: &Resolution,
    ) -> String {
        let endpoint = self.endpoint(resolution.endpoint);
        let mut text = self.describe_resolution(resolution) + "\n";
        let layers =
            Vec::from_iter(endpoint.effective_layers().map(ToString::to_string)).join(" > ");
        text += &format!("  layers: {}\n", if layers.is_empty() { "none" } else { &layers });
        let response = resolution.router_response.as_deref();
        if endpoint.is_mount() && response.is_none() {
            let rest =
                request.path.get(resolution.prefix_len.into()..).filter(|rest| !rest.is_empty());
            text += &format!("  the mounted service routes the path `{}`\n", rest.unwrap_or("/"));
        }
        if endpoint.as_route().is_some() || matches!(response, Some(RouterResponse::BadRequest(_)))
        {
            return text;
        }

        let mut comparison =
            RouteComparer { table: self, request, constraints: self.constraints.clone() };
        let with_reasons = |route| Some((route, comparison.reasons_against(route)?));
        let mut nearest = Vec::from_iter(self.list().filter_map(with_reasons));
        nearest.sort_by_key(|(_, reasons)| reasons.len());
        text += if nearest.is_empty() { "  no route is near\n" } else { "  nearest routes:\n" };
        for (route, reasons) in nearest.into_iter().take(MAX_NEAREST_ROUTES) {
            text += &format!("    {route} at {}\n", route.location());
            text.extend(reasons.iter().map(|reason| format!("      {reason}\n")));
        }
        text
    }

    /// Describes the outcome of routing in one line. The line names the route or fallback that gets the request, or
    /// else the response that the router sends itself, such as a 405.
    fn describe_resolution(&self, resolution: &Resolution) -> String {
        let endpoint = self.endpoint(resolution.endpoint);
        let fallback = self
            .group_declaring_fallback(resolution.endpoint)
            .and_then(|id| self.group(id).fallback);
        let fallback = fallback.map(|fallback| describe_group(self.endpoint(fallback.endpoint)));
        let text =
            |value: &http::HeaderValue| String::from_utf8_lossy(value.as_bytes()).into_owned();
        let outcome = match resolution.router_response.as_deref() {
            Some(RouterResponse::Redirect(location)) => format!("308 to `{}`", text(location)),
            Some(RouterResponse::Options(allow)) => format!("204, which allows {}", text(allow)),
            Some(RouterResponse::NotAllowed(allow)) => format!("405, which allows {}", text(allow)),
            Some(RouterResponse::NotAcceptable(types)) => format!("406, which offers {types}"),
            Some(RouterResponse::UnsupportedMediaType(types)) => {
                format!("415, which accepts {types}")
            }
            Some(RouterResponse::BadRequest(cause)) => format!("400, because {cause}"),
            Some(RouterResponse::NotFound) => "404".into(),
            None if endpoint.kind != EndpointKind::Group => {
                let handler = short_type_name(endpoint.handler());
                return format!(
                    "the route {endpoint} at {}, served by `{handler}`",
                    endpoint.location()
                );
            }
            None => fallback.map_or("404".into(), |group| format!("the fallback of {group}")),
        };
        // If the response is a redirect or a reply to a CORS preflight, the request did match a route. Name that route,
        // although its handler does not run.
        match endpoint.as_route() {
            Some(route) => format!("{outcome}, for the route {route} at {}", route.location()),
            None => outcome,
        }
    }
}

/// Describes the group that `endpoint` belongs to by its host, its prefix and its location in the source code, as in
/// `/admin at src/main.rs:12:5`.
fn describe_group(endpoint: &RouteInfo) -> String {
    let prefix = Some(endpoint.pattern()).filter(|prefix| !prefix.is_empty()).unwrap_or("/");
    format!("{}{prefix} at {}", endpoint.host().unwrap_or_default(), endpoint.location())
}

/// Compares one request with the routes of a table.
struct RouteComparer<'a> {
    table: &'a Table,
    request: &'a ExplainedRequest<'a>,
    constraints: Constraints,
}

impl RouteComparer<'_> {
    /// Returns each reason why `route` does not match, or `None` if its pattern does not resemble the path.
    fn reasons_against(&mut self, route: &RouteInfo) -> Option<Vec<String>> {
        let ExplainedRequest { method, host, checker, .. } = *self.request;
        let (decoded, buffer) = (&mut DecodedPath::default(), &mut DecodedPath::default());
        let (path, pattern) = (decoded.read(self.request.path), self.pattern_of(route)?);
        let (mut reasons, slash) = match path_mismatch_reasons(&pattern, path) {
            Some(reasons) => (reasons, None),
            None => {
                let reasons = path_mismatch_reasons(&pattern, path.with_slash_toggled(buffer)?)?;
                (
                    reasons,
                    Some(if path.bytes_for_matching.ends_with(b"/") { "has a" } else { "has no" }),
                )
            }
        };
        let is_served =
            |own: &Method| own == method || own == Method::GET && method == Method::HEAD;
        if let Some(own) = route.method().filter(|own| !is_served(own)) {
            reasons.push(format!("the method is {method}, not {own}"));
        }
        if !self.matches_host(route) {
            let (sent, own) = (host.map_or("missing or invalid", |host| host.name), route.host()?);
            reasons.push(format!("the host is {sent}, not {own}"));
        }
        let failed = checker.first_failed_condition_text(&route.details.conditions);
        reasons
            .extend(failed.map(|condition| format!("the condition `{condition}` does not hold")));
        if reasons.is_empty()
            && (slash.is_none() || self.table.trailing_slash != TrailingSlash::Strict)
        {
            reasons.extend(self.explain_shadowing_group(route, path));
        }
        reasons.extend(slash.map(|has| format!("the path {has} trailing slash")));
        Some(reasons)
    }

    /// Parses the pattern of an endpoint. For a mount or a group, the pattern is only a prefix, so a wildcard is
    /// appended to match every path under that prefix.
    fn pattern_of(&mut self, endpoint: &RouteInfo) -> Option<Pattern> {
        let is_prefix = endpoint.kind != EndpointKind::Route;
        let text =
            if is_prefix { endpoint.pattern().trim_end_matches('/') } else { endpoint.pattern() };
        let mut pattern = Pattern::parse(text, &mut self.constraints).ok()?;
        match endpoint.kind {
            EndpointKind::Route => {}
            EndpointKind::Mount => {
                (pattern.segments, pattern.optional_segment_count) =
                    (pattern.followed_by(Wildcard::Rest), 1)
            }
            EndpointKind::Group => pattern.segments = pattern.followed_by(Wildcard::AfterPrefix),
        }
        Some(pattern)
    }

    fn matches_host(&self, endpoint: &RouteInfo) -> bool {
        let matches = |pattern| self.request.host.is_some_and(|host| host.matches(pattern));
        endpoint.details.host_pattern.as_deref().is_none_or(matches)
    }

    /// Explains why a request for `path` cannot reach `route` although the pattern matches: the path is under the
    /// prefix of another group, which has layers or a fallback and so gets the request. Returns `None` if there is no
    /// such group.
    fn explain_shadowing_group(&mut self, route: &RouteInfo, path: Path<'_>) -> Option<String> {
        let table = self.table;
        let owners = table.groups.iter().zip(0..).filter_map(|(group, id)| {
            let prefix = table.endpoint(group.not_found_endpoint);
            let has_fallback = table.fallback_of(id) == Some(id)
                && self.request.checker.evaluate(&prefix.details.conditions).is_ok();
            let owned_by = if group.owns_prefix { "layers" } else { "a fallback" };
            let is_owner = (group.owns_prefix || has_fallback)
                && !table.group_contains(id, route.details.group_id)
                && self.matches_host(prefix);
            let shape = is_owner.then(|| self.pattern_of(prefix))??.segments;
            captures(&shape, path).map(|_| (shape.len(), prefix, owned_by))
        });
        let (_, prefix, owned_by) = owners.max_by_key(|(depth, ..)| *depth)?;
        Some(format!("the group {} has {owned_by}, so it owns its prefix", describe_group(prefix)))
    }
}

/// Lists the reasons why `path` does not match `pattern`. A reason is either a value that fails its constraint or a
/// misspelt segment, and only one misspelling is allowed. The list is empty if the path matches. Returns `None` if the
/// path differs in any other way, since the route is then too dissimilar to be worth showing.
fn path_mismatch_reasons(pattern: &Pattern, path: Path<'_>) -> Option<Vec<String>> {
    if pattern.expand_optional_segments().any(|shape| captures(shape, path).is_some()) {
        return Some(Vec::new());
    }
    pattern.expand_optional_segments().find_map(|shape| {
        let mut relaxed = Vec::from_iter(shape.iter().map(Segment::without_constraints));
        let mut reasons = Vec::new();
        let path_segments = path.bytes_for_matching.split(|&byte| byte == b'/').skip(1);
        // Look for a misspelt segment only before the first catch-all. A catch-all takes any number of segments, so
        // after it, the pattern and the path cannot be compared position by position.
        let aligned =
            shape.iter().take_while(|own| !own.wildcard().is_some_and(Wildcard::is_catch_all));
        let typo = aligned.zip(path_segments).enumerate().find_map(|(index, (own, sent))| {
            let Segment::Literal(own) = own else { return None };
            (own.bytes_for_matching() != sent)
                .then(|| (index, own.text(), String::from_utf8_lossy(sent)))
        });
        let values = captures(&relaxed, path).or_else(|| {
            let (index, own, sent) = typo.filter(|(_, own, sent)| is_misspelling(sent, own))?;
            reasons.push(format!("the path has `{sent}` in place of `{own}`"));
            let params_before = shape[..index].iter().map(|own| own.constraints().len()).sum();
            relaxed[index] = Segment::Wildcard(Wildcard::Plain);
            let mut values = captures(&relaxed, path)?;
            values.remove(params_before);
            Some(values)
        })?;
        for ((name, (_, constraint)), value) in
            pattern.param_names.iter().zip(pattern.captures()).zip(values)
        {
            if let Some(constraint) = constraint.filter(|constraint| !constraint.accepts(value)) {
                let (value, constraint) = (String::from_utf8_lossy(value), constraint.text());
                reasons.push(format!(
                    "`{name}` is {value:?}, which fails the constraint `{constraint}`"
                ));
            }
        }
        Some(reasons)
    })
}

fn is_misspelling(sent: &str, own: &str) -> bool {
    let allowed = MAX_TYPOS.min(own.len() / 2);
    sent.eq_ignore_ascii_case(own)
        || edit_distance(&Vec::from_iter(sent.chars().take(200)), own) <= allowed
}

/// Matches `path` against one list of segments, and returns the values of the parameters.
fn captures<'p>(shape: &[Segment], path: Path<'p>) -> Option<Vec<&'p [u8]>> {
    let (mut trie, mut spans) = (TrieBuilder::with_roots(1), CaptureSpans::new());
    *trie.entry(0, shape) = Some(());
    trie.freeze(|()| ()).walk(0, path, &mut spans, |(), _| Some(())).accepted()?;
    Some(Vec::from_iter(spans.iter().filter_map(|span| path.decoded_bytes.get(span))))
}
