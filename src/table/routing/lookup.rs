//! `Router::lookup`: the best route that accepts a method, and nothing more.

use std::fmt;

use http::Method;

use super::host::Hosts;
use super::values::Copied;
use super::{Host, ParamValues};
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::trie::CaptureSpans;
use crate::table::{RouteInfo, Table};

/// The result of [`Router::lookup`](crate::Router::lookup): a route and its parameters.
#[derive(Clone)]
pub struct Match<'router, 'path> {
    route: &'router RouteInfo,
    path: &'path str,
    values: ParamValues,
}

impl<'router> Match<'router, '_> {
    /// The route that matched.
    #[inline]
    pub fn route(&self) -> &'router RouteInfo {
        self.route
    }

    /// The names and decoded values of the parameters, from the left.
    #[inline]
    pub fn params(&self) -> impl Iterator<Item = (&str, &str)> {
        self.values.named(&self.route.params, self.path)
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
            Some(host) => self.with_hosts(host, |it| self.lookup_in(it, method, path, &mut spans)),
            None => self.lookup_with_no_host(method, path, &mut spans),
        }?;
        Some(Match { route: self.endpoint(id), path, values: ParamValues::new(&spans, copied) })
    }

    #[inline(never)]
    fn lookup_with_no_host(
        &self,
        method: &Method,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Option<(u32, Copied)> {
        self.lookup_in(&Hosts::NONE, method, raw, spans)
    }

    #[inline(always)]
    fn lookup_in(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Option<(u32, Copied)> {
        let Some(path) = Path::plain(raw) else {
            return self.decode_and_find(hosts, method, raw, spans);
        };
        let hit = self.find_first(hosts, method, None, path, spans).hit()?;
        Some((hit.endpoint, self.values_of_plain(hosts, hit, raw, spans)))
    }

    fn decode_and_find(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Option<(u32, Copied)> {
        let mut decoded = DecodedPath::default();
        let path =
            Some(decoded.read(raw)).filter(|it| raw.starts_with('/') && !it.has_dot_segment())?;
        let hit = self.find(hosts, method, None, path, spans).hit()?;
        Some((hit.endpoint, self.values_of(hosts, hit, path, raw, spans).ok()?))
    }
}
