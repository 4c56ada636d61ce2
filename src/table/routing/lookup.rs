//! Implements `Router::lookup`, which finds the best route for a method and a path, but does not call its handler.

use std::fmt;

use http::Method;

use super::host::MatchedHosts;
use super::input::CopiedParamValues;
use super::{Host, ParamValues};
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::trie::CaptureSpans;
use crate::table::{RouteInfo, Table};

/// A route and the values of its parameters, as returned by [`Router::lookup`](crate::Router::lookup).
///
/// ```
/// use tower_trie::{Group, Router, http::Method};
///
/// let router = Router::new(Group::new().get("/users/{name}", async || {}))?;
/// let found = router.lookup(&Method::GET, "/users/J%C3%BCrgen").unwrap();
/// assert_eq!(found.route().pattern(), "/users/{name}");
/// assert!(found.params().eq([("name", "Jürgen")]));
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone)]
pub struct Match<'router, 'path> {
    route: &'router RouteInfo,
    path: &'path str,
    values: ParamValues,
}

impl<'router> Match<'router, '_> {
    /// Returns the route that matched.
    #[inline]
    pub fn route(&self) -> &'router RouteInfo {
        self.route
    }

    /// Returns the name and the percent-decoded value of each parameter, from left to right.
    #[inline]
    pub fn params(&self) -> impl Iterator<Item = (&str, &str)> {
        self.values.with_names(&self.route.params, self.path)
    }
}

impl fmt::Debug for Match<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let params: Vec<_> = self.params().collect();
        f.debug_struct("Match").field("route", self.route).field("params", &params).finish()
    }
}

impl Table {
    #[inline]
    pub(crate) fn lookup<'p>(
        &self,
        method: &Method,
        host: Option<&str>,
        path: &'p str,
    ) -> Option<Match<'_, 'p>> {
        let mut spans = CaptureSpans::new();
        let (id, copied) = match host.and_then(Host::parse) {
            Some(host) => {
                self.with_hosts(host, |hosts| self.lookup_in(hosts, method, path, &mut spans))
            }
            None => self.lookup_with_no_host(method, path, &mut spans),
        }?;
        Some(Match { route: self.endpoint(id), path, values: ParamValues::new(&spans, copied) })
    }

    /// Calls `lookup_in` for a request with no host. This is a separate function for two reasons. The compiler can
    /// remove the host handling from the copy of `lookup_in` that it inlines here. And `inline(never)` keeps that large
    /// copy out of every caller.
    #[inline(never)]
    fn lookup_with_no_host(
        &self,
        method: &Method,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Option<(u32, CopiedParamValues)> {
        self.lookup_in(&MatchedHosts::NONE, method, raw, spans)
    }

    #[inline(always)]
    fn lookup_in(
        &self,
        hosts: &MatchedHosts<'_>,
        method: &Method,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Option<(u32, CopiedParamValues)> {
        let Some(path) = Path::if_normalized(raw) else {
            return self.decode_and_find(hosts, method, raw, spans);
        };
        let hit = self.find_route(hosts, method, None, path, spans).route_match()?;
        Some((hit.endpoint, self.copy_values_if_host_has_params(hosts, hit, raw, spans)))
    }

    fn decode_and_find(
        &self,
        hosts: &MatchedHosts<'_>,
        method: &Method,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Option<(u32, CopiedParamValues)> {
        let mut decoded = DecodedPath::default();
        let path = decoded.read(raw);
        if !raw.starts_with('/') || path.has_dot_segment() {
            return None;
        }
        let hit = self.find_route(hosts, method, None, path, spans).route_match()?;
        Some((hit.endpoint, self.check_and_copy_values(hosts, hit, path, raw, spans).ok()?))
    }
}
