//! The handlers of redirect routes, checked against their destinations.

use std::collections::HashSet;
use std::sync::Arc;

use http::header::LOCATION;
use http::{Method, StatusCode};
use percent_encoding::{CONTROLS, utf8_percent_encode};

use super::BuildProblems;
use super::index::Index;
use super::scope::Scope;
use crate::extract::RequestExt;
use crate::matcher::condition::ConditionChecker;
use crate::matcher::path::query;
use crate::matcher::pattern::{Constraints, Pattern};
use crate::message::{IntoResponse, Matched, Rejection, Request, authority};
use crate::router::declare::{Destination, LeafService};
use crate::table::{EndpointTarget, Host, NO_HOST, RouteInfo, UrlPairs, fill_path, suggest};

pub(super) struct Source<'a> {
    pub(super) endpoint: u32,
    pub(super) path: &'a Pattern,
    pub(super) scope: &'a Scope,
}

/// A redirect to a name, which can be checked only once all the names are known.
pub(super) struct ToName {
    endpoint: u32,
    name: String,
    certain: Vec<Box<str>>,
}

impl ToName {
    pub(super) fn check(
        &self,
        index: &Index,
        public_host: Option<&str>,
        problems: &mut BuildProblems,
    ) {
        let Index { endpoints, names, .. } = index;
        let route = &endpoints[self.endpoint as usize];
        let checked = match names.get(&*self.name) {
            Some(named) if named.endpoint == self.endpoint => {
                Err("it redirects to itself; name another route".into())
            }
            Some(named)
                if never_leaves(route, &endpoints[named.endpoint as usize], public_host) =>
            {
                Err(format!(
                    "`{}` has no host, and on this host its path leads back to the redirect; give the router \
                     another host as its `public_host`, or give that route a host",
                    self.name
                ))
            }
            Some(named) => {
                let host = endpoints[named.endpoint as usize].details.host_pattern.as_deref();
                host.into_iter()
                    .chain([&named.path])
                    .try_for_each(|it| check_fills(&self.certain, it))
            }
            None => Err(format!(
                "no route is named `{}`{}",
                self.name,
                suggest(&self.name, names.keys().map(|it| &**it))
            )),
        };
        if let Err(advice) = checked {
            problems.add(route, route.location(), advice);
        }
    }
}

/// Whether a redirect on a host is sure to match the URLs that it makes for a `target` with no host, and has no
/// other host to lead to.
fn never_leaves(redirect: &RouteInfo, target: &RouteInfo, public_host: Option<&str>) -> bool {
    let (Some(host), None) = (&redirect.details.host_pattern, target.host()) else { return false };
    let [own, targets] =
        [redirect, target].map(|route| route.path_templates().next().unwrap_or_default());
    let rest =
        redirect.params().last().filter(|last| last.is_catch_all() && last.constraint().is_none());
    let before_rest = rest.and_then(|rest| own.strip_suffix(&format!("{{{}}}", rest.name())));
    public_host.and_then(Host::parse).is_none_or(|public| public.matches(host))
        && redirect.details.conditions.are_implied_by(&target.details.conditions)
        && (own == targets || before_rest.is_some_and(|start| targets.starts_with(start)))
}

fn check_fills(certain: &[Box<str>], destination: &Pattern) -> Result<(), String> {
    match destination.required_names().iter().find(|name| !certain.contains(name)) {
        Some(name) => {
            Err(format!("its destination needs `{name}`; capture `{{{name}}}` in this pattern"))
        }
        None => Ok(()),
    }
}

