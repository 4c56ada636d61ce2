//! The parameters that a link may take from the request that makes it.

use super::UrlPairs;
use crate::table::{RouteInfo, Table};

impl Table {
    pub(crate) fn route_named(&self, name: &str) -> Option<&RouteInfo> {
        self.names.get(name).map(|it| self.endpoint(it.endpoint))
    }

    /// Those in the segments that begin the prefixes of both routes, and in their host if it is the same and
    /// wanted. There are none if all that could be shared are `given`.
    pub(crate) fn shared_params(
        &self,
        own: &RouteInfo,
        target: &RouteInfo,
        given: &UrlPairs,
        with_host: bool,
    ) -> Vec<String> {
        let prefixes = [own, target].map(|it| self.prefix_of(it));
        if prefixes[0].params.is_empty() || prefixes[1].params.iter().all(|it| given.has(it)) {
            return Vec::new();
        }
        let [own_path, targets_path] =
            prefixes.map(|it| it.path_templates().next().unwrap_or_default());
        let segments = own_path.split('/').zip(targets_path.split('/')).take_while(|(a, b)| a == b);
        let in_segments = segments.map(|it| it.0.matches('{').count()).sum();
        let alike = |is_in_host: bool| {
            let [own, targets] =
                prefixes.map(|it| it.params().filter(move |it| it.is_in_host() == is_in_host));
            own.zip(targets).take_while(|(a, b)| a == b).map(|it| it.0.name().to_owned())
        };
        let shares_host = with_host && own.host_template() == target.host_template();
        alike(false).take(in_segments).chain(alike(true).filter(|_| shares_host)).collect()
    }

    /// A mount's whole pattern is a prefix.
    fn prefix_of<'a>(&'a self, endpoint: &'a RouteInfo) -> &'a RouteInfo {
        if endpoint.is_mount() {
            endpoint
        } else {
            self.endpoint(self.group(endpoint.details.group).not_allowed)
        }
    }
}
