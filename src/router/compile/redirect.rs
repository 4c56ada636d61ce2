//! Makes the handlers of redirect routes, and checks that each can reach its destination.

use std::collections::HashSet;
use std::sync::Arc;

use http::header::LOCATION;
use http::{Method, StatusCode};
use percent_encoding::{CONTROLS, utf8_percent_encode};

use super::error::BuildProblems;
use super::scope::Scope;
use super::table_builder::TableBuilder;
use crate::extract::RequestExt;
use crate::matcher::condition::ConditionChecker;
use crate::matcher::path::query;
use crate::matcher::pattern::{Constraints, Pattern};
use crate::message::{IntoResponse, Matched, Rejection, Request, authority};
use crate::router::declare::{Destination, HandlerOrService};
use crate::table::{EndpointTarget, Host, NO_HOST, RouteInfo, UrlPairs, fill_path, suggest};

/// The redirects that can be checked only when all the routes are known.
#[derive(Default)]
pub(super) struct RedirectChecks {
    redirects_to_names: Vec<RedirectToName>,
    /// One entry for each redirect route that has `When` conditions: its endpoint number, the index of its host's root
    /// node in the route trie, and its pattern.
    conditional_redirects: Vec<(u32, u32, Pattern)>,
}

struct RedirectToName {
    endpoint: u32,
    name: String,
    /// The names of the redirect route's required parameters. The destination's pattern is filled from these, because
    /// an optional parameter might have no value.
    available_params: Vec<Box<str>>,
}

impl RedirectChecks {
    /// Makes the handler for a redirect route with the pattern `path`, which will get the number `endpoint`. Also
    /// records the checks that must wait until all routes are known. An error is the message for the `BuildError`.
    pub(super) fn add(
        &mut self,
        endpoint: u32,
        path: &Pattern,
        scope: &Scope,
        destination: Destination,
        status: StatusCode,
        constraints: &mut Constraints,
    ) -> Result<HandlerOrService, String> {
        if !matches!(status.as_u16(), 301..=303 | 307 | 308) {
            return Err(format!("{status} is no redirect; use 301, 302, 303, 307 or 308"));
        }
        let available_params = [scope.host_params(), path.required_names()].concat();
        let leaf = match destination {
            Destination::Path(to) => {
                let template = UrlTemplate::parse(&to, constraints)?;
                check_params_available(&available_params, &template.path)
                    .map_err(|advice| format!("in `{to}`: {advice}"))?;
                redirect_handler(status, move |request, matched| template.fill(request, matched))
            }
            Destination::Name(name) => {
                self.redirects_to_names.push(RedirectToName {
                    endpoint,
                    name: name.clone(),
                    available_params,
                });
                redirect_handler(status, move |request, matched| {
                    location_of_named(&name, request, matched)
                        .filter(|location| !redirects_to_same_request(location, status, request))
                })
            }
        };
        if !scope.conditions.is_empty() {
            self.conditional_redirects.push((endpoint, scope.host_trie_root(), path.clone()));
        }
        Ok(leaf)
    }

    pub(super) fn check(
        &self,
        table: &TableBuilder,
        public_host: Option<&str>,
        problems: &mut BuildProblems,
    ) {
        for redirect in &self.redirects_to_names {
            if let Err(advice) = redirect.check(table, public_host) {
                let route = &table.endpoints[redirect.endpoint as usize];
                problems.add(route, route.location(), advice);
            }
        }
        for (endpoint, root, path) in &self.conditional_redirects {
            table.check_redirect_reachable_by_get(*endpoint, *root, path, problems);
        }
    }
}

impl RedirectToName {
    /// Returns an error message if the named route does not exist, would lead back to this redirect, or has a parameter
    /// that the redirect's pattern does not capture.
    fn check(&self, table: &TableBuilder, public_host: Option<&str>) -> Result<(), String> {
        let name = &*self.name;
        let named = table.routes_by_name.get(name).ok_or_else(|| {
            format!(
                "no route is named `{name}`{}",
                suggest(name, table.routes_by_name.keys().map(|known| &**known))
            )
        })?;
        if named.endpoint == self.endpoint {
            return Err("it redirects to itself; name another route".into());
        }
        let [redirect, target] =
            [self.endpoint, named.endpoint].map(|id| &table.endpoints[id as usize]);
        if always_loops(redirect, target, public_host) {
            return Err(format!(
                "`{name}` has no host, and on this host its path leads back to the redirect; give the router \
                 another host as its `public_host`, or give that route a host"
            ));
        }
        let mut patterns = target.details.host_pattern.as_deref().into_iter().chain([&named.path]);
        patterns.try_for_each(|pattern| check_params_available(&self.available_params, pattern))
    }
}

