//! The walk that finds the best route for a method and a path.

use http::Method;

use super::host::Hosts;
use crate::matcher::condition::ConditionChecker;
use crate::matcher::path::Path;
use crate::matcher::trie::{CaptureSpans, WalkResult};
use crate::table::Table;

/// An endpoint, and the rank of the host pattern that it was found under.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub(super) endpoint: u32,
    pub(super) host: u32,
}

#[derive(Clone, Copy)]
pub(super) enum Found {
    Route(Hit),
    /// The path has routes, but for other methods or with conditions that fail.
    OtherMethods,
    /// No route, but the path with its trailing slash added or removed may have one.
    MayMatchWithOtherSlash,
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
        checker: Option<&ConditionChecker<'_>>,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> Found {
        self.walk_routes(hosts, method, checker, path, spans)
    }

    /// The same, but with no host it is compiled into the caller, since that is the hottest case.
    #[inline(always)]
    pub(super) fn find_first(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        checker: Option<&ConditionChecker<'_>>,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> Found {
        match hosts.matching {
            [] => self.walk_routes(&Hosts::NONE, method, checker, path, spans),
            _ => self.find(hosts, method, checker, path, spans),
        }
    }

    #[inline(always)]
    fn walk_routes(
        &self,
        hosts: &Hosts<'_>,
        method: &Method,
        checker: Option<&ConditionChecker<'_>>,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> Found {
        let mut otherwise = Found::MayMatchWithOtherSlash;
        let walked = hosts.walk(
            &self.routes,
            path,
            spans,
            #[inline(always)]
            |leaf, host, _| {
                let Some(taken) = leaf.offer(method, checker, &self.endpoints) else {
                    otherwise = Found::OtherMethods;
                    return None;
                };
                Some(taken.map(|endpoint| Hit { endpoint, host }))
            },
        );
        match walked {
            WalkResult::Accepted(Some(hit)) => Found::Route(hit),
            WalkResult::Accepted(None) | WalkResult::MayMatchWithOtherSlash => otherwise,
            WalkResult::NoMatch => Found::Nothing,
        }
    }
}