pub(super) fn leaf(
    source: Source<'_>,
    destination: Destination,
    status: StatusCode,
    constraints: &mut Constraints,
    to_names: &mut Vec<ToName>,
) -> Result<LeafService, String> {
    if !matches!(status.as_u16(), 301..=303 | 307 | 308) {
        return Err(format!("{status} is no redirect; use 301, 302, 303, 307 or 308"));
    }
    let certain = [source.scope.host_params(), source.path.required_names()].concat();
    Ok(match destination {
        Destination::Path(to) => {
            let template = Template::parse(&to, constraints)?;
            check_fills(&certain, &template.path)
                .map_err(|advice| format!("in `{to}`: {advice}"))?;
            respond(status, move |request, matched| template.fill(request, matched))
        }
        Destination::Name(name) => {
            to_names.push(ToName { endpoint: source.endpoint, name: name.clone(), certain });
            respond(status, move |request, matched| {
                locate_name(&name, request, matched).filter(|it| !is_endless(it, status, request))
            })
        }
    })
}

fn respond(
    status: StatusCode,
    locate: impl Fn(&Request, &Matched) -> Option<String> + Send + Sync + 'static,
) -> LeafService {
    let locate = Arc::new(locate);
    let leaf = LeafService::handler(move |request: Request| {
        let location = Matched::of(request.extensions()).and_then(|it| locate(&request, it));
        std::future::ready(match location {
            Some(location) => (status, [(LOCATION, location)]).into_response(),
            None => Rejection::not_found().into_response(),
        })
    });
    LeafService { type_name: "redirect", target: EndpointTarget::Redirect, ..leaf }
}

/// Adds the pairs of the request's query to `location`, but for those whose key it has already.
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
    let joint = if url.contains('?') { '&' } else { '?' };
    format!("{url}{joint}{}{fragment}", utf8_percent_encode(&added, CONTROLS))
}

fn locate_name(name: &str, request: &Request, matched: &Matched) -> Option<String> {
    let route = matched.table().route_named(name)?;
    let is_used = |(name, _): &(&str, _)| route.params.iter().any(|param| **param == **name);
    let used = UrlPairs::new(matched.own_params().filter(is_used));
    let sent = request.uri().query().unwrap_or_default();
    let locate = |is_absolute: bool| {
        // With no scheme, the client keeps its own.
        let origin = is_absolute.then(|| ("", authority(request)));
        let url = matched.url(name, used.clone(), sent, request.original_uri(), origin);
        Some(with_query(&url.ok()?, Some(sent)))
    };
    let location = locate(route.host().is_some())?;
    let must_leave_host = matched.endpoint().host().is_some()
        && route.host().is_none()
        && is_taken_by_host(&location, route, request, matched);
    must_leave_host.then(|| locate(true)).flatten().or(Some(location))
}

/// Whether the request's host has a route or a fallback of its own that takes `location` from `target`.
fn is_taken_by_host(
    location: &str,
    target: &RouteInfo,
    request: &Request,
    matched: &Matched,
) -> bool {
    let location = &location[matched.base_path(request.original_uri()).len()..];
    let (path, query) = location.split_once('?').unwrap_or((location, ""));
    let checker = ConditionChecker::hypothetical(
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

/// Whether the client would send this very request again, as it may if the destination is a sibling.
fn is_endless(location: &str, status: StatusCode, request: &Request) -> bool {
    let target = match location
        .strip_prefix("//")
        .and_then(|it| it.find('/').map(|at| it.split_at(at)))
    {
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

struct Template {
    /// The scheme and host, or nothing for a path of this router.
    origin: String,
    path: Pattern,
    /// The query and fragment.
    suffix: String,
}

impl Template {
    fn parse(to: &str, constraints: &mut Constraints) -> Result<Self, String> {
        let host = to.strip_prefix("https://").or_else(|| to.strip_prefix("http://"));
        let origin_len =
            host.map_or(0, |it| to.len() - it.len() + it.find(['/', '?', '#']).unwrap_or(it.len()));
        let (origin, rest) = to.split_at(origin_len);
        let starts_suffix = |&(at, _): &(usize, &str)| !rest[at..].starts_with("?}");
        let (path, suffix) = rest.split_at(
            rest.match_indices(['?', '#']).find(starts_suffix).map_or(rest.len(), |it| it.0),
        );

        let is_plain =
            |text: &str| text.bytes().all(|it| it.is_ascii_graphic() && !b"{}\\".contains(&it));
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
