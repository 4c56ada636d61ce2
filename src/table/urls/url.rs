//! Generates a named route's URL, and checks that a request for that URL would reach the route.

use std::fmt;

use http::Method;

use super::fill::{FilledPattern, fill_pattern};
use super::{UrlPairs, query};
use crate::matcher::condition::{ConditionChecker, Conditions};
use crate::matcher::path::MAX_PATH_LEN;
use crate::table::{EndpointDetails, Host, NamedRoute, RouteInfo, Table, suggest};

/// The error returned when no URL can be generated for a route's name and values.
///
/// The usual causes are that no route has the name, a value is missing, a value breaks its constraint, or the URL would
/// lead to another route. If a handler returns this error, the error is logged and the client gets a 500.
///
/// ```
/// use tower_trie::{Group, Route, Router};
///
/// let user = Route::get("/users/{id:u64}", async || {}).name("user");
/// let router = Router::new(Group::new().route(user))?;
/// let error = router.url("user", [("id", "alice")]).unwrap_err();
/// assert!(error.to_string().contains("breaks the constraint of `{id:u64}`"));
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct UrlError(pub(crate) String);

impl fmt::Display for UrlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Prints the same text as `Display`, so that the error is readable when `main` returns it.
impl fmt::Debug for UrlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for UrlError {}

/// A generated URL, without a scheme and without the prefix under which its router is mounted.
pub(crate) struct Url<'a> {
    name: &'a str,
    pub(crate) host: Option<String>,
    pub(crate) path_and_query: String,
}

impl Url<'_> {
    /// Formats the URL with a scheme and a host, and with `base` before its path. An empty `scheme` gives
    /// `//host/path`, for which a client keeps its current scheme.
    pub(crate) fn absolute(
        self,
        scheme: &str,
        port: Option<u16>,
        public_host: Option<&str>,
        base: &str,
    ) -> Result<String, UrlError> {
        if !scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte)) {
            return Err(UrlError(format!("{scheme:?} is not a scheme; write it as in `https`")));
        }
        let colon = if scheme.is_empty() { "" } else { ":" };
        let authority = match (self.host, port, public_host) {
            (Some(host), Some(port), _) => format!("{host}:{port}"),
            (Some(host), None, _) => host,
            (None, _, Some(host)) => host.into(),
            (None, _, None) => {
                return Err(UrlError(format!(
                    "no absolute URL for `{}`: it has no host; give the router a `public_host`, or use `url`",
                    self.name
                )));
            }
        };
        Ok(format!("{scheme}{colon}//{authority}{base}{}", self.path_and_query))
    }
}

/// Checks that a host pattern with its values filled in is a valid host name, with no port or final dot.
fn parse_filled_host(filled: &FilledPattern) -> Result<Host<'_>, String> {
    let name = &filled.text[1..];
    let host = Host::parse(name).filter(|host| host.name == name);
    host.ok_or_else(|| format!("{name:?} is not a host name"))
}

impl RouteInfo {
    /// Fills in the route's host pattern, and removes the values that it uses from `pairs`. Returns `None` if the route
    /// has no host, a value is missing, or the result is not a valid host name.
    pub(crate) fn fill_host(&self, pairs: &mut UrlPairs) -> Option<String> {
        let pattern = self.details.host_pattern.as_ref()?;
        let has_all = pattern.param_names.iter().all(|name| pairs.has(name));
        let filled = has_all.then(|| fill_pattern(pattern, '.', pairs))?.ok()?;
        Some(parse_filled_host(&filled).ok()?.name.to_ascii_lowercase())
    }
}

