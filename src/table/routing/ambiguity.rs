//! Keeps a file server from being used to get around a guard.
//!
//! The router treats `/admin%2Fsecret` as one segment, so that path is not in the guarded group `/admin`. A file server
//! that is mounted at `/` would decode it and serve `admin/secret` all the same. The same goes for `//admin/secret`.
//! So each *reading* of a path, meaning each path that a file server could take it for, must lead to the same endpoint
//! as the path itself. The same layers are not enough, since a handler may do its own authorization.
//!
//! `Files` also asks the two `may_` methods here before it serves a request in a way that the router did not choose.

use std::sync::Arc;

use super::find::EndpointMatch;
use super::host::MatchedHosts;
use super::resolve::Resolver;
use super::{Host, RoutingInput};
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::trie::CaptureSpans;
use crate::table::{EndpointKind, Table};

/// Returns `true` if `test` holds for each different path that results when a file server reads `%2F` and `//` as one
/// slash, from one of the offsets in `starts` onwards.
fn all_other_readings(
    path: Path<'_>,
    starts: impl IntoIterator<Item = usize>,
    test: impl Fn(Path<'_>) -> bool,
) -> bool {
    starts.into_iter().filter_map(|start| path.flattened_from(start)).all(|reading| {
        let (reading, buffer) = (reading.as_path(), &mut DecodedPath::default());
        // tower-http's `ServeDir` opens the file `a` for the path `a%2F`, so also test without that final slash.
        test(reading)
            && (!path.ends_in_escaped_slash()
                || reading.with_slash_toggled(buffer).is_none_or(&test))
    })
}

impl Resolver<'_> {
    /// Returns `true` if every path that a file server could take `path` for also leads to `hit`, both in this router
    /// and in the routers that mount it.
    pub(super) fn is_unambiguous(
        self,
        path: Path<'_>,
        hit: EndpointMatch,
        spans: &CaptureSpans,
    ) -> bool {
        // A file server that is given only a parameter's value, or the path under a mount, merges slashes only there.
        let starts = [0].into_iter().chain(spans.iter().map(|span| span.start - 1));
        all_other_readings(path, starts, |reading| {
            self.leads_to(hit.endpoint, reading)
                && (self.input.outer_routers_agree)(self.input, reading)
        })
    }

    fn leads_to(self, endpoint: u32, path: Path<'_>) -> bool {
        self.endpoint_for(path).is_some_and(|other| self.table.are_equivalent(endpoint, other))
    }

    /// Returns the endpoint that this request would reach if it had `path`.
    fn endpoint_for(self, path: Path<'_>) -> Option<u32> {
        let (spans, buffer) = (&mut CaptureSpans::new(), &mut DecodedPath::default());
        let found = self.find(self.input.method, path, spans);
        self.decide(path, found, buffer, spans).map(|(_, hit, _)| hit.endpoint)
    }

    /// Returns `true` if `group` is inside every layered group whose prefix matches `path`. The prefix of the group
    /// `stop_at`, and all prefixes that rank below it, are ignored.
    fn is_inside_prefix_owners(self, group: u32, path: Path<'_>, stop_at: Option<u32>) -> bool {
        let (_, mut owners) =
            self.owners_before(path, |prefix| prefix.groups.binary_search(&stop_at?).ok());
        owners.all(|owner| self.table.contains(owner, group))
    }

    /// Returns `true` if the request's path has no dot segment, and `test` holds for it and for every path that a file
    /// server could take it for.
    fn all_readings(self, test: impl Fn(Path<'_>) -> bool) -> bool {
        let mut decoded = DecodedPath::default();
        let path = decoded.read(self.input.path);
        !path.has_dot_segment() && test(path) && all_other_readings(path, [0], test)
    }
}

impl Table {
    /// Returns `true` if the request in `input` would reach `endpoint` if it had `path`.
    pub(crate) fn leads_to(
        &self,
        endpoint: u32,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
        path: Path<'_>,
    ) -> bool {
        self.with_resolver(input, host, |resolver| resolver.leads_to(endpoint, path))
    }

    /// Returns `true` if the service at `endpoint` may pass a request on to its group's fallback. It may not if the
    /// path is under the prefix of a layered group that the service is outside of, since those layers would be skipped.
    pub(crate) fn may_fall_back(
        &self,
        endpoint: u32,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
    ) -> bool {
        let group = self.endpoint(endpoint).details.group;
        let fallback = self.fallback_of(group);
        self.with_resolver(input, host, |resolver| {
            resolver.all_readings(|path| resolver.is_inside_prefix_owners(group, path, fallback))
        })
    }

    /// Returns `true` if the service at `endpoint` may serve `input.path`, which differs from the path that was routed.
    /// It may not if that path belongs to another route, or to a group that the service is outside of.
    pub(crate) fn may_serve_rewritten(
        &self,
        endpoint: u32,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
    ) -> bool {
        let group = self.endpoint(endpoint).details.group;
        let may_serve = |resolver: Resolver<'_>, path: Path<'_>| {
            let Some(other) = resolver.endpoint_for(path) else { return true };
            let is_unclaimed = self.endpoint(other).kind == EndpointKind::Group
                && self.fallback_group_at(other).is_none_or(|owner| self.contains(owner, group));
            other == endpoint || is_unclaimed && resolver.is_inside_prefix_owners(group, path, None)
        };
        self.with_resolver(input, host, |resolver| {
            resolver.all_readings(|path| may_serve(resolver, path))
        })
    }

    fn with_resolver<T>(
        &self,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
        run: impl Fn(Resolver<'_>) -> T,
    ) -> T {
        let run = |hosts: &MatchedHosts<'_>| run(Resolver { table: self, hosts, input });
        host.map_or_else(|| run(&MatchedHosts::NONE), |host| self.with_hosts(host, run))
    }

    /// Returns `true` if two endpoints are the same, or call the same fallback through the same layers. The second
    /// case arises because each group has its own endpoint for its nearest fallback.
    fn are_equivalent(&self, a: u32, b: u32) -> bool {
        let layers = |id| &self.endpoint(id).details.layers;
        a == b
            || self
                .fallback_group_at(a)
                .is_some_and(|owner| self.fallback_group_at(b) == Some(owner))
                && Arc::ptr_eq(layers(a), layers(b))
    }
}
