//! Finds the parameters whose values a generated URL can copy from the current request. For example, during a request
//! for `/teams/7/members`, a link to `/teams/{team}/settings` can reuse `7` for `team`.

use super::UrlPairs;
use crate::table::{ParamInfo, RouteInfo, Table};

impl Table {
    pub(crate) fn route_named(&self, name: &str) -> Option<&RouteInfo> {
        self.routes_by_name.get(name).map(|named| self.endpoint(named.endpoint))
    }

    /// Returns the names of the parameters whose values a generated link is allowed to copy from the current request.
    /// `own` is the current request's route, and `target` is the route that the link leads to.
    ///
    /// The group prefixes of the two routes are compared from the left, and the parameters in their common part
    /// qualify. For two routes in a group at `/teams/{team}`, that is `team`. If `with_host` is `true` and both routes
    /// have the same host pattern, the host's parameters qualify too.
    ///
    /// The list is empty if `given` already has a value for every parameter in the target's prefix.
    pub(crate) fn params_reusable_in_link(
        &self,
        own: &RouteInfo,
        target: &RouteInfo,
        given: &UrlPairs,
        with_host: bool,
    ) -> Vec<String> {
        let prefixes = [own, target].map(|route| self.group_prefix_endpoint(route));
        if prefixes[0].params.is_empty() || prefixes[1].params.iter().all(|name| given.has(name)) {
            return Vec::new();
        }
        let [own_path, target_path] =
            prefixes.map(|prefix| prefix.path_templates().next().unwrap_or_default());
        let segments = own_path.split('/').zip(target_path.split('/')).take_while(|(a, b)| a == b);
        let shared_in_path = segments.map(|(segment, _)| segment.matches('{').count()).sum();
        let equal_params = |in_host: bool| {
            let is_wanted = move |param: &ParamInfo| param.is_in_host() == in_host;
            let [own, target] = prefixes.map(|prefix| prefix.params().filter(is_wanted));
            own.zip(target).take_while(|(a, b)| a == b).map(|(param, _)| param.name().to_owned())
        };
        let shares_host = with_host && own.host_template() == target.host_template();
        let of_host = equal_params(true).filter(|_| shares_host);
        equal_params(false).take(shared_in_path).chain(of_host).collect()
    }

    /// Returns an endpoint whose pattern is the group prefix of `endpoint`, such as `/teams/{team}`. For a route, this
    /// is the 405 endpoint of its group, because that endpoint's pattern is the group's prefix. A mount is returned
    /// unchanged, because its own pattern is already a prefix.
    fn group_prefix_endpoint<'a>(&'a self, endpoint: &'a RouteInfo) -> &'a RouteInfo {
        let group = self.group(endpoint.details.group_id);
        if endpoint.is_mount() { endpoint } else { self.endpoint(group.not_allowed_endpoint) }
    }
}
