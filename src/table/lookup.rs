//! Finding the best route that accepts a method, and nothing more.

use std::fmt;

use http::Method;

use super::host::{Site, Sites};
use super::values::Copies;
use super::{Host, Kind, NO_HOST, RouteInfo, Table, Values};
use crate::path::{Decoded, Path};
use crate::trie::{Spans, Walked};

/// The result of [`Router::lookup`](crate::Router::lookup): a route and its parameters.
#[derive(Clone)]
pub struct Match<'router, 'path> {
    route: &'router RouteInfo,
    path: &'path str,
    values: Values,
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

/// An endpoint and what was captured on the way to it.
pub(super) struct Hit<'s> {
    pub(super) endpoint: u32,
    pub(super) site: &'s Site,
    pub(super) spans: Spans,
}

impl Table {
    /// The usual case: no host to consider and a path that needs no decoding.
    pub(crate) fn find_raw(&self, method: &Method, path: &str, spans: &mut Spans) -> Walked<u32> {
        let offer = |leaf: &super::Leaf, _: &Spans| leaf.offer(method, &self.endpoints);
        match self.routes.walk(NO_HOST, Path::raw(path), spans, offer) {
            Walked::Taken(Some(id)) => Walked::Taken(id),
            Walked::Taken(None) | Walked::Exhausted => Walked::Exhausted,
            Walked::NeedsDecoding => Walked::NeedsDecoding,
        }
    }

    pub(super) fn find<'s>(
        &self,
        sites: &'s Sites,
        method: &Method,
        path: &Decoded,
    ) -> Option<Hit<'s>> {
        sites.walk(&self.routes, path.as_path(), |leaf, site, spans| {
            let found = leaf.offer(method, &self.endpoints)?;
            Some(found.map(|endpoint| Hit { endpoint, site, spans: spans.clone() }))
        })?
    }

    /// Both ways fill the same `spans`, so that they are copied only once.
    #[inline]
    pub(crate) fn lookup<'p>(
        &self,
        method: &Method,
        host: Option<&str>,
        path: &'p str,
    ) -> Option<Match<'_, 'p>> {
        let mut spans = Spans::new();
        let (id, copies) = match host.is_none().then(|| self.find_raw(method, path, &mut spans)) {
            Some(Walked::Taken(id)) => (id, None),
            Some(Walked::Exhausted) => return None,
            Some(Walked::NeedsDecoding) | None => {
                self.decode_and_find(method, host, path, &mut spans)?
            }
        };
        Some(Match { route: self.endpoint(id), path, values: Values::new(&spans, copies) })
    }

    fn decode_and_find(
        &self,
        method: &Method,
        host: Option<&str>,
        path: &str,
        spans: &mut Spans,
    ) -> Option<(u32, Copies)> {
        let decoded = Decoded::new(path);
        if !path.starts_with('/') || decoded.has_dot_segment() {
            return None;
        }
        let sites = self.sites(host.and_then(Host::parse));
        let hit = self.find(&sites, method, &decoded)?;
        let copies = self.copies(&hit, &decoded, path).ok()?;
        *spans = hit.spans;
        Some((hit.endpoint, copies))
    }

    /// Cuts the values of `hit` from `decoded`, unless they are in `raw` as they are. Fails with the
    /// cause of a 400. A miss stays a miss if a value is not UTF-8, with U+FFFD in it.
    pub(super) fn copies(
        &self,
        hit: &Hit<'_>,
        decoded: &Decoded,
        raw: &str,
    ) -> Result<Copies, String> {
        let (info, text) = (self.endpoint(hit.endpoint), decoded.as_path().text);
        let host_params = info.details.host_params;
        let values = || hit.spans.iter().map(|span| text.get(span).unwrap_or_default());
        let values = || info.params[host_params..].iter().zip(values());
        for (name, value) in values() {
            if value.split(|&byte| byte == b'/').any(|it| it == b"..") {
                return Err(format!("the path parameter `{name}` has a `..` segment"));
            }
            if info.kind != Kind::Group && str::from_utf8(value).is_err() {
                return Err(format!("the path parameter `{name}` is not UTF-8"));
            }
        }
        if info.params.is_empty() || host_params == 0 && text == raw.as_bytes() {
            return Ok(None);
        }
        let of_host = hit.site.values.iter().take(host_params).cloned();
        Ok(Some(
            of_host.chain(values().map(|(_, it)| String::from_utf8_lossy(it).into())).collect(),
        ))
    }
}