impl Table {
    /// Generates the URL of the route called `name`. Pairs that match no parameter go into the query.
    ///
    /// The host is filled in if `needs_host` is set, or if `pairs` has a value for each of its parameters.
    ///
    /// The query also gets the pairs that `When::query` conditions require, and copies them from an incoming request
    /// where it can. For the route's own conditions, the source is `kept_query`. That is the query of the request being
    /// redirected, and is empty if there is no redirect. If this router is mounted, `outer` holds the conditions of
    /// each enclosing mount, together with the query that met them.
    pub(crate) fn url<'a>(
        &self,
        name: &'a str,
        mut pairs: UrlPairs,
        needs_host: bool,
        kept_query: &str,
        outer: &[(&Conditions, &str)],
    ) -> Result<Url<'a>, UrlError> {
        let named = self.routes_by_name.get(name).ok_or_else(|| {
            let hint = suggest(name, self.routes_by_name.keys().map(|name| &**name));
            UrlError(format!("no route is named {name:?}{hint}"))
        })?;
        let route = self.endpoint(named.endpoint);
        let error = |cause: String| UrlError(format!("no URL for `{name}` ({route}): {cause}"));

        let host = match &route.details.host_pattern {
            Some(host) if needs_host || host.param_names.iter().all(|name| pairs.has(name)) => {
                Some(fill_pattern(host, '.', &mut pairs).map_err(error)?)
            }
            Some(host) => {
                host.param_names.iter().for_each(|name| drop(pairs.take(name)));
                None
            }
            None => None,
        };
        let path = fill_pattern(&named.path, '/', &mut pairs).map_err(error)?;
        let conditions = outer.iter().copied().chain([(&route.details.conditions, kept_query)]);
        let query = query::build_query(&pairs, conditions).map_err(error)?;
        self.check_round_trip(named, host.as_ref(), &path, &query).map_err(error)?;

        let path_and_query = if query.is_empty() { path.text } else { path.text + "?" + &query };
        if path_and_query.len() > MAX_PATH_LEN {
            return Err(error("it would be longer than a URI may be".into()));
        }
        let host = host.map(|filled| filled.text[1..].to_ascii_lowercase());
        Ok(Url { name, host, path_and_query })
    }

    /// Routes the generated URL, and checks that it reaches the same route with the same values. The simulated request
    /// has only the headers that the route's conditions require.
    fn check_round_trip(
        &self,
        named: &NamedRoute,
        host: Option<&FilledPattern>,
        path: &FilledPattern,
        query: &str,
    ) -> Result<(), String> {
        let route = self.endpoint(named.endpoint);
        let EndpointDetails { host_param_count: host_params, ref conditions, .. } = *route.details;
        let parsed_host = host.map(parse_filled_host).transpose()?;
        let host_value = |at: usize| host.map_or("", |host| &host.values[at]).to_ascii_lowercase();
        let given = Vec::from_iter((0..host_params).map(host_value).chain(path.values.clone()));

        let headers = conditions.sample_headers();
        let checker = ConditionChecker::for_simulated_request(&headers, query, Some(conditions));
        let checker = self.has_conditions.then_some(&checker);
        let host_root = (named.host_trie_root, host_params);
        let route_with = |method: &Method| -> Result<(&RouteInfo, bool), String> {
            let (reached, values) =
                self.route_generated_url(method, parsed_host, host_root, &path.text, checker)?;
            let values = values.with_names(&reached.params, &path.text).map(|(_, value)| value);
            Ok((reached, values.eq(given.iter().map(String::as_str))))
        };
        let (mut reached, mut same_values) = route_with(route.method().unwrap_or(&Method::GET))?;
        // The route accepts every method, but GET reached another route, perhaps a GET route with the same pattern. Try
        // again with CONNECT, for which there is rarely a route.
        if route.method().is_none() && same_values && !std::ptr::eq(reached, route) {
            (reached, same_values) = route_with(&Method::CONNECT)?;
        }
        match (std::ptr::eq(reached, route), same_values) {
            (true, true) => Ok(()),
            (false, _) => Err(format!("these values would lead to {reached}")),
            (_, false) => Err("these values would be split differently when they come back".into()),
        }
    }
}
