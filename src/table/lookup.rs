//! Finding the best route that accepts a method, and nothing more.

use std::fmt;

use http::Method;

use super::host::Hosts;
use super::values::Copied;
use super::{Host, Kind, RouteInfo, Table, Values};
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

/// An endpoint, and the rank of the host pattern that it was found under.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub(super) endpoint: u32,
    pub(super) host: u32,
}

#[derive(Clone, Copy)]
pub(super) enum Found {
    Route(Hit),
    OtherMethods,
    /// No route, but the path with its trailing slash added or removed may have one.
    NearMiss,
    Nothing,
    /// Only for a raw path.
    NeedsDecoding,
}

impl Found {
    pub(super) fn hit(self) -> Option<Hit> {
        if let Self::Route(hit) = self { Some(hit) } else { None }
    }
}

impl Table {
    /// Leaves the route's captures in `spans`.
    #[inline(never)]
    pub(super) fn find(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        path: Path<'_>,
        spans: &mut Spans,
    ) -> Found {
        self.walk_routes(hosts, method, path, spans)
    }

    /// The hottest code has a copy of its own, which knows that the key and the text are one.
    #[inline(never)]
    pub(super) fn find_raw(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        raw: &str,
        spans: &mut Spans,
    ) -> Found {
        self.walk_routes(hosts, method, Path::raw(raw), spans)
    }

    #[inline(always)]
    fn walk_routes(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        path: Path<'_>,
        spans: &mut Spans,
    ) -> Found {
        let mut otherwise = Found::NearMiss;
        let walked = hosts.walk(&self.routes, path, spans, |leaf, host, _| {
            let Some(taken) = leaf.offer(method, &self.endpoints) else {
                otherwise = Found::OtherMethods;
                return None;
            };
            Some(taken.map(|endpoint| Hit { endpoint, host }))
        });
        match walked {
            Walked::Taken(Some(hit)) => Found::Route(hit),
            Walked::Taken(None) | Walked::NearMiss => otherwise,
            Walked::Exhausted => Found::Nothing,
            Walked::NeedsDecoding => Found::NeedsDecoding,
        }
    }

    #[inline]
    pub(crate) fn lookup<'p>(
        &self,
        method: &Method,
        host: Option<&str>,
        path: &'p str,
    ) -> Option<Match<'_, 'p>> {
        let mut spans = Spans::new();
        let (id, copied) = match host.and_then(Host::parse) {
            Some(host) => self.with_hosts(host, |it| self.lookup_in(it, method, path, &mut spans)),
            None => self.lookup_in(&Hosts::NONE, method, path, &mut spans),
        }?;
        Some(Match { route: self.endpoint(id), path, values: Values::new(&spans, copied) })
    }

    #[inline(always)]
    fn lookup_in(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        raw: &str,
        spans: &mut Spans,
    ) -> Option<(u32, Copied)> {
        match self.find_raw(hosts, method, raw, spans) {
            Found::Route(hit) => Some((hit.endpoint, self.values_of_raw(hosts, hit, raw, spans))),
            Found::OtherMethods | Found::NearMiss | Found::Nothing => None,
            Found::NeedsDecoding => self.decode_and_find(hosts, method, raw, spans),
        }
    }

    fn decode_and_find(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        raw: &str,
        spans: &mut Spans,
    ) -> Option<(u32, Copied)> {
        let mut decoded = Decoded::default();
        let path = Some(decoded.read(raw)).filter(|it| !it.has_dot_segment())?;
        let hit = self.find(hosts, method, path, spans).hit()?;
        Some((hit.endpoint, self.values_of(hosts, hit, path, raw, spans).ok()?))
    }

    /// A walk over a raw path has checked its values, so only a host's need anything done.
    #[inline]
    pub(super) fn values_of_raw(
        &self,
        hosts: &Hosts<'_>,
        hit: Hit,
        raw: &str,
        spans: &mut Spans,
    ) -> Copied {
        hosts.values(hit.host).next()?;
        self.copy_values(hosts, hit, raw.as_bytes(), spans).ok()
    }

    /// Checks the values of `hit`, and copies them from `path` unless they are in `raw` as they are.
    /// Fails with the cause of a 400.
    #[inline]
    pub(super) fn values_of(
        &self,
        hosts: &Hosts<'_>,
        hit: Hit,
        path: Path<'_>,
        raw: &str,
        spans: &mut Spans,
    ) -> Result<Copied, String> {
        let (info, mut are_in_raw) = (self.endpoint(hit.endpoint), true);
        for (name, span) in info.path_params().iter().zip(spans.iter()) {
            let value = &path.text[span.clone()];
            if value.contains(&b'.') && value.split(|&byte| byte == b'/').any(|it| it == b"..") {
                return Err(format!("the path parameter `{name}` has a `..` segment"));
            }
            are_in_raw = are_in_raw && raw.get(span).unwrap_or_default().as_bytes() == value;
        }
        if are_in_raw && info.details.host_params == 0 {
            return Ok(None);
        }
        self.copy_values(hosts, hit, path.text, spans).map(Some)
    }

    /// A miss stays a miss if a value is not UTF-8, with U+FFFD in it.
    fn copy_values(
        &self,
        hosts: &Hosts<'_>,
        hit: Hit,
        text: &[u8],
        spans: &mut Spans,
    ) -> Result<Box<str>, String> {
        let (info, in_text) = (self.endpoint(hit.endpoint), spans.clone());
        let of_host = || hosts.values(hit.host);
        let of_path = || info.path_params().iter().zip(in_text.iter());
        let len = of_host().map(str::len).chain(of_path().map(|it| it.1.len())).sum();
        let mut row = String::with_capacity(len);
        for (index, value) in of_host().enumerate() {
            row.push_str(value);
            spans.set_end_in_row(index, row.len());
        }
        row.make_ascii_lowercase();
        for (index, (name, span)) in of_path().enumerate() {
            match str::from_utf8(&text[span.clone()]) {
                Ok(value) => row.push_str(value),
                Err(_) if info.kind == Kind::Group => row += &String::from_utf8_lossy(&text[span]),
                Err(_) => return Err(format!("the path parameter `{name}` is not UTF-8")),
            }
            spans.set_end_in_row(info.details.host_params + index, row.len());
        }
        Ok(row.into())
    }
}

impl RouteInfo {
    pub(super) fn path_params(&self) -> &[Box<str>] {
        &self.params[self.details.host_params..]
    }
}
