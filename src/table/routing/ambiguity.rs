//! Rejects paths that a file server would interpret differently from the router, since they could bypass authorization.
//!
//! The router treats `/admin%2Fsecret` as one segment, so that path does not pass the login layer of the group
//! `/admin`. A file server that is mounted at `/` would still decode it and serve `admin/secret`. The path
//! `//admin/secret` has the same problem.
//!
//! The router therefore also routes each path that a file server could read the request's path as, here
//! `/admin/secret`. All of them must lead to the same endpoint as the original path. It is not enough that they pass
//! the same layers, since a handler might do its own authorization.
//!
//! The `Files` service uses two more checks from this module. It calls `may_fall_back` before it passes a request to a
//! fallback. It calls `may_serve_rewritten_path` before it serves a path that differs from the routed path.

use std::sync::Arc;

use super::find::EndpointMatch;
use super::host::MatchedHosts;
use super::resolve::Resolver;
use super::{Host, RoutingInput};
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::trie::CaptureSpans;
use crate::table::{EndpointKind, Table};

/// Runs `test` on each different way in which a file server could read `path`, and returns `true` if all of them pass.
/// For example, a file server could read `/a%2Fb` or `/a//b` as `/a/b`.
///
/// A file server might receive only the end of the path. `starts` lists the offsets where that part could begin. For
/// each offset, `%2F` and `//` are read as one slash only from there on.
fn all_file_server_variants(
    path: Path<'_>,
    starts: impl IntoIterator<Item = usize>,
    test: impl Fn(Path<'_>) -> bool,
) -> bool {
    starts.into_iter().filter_map(|start| path.as_file_server_sees(start)).all(|reading| {
        let (reading, buffer) = (reading.as_path(), &mut DecodedPath::default());
        // tower-http's `ServeDir` opens the file `a` for the path `a%2F`, so also test without that final slash.
        test(reading)
            && (!path.ends_in_escaped_slash()
                || reading.with_slash_toggled(buffer).is_none_or(&test))
    })
}

impl Resolver<'_> {
    /// Returns `true` if `path` leads to the endpoint `hit` even when it is read as a file server would read it, with
    /// `%2F` or `//` as one slash. The check covers this router and every router that mounts it.
    pub(super) fn is_unambiguous(
        self,
        path: Path<'_>,
        hit: EndpointMatch,
        spans: &CaptureSpans,
    ) -> bool {
        // A handler might give a file server only a parameter's value, or only the path after a mount's prefix. The
        // file server then reads `%2F` and `//` as a slash in that part alone. So test from the start of the path, and
        // also from the start of each captured value.
        let starts = [0].into_iter().chain(spans.iter().map(|span| span.start - 1));
        all_file_server_variants(path, starts, |reading| {
            self.path_reaches_endpoint(hit.endpoint, reading)
                && (self.input.outer_routers_route_here)(self.input, reading)
        })
    }

    fn path_reaches_endpoint(self, endpoint: u32, path: Path<'_>) -> bool {
        self.endpoint_for(path)
            .is_some_and(|other| self.table.are_equivalent_endpoints(endpoint, other))
    }

    /// Returns the endpoint that this request would reach if it had `path`.
    fn endpoint_for(self, path: Path<'_>) -> Option<u32> {
        let (spans, buffer) = (&mut CaptureSpans::new(), &mut DecodedPath::default());
        let found = self.find(self.input.method, path, spans);
        self.choose_endpoint_and_action(path, found, buffer, spans).map(|(_, hit, _)| hit.endpoint)
    }

    /// Returns `true` if handling a request for `path` inside `group` would skip no layers. A group with layers must
    /// see every request under its prefix, so `group` must be inside each such group whose prefix matches `path`.
    ///
    /// The prefixes are checked from the best match to the worst. The check ends when it reaches the prefix of the
    /// group `stop_at`, and does not include that prefix.
    fn passes_all_layers_for_path(self, group: u32, path: Path<'_>, stop_at: Option<u32>) -> bool {
        let (_, mut owners) = self.search_prefixes_collecting_layered_groups(path, |prefix| {
            prefix.groups.binary_search(&stop_at?).ok()
        });
        owners.all(|owner| self.table.group_contains(owner, group))
    }

    /// Returns `true` if the request's path has no `.` or `..` segment and passes `test`. The path must also pass when
    /// it is read as a file server would read it, with `%2F` or `//` as one slash.
    fn holds_for_path_and_variants(self, test: impl Fn(Path<'_>) -> bool) -> bool {
        let mut decoded = DecodedPath::default();
        let path = decoded.read(self.input.path);
        !path.has_dot_segment() && test(path) && all_file_server_variants(path, [0], test)
    }
}

impl Table {
    /// Returns `true` if the request in `input` would reach `endpoint` if it had `path`.
    pub(crate) fn path_reaches_endpoint(
        &self,
        endpoint: u32,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
        path: Path<'_>,
    ) -> bool {
        self.with_resolver(input, host, |resolver| resolver.path_reaches_endpoint(endpoint, path))
    }

    /// Returns `true` if the service at `endpoint`, such as `Files`, is allowed to pass a request on to its group's
    /// fallback. This is forbidden if the request would skip layers. For example, if the group `/admin` has layers, a
    /// service outside that group must not pass on a request for `/admin/typo`.
    pub(crate) fn may_fall_back(
        &self,
        endpoint: u32,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
    ) -> bool {
        let group = self.endpoint(endpoint).details.group_id;
        let fallback = self.fallback_of(group);
        self.with_resolver(input, host, |resolver| {
            resolver.holds_for_path_and_variants(|path| {
                resolver.passes_all_layers_for_path(group, path, fallback)
            })
        })
    }

    /// Returns `true` if the service at `endpoint` is allowed to serve `input.path`, although the request was routed
    /// with a different path. That happens when a layer rewrites `/report.pdf/` to `/report.pdf`, for example. Returns
    /// `false` if the new path belongs to another route, or to a group that does not contain the service.
    pub(crate) fn may_serve_rewritten_path(
        &self,
        endpoint: u32,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
    ) -> bool {
        let group = self.endpoint(endpoint).details.group_id;
        let may_serve = |resolver: Resolver<'_>, path: Path<'_>| {
            let Some(other) = resolver.endpoint_for(path) else { return true };
            let is_unclaimed = self.endpoint(other).kind == EndpointKind::Group
                && self
                    .group_declaring_fallback(other)
                    .is_none_or(|owner| self.group_contains(owner, group));
            other == endpoint
                || is_unclaimed && resolver.passes_all_layers_for_path(group, path, None)
        };
        self.with_resolver(input, host, |resolver| {
            resolver.holds_for_path_and_variants(|path| may_serve(resolver, path))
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

    /// Returns `true` if two endpoints are the same, or if they call the same fallback through the same layers.
    /// Different endpoints can call one fallback, because a nested group gets its own endpoint for the fallback that it
    /// inherits.
    fn are_equivalent_endpoints(&self, a: u32, b: u32) -> bool {
        let layers = |id| &self.endpoint(id).details.layers;
        a == b
            || self
                .group_declaring_fallback(a)
                .is_some_and(|owner| self.group_declaring_fallback(b) == Some(owner))
                && Arc::ptr_eq(layers(a), layers(b))
    }
}
