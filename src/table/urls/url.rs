//! From a route's name and values to its URL.

use std::fmt;

use http::Method;

use super::fill::{Filled, fill};
use super::{UrlPairs, query};
use crate::matcher::condition::{ConditionChecker, Conditions};
use crate::matcher::path::MAX_PATH_LEN;
use crate::matcher::pattern::Pattern;
use crate::table::{Host, RouteInfo, Table, suggest};

/// Why no URL could be made. As a response it is a logged 500.
#[derive(Clone, PartialEq, Eq)]
pub struct UrlError(pub(crate) String);

impl fmt::Display for UrlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The same as `Display`, so that it reads well from `?` in `main`.
impl fmt::Debug for UrlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for UrlError {}

pub(crate) struct NamedRoute {
    pub(crate) endpoint: u32,
    pub(crate) root: u32,
    pub(crate) path: Pattern,
}

pub(crate) struct Url<'a> {
    name: &'a str,
    pub(crate) host: Option<String>,
    pub(crate) path_and_query: String,
}

impl Url<'_> {
    /// `scheme` may be empty, for a reference that keeps the client's own.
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

impl RouteInfo {
    /// The route's host, if it has one, and all its values are given and make a host name.
    pub(crate) fn fill_host(&self, pairs: &mut UrlPairs) -> Option<String> {
        let pattern = self.details.host_pattern.as_ref()?;
        let has_all = pattern.names.iter().all(|name| pairs.has(name));
        let name = has_all.then(|| fill(pattern, '.', pairs))?.ok()?.text[1..].to_ascii_lowercase();
        Host::parse(&name).is_some_and(|host| host.name == name).then_some(name)
    }
}

impl Table {
    /// The host is made if it is `needed`, or if all its values were given. `outer` are the conditions
    /// on the way to this router, each with the query that met them. `kept` is one that a redirect keeps.
    pub(crate) fn url<'a>(
        &self,
        name: &'a str,
        mut pairs: UrlPairs,
        needed: bool,
        kept: &str,
        outer: &[(&Conditions, &str)],
    ) -> Result<Url<'a>, UrlError> {
        let named = self.names.get(name).ok_or_else(|| {
            let hint = suggest(name, self.names.keys().map(|it| &**it));
            UrlError(format!("no route is named {name:?}{hint}"))
        })?;
        let route = self.endpoint(named.endpoint);
        let error = |cause: String| UrlError(format!("no URL for `{name}` ({route}): {cause}"));

        let host = match &route.details.host_pattern {
            Some(host) if needed || host.names.iter().all(|name| pairs.has(name)) => {
                Some(fill(host, '.', &mut pairs).map_err(error)?)
            }
            Some(host) => {
                host.names.iter().for_each(|name| drop(pairs.take(name)));
                None
            }
            None => None,
        };
        let path = fill(&named.path, '/', &mut pairs).map_err(error)?;
        let conditions = outer.iter().copied().chain([(&route.details.conditions, kept)]);
        let query = query::write(&pairs, conditions).map_err(error)?;
        self.check_comes_back(named, host.as_ref(), &path, &query).map_err(error)?;

        let path_and_query = if query.is_empty() { path.text } else { path.text + "?" + &query };
        if path_and_query.len() > MAX_PATH_LEN {
            return Err(error("it would be longer than a URI may be".into()));
        }
        Ok(Url { name, host: host.map(|it| it.text[1..].to_ascii_lowercase()), path_and_query })
    }

    /// Routes the URL as a request would be, and compares what arrives with what was given. That
    /// request has just the headers that the route's conditions need.
    fn check_comes_back<'a>(
        &self,
        named: &NamedRoute,
        host: Option<&'a Filled>,
        path: &Filled,
        query: &str,
    ) -> Result<(), String> {
        let route = self.endpoint(named.endpoint);
        let host_params = route.details.host_params;
        let parse = |filled: &'a Filled| {
            let name = &filled.text[1..];
            let host = Host::parse(name).filter(|host| host.name == name);
            host.ok_or(format!("{name:?} is not a host name"))
        };
        let parsed = host.map(parse).transpose()?;
        let host_values = (0..host_params)
            .map(|index| host.map_or(String::new(), |it| it.values[index].to_ascii_lowercase()));
        let given: Vec<String> = host_values.chain(path.values.iter().cloned()).collect();

        let headers = route.details.conditions.sample_headers();
        let checker =
            ConditionChecker::hypothetical(&headers, query, Some(&route.details.conditions));
        let checker = self.has_conditions.then_some(&checker);
        let arrives = |method: &Method| -> Result<(&RouteInfo, bool), String> {
            let (other, values) = self.route_generated_url(
                method,
                parsed,
                (named.root, host_params),
                &path.text,
                checker,
            )?;
            let values = values.named(&other.params, &path.text).map(|(_, value)| value);
            Ok((other, values.eq(given.iter().map(String::as_str))))
        };
        let is_route = |other: &RouteInfo| std::ptr::eq(other, route);
        let mut arrived = arrives(route.method().unwrap_or(&Method::GET))?;
        // An any-method route may share its own shape with a GET route.
        if route.method().is_none() && arrived.1 && !is_route(arrived.0) {
            arrived = arrives(&Method::CONNECT)?;
        }
        match arrived {
            (other, _) if !is_route(other) => Err(format!("these values would lead to {other}")),
            (_, false) => Err("these values would be split differently when they come back".into()),
            (_, true) => Ok(()),
        }
    }
}
