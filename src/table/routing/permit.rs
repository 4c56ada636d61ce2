//! The two questions that a file server asks of the table, so that it opens no way round a guard.

use super::ambiguity::all_other_readings;
use super::host::Hosts;
use super::resolve::Resolver;
use super::{Host, RoutingInput};
use crate::matcher::path::{DecodedPath, Path};
use crate::table::{EndpointKind, Table};

impl Table {
    /// Whether a request that has reached the service at `endpoint` may go on to the fallback of that
    /// service's group. It may not if an owner of the path is not around the service.
    pub(crate) fn may_fall_back(
        &self,
        endpoint: u32,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
    ) -> bool {
        let group = self.endpoint(endpoint).details.group;
        let fallback = self.fallback_of(group);
        self.ask(input, host, |resolver, path| resolver.has_owners_around(group, path, fallback))
    }

    /// Whether the service at `endpoint` may serve the question's path, which is not the path that was
    /// routed. It may not if that path belongs to another route, or to a group that is not around it.
    pub(crate) fn may_serve_rewritten(
        &self,
        endpoint: u32,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
    ) -> bool {
        let group = self.endpoint(endpoint).details.group;
        self.ask(input, host, |resolver, path| {
            let Some(other) = resolver.destination(path) else { return true };
            let is_unclaimed = self.endpoint(other).kind == EndpointKind::Group
                && self.fallback_behind(other).is_none_or(|owner| self.contains(owner, group));
            other == endpoint || is_unclaimed && resolver.has_owners_around(group, path, None)
        })
    }

    /// Whether `test` holds for the input's path, and for every other reading that a file server has of it.
    fn ask(
        &self,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
        test: impl Fn(Resolver<'_>, Path<'_>) -> bool,
    ) -> bool {
        let mut decoded = DecodedPath::default();
        let path = decoded.read(input.path);
        let ask = |hosts: &Hosts<'_>| {
            let test = |path: Path<'_>| test(Resolver { table: self, hosts, input }, path);
            !path.has_dot_segment() && test(path) && all_other_readings(path, [0], test)
        };
        host.map_or_else(|| ask(&Hosts::NONE), |host| self.with_hosts(host, ask))
    }
}

impl Resolver<'_> {
    /// Whether `group` is inside every owner of `path` that ranks better than the group `last`.
    fn has_owners_around(self, group: u32, path: Path<'_>, last: Option<u32>) -> bool {
        let (_, mut owners) =
            self.owners_before(path, |prefix| prefix.groups.binary_search(&last?).ok());
        owners.all(|owner| self.table.contains(owner, group))
    }
}
