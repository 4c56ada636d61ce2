//! The walk that finds the best route for a method and a path.

use http::Method;

use super::host::Hosts;
use crate::path::Path;
use crate::table::Table;
use crate::trie::{Spans, Walked};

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

    /// The same for a path as it was sent, unless it must be decoded first.
    #[inline(always)]
    pub(super) fn find_plain(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        raw: &str,
        spans: &mut Spans,
    ) -> Option<Found> {
        match hosts.matching {
            [] => self.find_plain_with_no_host(method, raw, spans),
            _ => Some(self.find(hosts, method, Path::plain(raw)?, spans)),
        }
    }

    /// The hottest case has its own copy of the code, with those facts compiled in.
    #[inline(never)]
    fn find_plain_with_no_host(
        &self,
        method: &Method,
        raw: &str,
        spans: &mut Spans,
    ) -> Option<Found> {
        Some(self.walk_routes(&Hosts::NONE, method, Path::plain(raw)?, spans))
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
        }
    }
}