/// Returns `true` if `redirect` would always send the client back to itself.
///
/// That happens if `redirect` is restricted to a host, `target` has no host, and the redirect's pattern also matches
/// the path of `target`. On that host, a request for the path of `target` matches `redirect` again. The loop is avoided
/// only if `public_host` names a different host to send the client to.
fn always_loops(redirect: &RouteInfo, target: &RouteInfo, public_host: Option<&str>) -> bool {
    let (Some(host), None) = (&redirect.details.host_pattern, target.host()) else { return false };
    let [own, target_template] =
        [redirect, target].map(|route| route.path_templates().next().unwrap_or_default());
    let rest =
        redirect.params().last().filter(|last| last.is_catch_all() && last.constraint().is_none());
    let before_rest = rest.and_then(|rest| own.strip_suffix(&format!("{{{}}}", rest.name())));
    public_host.and_then(Host::parse).is_none_or(|public| public.matches(host))
        && redirect.details.conditions.are_implied_by(&target.details.conditions)
        && (own == target_template
            || before_rest.is_some_and(|start| target_template.starts_with(start)))
}

/// Returns an error message if the pattern `destination` requires a parameter whose name is not in `available`.
fn check_params_available(available: &[Box<str>], destination: &Pattern) -> Result<(), String> {
    match destination.required_names().iter().find(|name| !available.contains(name)) {
        Some(name) => {
            Err(format!("its destination needs `{name}`; capture `{{{name}}}` in this pattern"))
        }
        None => Ok(()),
    }
}

/// Makes a handler that redirects to the URL which `locate` returns, or responds with a 404 if it returns `None`.
fn redirect_handler(
    status: StatusCode,
    locate: impl Fn(&Request, &Matched) -> Option<String> + Send + Sync + 'static,
) -> HandlerOrService {
    let locate = Arc::new(locate);
    let leaf = HandlerOrService::handler(move |request: Request| {
        let location =
            Matched::of(request.extensions()).and_then(|matched| locate(&request, matched));
        std::future::ready(match location {
            Some(location) => (status, [(LOCATION, location)]).into_response(),
            None => Rejection::not_found().into_response(),
        })
    });
    HandlerOrService { type_name: "redirect", target: EndpointTarget::Redirect, ..leaf }
}

/// Appends the request's query string, `sent`, to `location`. A `key=value` pair is left out if `location` already has
/// that key.
fn with_query(location: &str, sent: Option<&str>) -> String {
    let (url, fragment) = location.split_at(location.find('#').unwrap_or(location.len()));
    let own = url.split_once('?').map_or("", |(_, query)| query);
    let keys = HashSet::<_>::from_iter(query::split(own).map(|(key, _)| query::decode(&own[key])));
    let is_new =
        |pair: &&str| !keys.contains(&query::decode(pair.split('=').next().unwrap_or_default()));
    let added = Vec::from_iter(sent.unwrap_or_default().split('&').filter(is_new)).join("&");
    if added.is_empty() {
        return location.to_owned();
    }
    let separator = if url.contains('?') { '&' } else { '?' };
    format!("{url}{separator}{}{fragment}", utf8_percent_encode(&added, CONTROLS))
}

/// Makes the `Location` header for a redirect to the route `name`, from the request's parameters and query. The URL
/// includes a host if the destination route has a host. It also includes one if the path alone would match a different
/// route on the request's host.
fn location_of_named(name: &str, request: &Request, matched: &Matched) -> Option<String> {
    let route = matched.table().route_named(name)?;
    let is_used = |(name, _): &(&str, _)| route.params.iter().any(|param| **param == **name);
    let used = UrlPairs::new(matched.own_params().filter(is_used));
    let sent = request.uri().query().unwrap_or_default();
    let locate = |is_absolute: bool| {
        // Leave the scheme out, as in `//host/path`, so that the client keeps the one that it used.
        let origin = is_absolute.then(|| ("", authority(request)));
        let url = matched.url(name, used.clone(), sent, request.original_uri(), origin);
        Some(with_query(&url.ok()?, Some(sent)))
    };
    let location = locate(route.host().is_some())?;
    let must_leave_host = matched.endpoint().host().is_some()
        && route.host().is_none()
        && is_shadowed_by_host_route(&location, route, request, matched);
    must_leave_host.then(|| locate(true)).flatten().or(Some(location))
}

/// Returns `true` if a request for `location` on the current host would not reach `target`, because the host has its
/// own route or fallback for that path.
fn is_shadowed_by_host_route(
    location: &str,
    target: &RouteInfo,
    request: &Request,
    matched: &Matched,
) -> bool {
    let location = &location[matched.base_path(request.original_uri()).len()..];
    let (path, query) = location.split_once('?').unwrap_or((location, ""));
    let checker = ConditionChecker::for_simulated_request(
        request.headers(),
        query,
        Some(&matched.endpoint().details.conditions),
    );
    let method = target.method().unwrap_or(&Method::GET);
    let route_on = |host| {
        let found =
            matched.table().route_generated_url(method, host, (NO_HOST, 0), path, Some(&checker));
        found.ok().map(|(route, _)| std::ptr::from_ref(route))
    };
    route_on(authority(request)) != route_on(None)
}

/// Returns `true` if following the redirect would repeat this same request, and so loop. That can happen if the
/// destination route has the same pattern as the redirect, and differs only in its method or conditions.
fn redirects_to_same_request(location: &str, status: StatusCode, request: &Request) -> bool {
    let host_and_target =
        location.strip_prefix("//").and_then(|rest| rest.find('/').map(|at| rest.split_at(at)));
    let target = match host_and_target {
        Some((host, target)) => {
            let is_own = |(new, own): (Host<'_>, Host<'_>)| new.name.eq_ignore_ascii_case(own.name);
            Some(target).filter(|_| Host::parse(host).zip(authority(request)).is_some_and(is_own))
        }
        None => Some(location),
    };
    let keeps_method = matches!(status.as_u16(), 307 | 308)
        || matches!(*request.method(), Method::GET | Method::HEAD);
    keeps_method
        && target
            .zip(request.original_uri().path_and_query())
            .is_some_and(|(new, own)| new == own.as_str())
}

/// The parsed destination of a `Route::redirect`. Its path can contain parameters, as in `/posts/{id}`.
struct UrlTemplate {
    /// The scheme and host. Empty if the destination is a path of this router.
    origin: String,
    path: Pattern,
    /// The query and fragment.
    suffix: String,
}

impl UrlTemplate {
    fn parse(to: &str, constraints: &mut Constraints) -> Result<Self, String> {
        let host = to.strip_prefix("https://").or_else(|| to.strip_prefix("http://"));
        let origin_len = host.map_or(0, |rest| {
            to.len() - rest.len() + rest.find(['/', '?', '#']).unwrap_or(rest.len())
        });
        let (origin, rest) = to.split_at(origin_len);
        // The `?` in `{page?}` marks an optional parameter, and does not begin the query.
        let starts_suffix = |&(at, _): &(usize, &str)| !rest[at..].starts_with("?}");
        let (path, suffix) = rest.split_at(
            rest.match_indices(['?', '#']).find(starts_suffix).map_or(rest.len(), |(at, _)| at),
        );

        let is_plain = |text: &str| {
            text.bytes().all(|byte| byte.is_ascii_graphic() && !b"{}\\".contains(&byte))
        };
        if !is_plain(origin)
            || !is_plain(suffix)
            || origin.ends_with('/')
            || origin.is_empty() && !path.starts_with('/')
        {
            return Err(format!(
                "`{to}` is no destination; write `/path` or `https://host/path`, with parameters \
                 only in the path and anything else percent-encoded"
            ));
        }
        let path = Pattern::parse_destination(path, constraints)
            .map_err(|advice| format!("in `{to}`: {advice}"))?;
        Ok(Self { origin: origin.into(), path, suffix: suffix.into() })
    }

    /// Makes the `Location` for a request. Returns `None` if a parameter's value does not fit the template.
    fn fill(&self, request: &Request, matched: &Matched) -> Option<String> {
        let path = fill_path(&self.path, UrlPairs::new(matched.own_params())).ok()?;
        let base = if self.origin.is_empty() {
            matched.base_path(request.original_uri())
        } else {
            self.origin.clone()
        };
        Some(with_query(&(base + &path + &self.suffix), request.uri().query()))
    }
}
