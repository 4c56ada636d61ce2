//! Generates the URL of a named route for the current request. The URL takes into account the prefixes, hosts and
//! conditions of the mounts that the request came through.

use http::Uri;

use super::matched::{MatchStage, Matched};
use crate::matcher::condition::Conditions;
use crate::table::{Host, UrlError, UrlPairs, push_escaped};

impl Matched {
    /// Returns the part of `original`'s path that was stripped before the request reached this router. After mounts at
    /// `/api` and then `/v1`, the result is `/api/v1`.
    pub(crate) fn base_path(&self, original: &Uri) -> String {
        let mut prefixes: Vec<&str> =
            self.mounts().map(|mount| mount.split_at_prefix().0).collect();
        prefixes.push(stripped_prefix(original.path(), self.outermost_uri().path()));
        let mut base = String::new();
        prefixes.iter().rev().for_each(|prefix| push_escaped(&mut base, prefix));
        base
    }

    /// Makes the URL of the route called `name`. The name is looked up in this router first, and then in each outer
    /// router that it is mounted in.
    ///
    /// `origin` holds a scheme and the request's host. If it is given, the URL is absolute. `kept_query` is the query
    /// string that a redirect will append to the URL.
    pub(crate) fn url(
        &self,
        name: &str,
        mut pairs: UrlPairs,
        kept_query: &str,
        original: &Uri,
        origin: Option<(&str, Option<Host<'_>>)>,
    ) -> Result<String, UrlError> {
        let mut routers = [self].into_iter().chain(self.mounts());
        let owner =
            routers.find(|router| router.table().routes_by_name.contains_key(name)).unwrap_or(self);
        let (table, is_absolute) = (owner.table(), origin.is_some());
        let given = is_absolute.then(|| pairs.clone());
        let mount_host = is_absolute.then(|| owner.fill_mount_host(&mut pairs)).flatten();
        if let Some(target) = table.route_named(name) {
            // `fill_mount_host` has removed from `pairs` the values that it used for the host. If the route's own
            // pattern also needs one of those values, put that value back.
            let is_needed = |name: &str| target.params.iter().any(|param| **param == *name);
            let given = given.iter().flat_map(UrlPairs::iter);
            pairs.add_missing(given.filter(|(name, _)| is_needed(name)));
            // If the caller left out a parameter, take its value from the current request, provided that the parameter
            // is in a prefix that both routes share. For example, a link from `/orgs/{org}/a` to `/orgs/{org}/b` reuses
            // the request's `org`.
            let shared =
                table.params_reusable_in_link(owner.endpoint(), target, &pairs, is_absolute);
            let is_shared = |name: &str| shared.iter().any(|param| *param == name);
            pairs.add_missing(owner.own_params().filter(|(name, _)| is_shared(name)));
        }
        let outer = owner.with_ancestors().skip(1).filter(|outer| outer.table().has_conditions);
        let outer_conditions = Vec::from_iter(outer.map(Self::conditions_and_query));
        let mut url = table.url(name, pairs, is_absolute, kept_query, &outer_conditions)?;
        let base = owner.base_path(original);
        let Some((scheme, request_host)) = origin else { return Ok(base + &url.path_and_query) };
        url.host = url.host.or(mount_host);
        // Keep the request's port only in a URL that has the request's host.
        let hosts = request_host.zip(url.host.as_ref());
        let same_host = hosts.filter(|(own, linked)| linked.eq_ignore_ascii_case(own.name));
        let port = same_host.and_then(|(own, _)| own.port);
        url.absolute(scheme, port, owner.public_host(), &base)
    }

    /// Returns this router's `public_host` setting. If that is not set, returns the setting of the nearest outer router
    /// that has one.
    fn public_host(&self) -> Option<&str> {
        self.with_ancestors().find_map(|matched| matched.table().public_host.as_deref())
    }

    /// Finds the innermost mount whose host pattern, such as `{tenant}.example.com`, can be filled from `pairs`, and
    /// returns the filled host. The search stops at a router that has a `public_host`, because that setting overrides
    /// the hosts of outer mounts.
    fn fill_mount_host(&self, pairs: &mut UrlPairs) -> Option<String> {
        let routers = self.with_ancestors().take_while(|inner| inner.table().public_host.is_none());
        routers.filter_map(Self::parent).find_map(|mount| {
            // The client controls the `Host` header. So if a `public_host` is configured, do not fill the URL with
            // parameter values that were matched from that header.
            let host_values = mount.own_params().take(mount.endpoint().details.host_param_count);
            pairs.add_missing(host_values.filter(|_| self.public_host().is_none()));
            mount.endpoint().fill_host(pairs)
        })
    }

    /// Returns the conditions of the mount or fallback that an outer router chose, together with the request's query
    /// string. `self` is the match of that outer router.
    fn conditions_and_query(&self) -> (&Conditions, &str) {
        let table = self.table();
        let conditions = match table.fallback_of(self.endpoint().details.group_id) {
            Some(owner) if self.stage == MatchStage::PassedToFallback => table.conditions_of(owner),
            _ => table.declared_conditions(self.endpoint_id),
        };
        (conditions, self.uri.query().unwrap_or_default())
    }
}

/// Returns the prefix that an outer service, such as axum's `nest`, stripped from a path. `original` is the path before
/// stripping, and `remaining` is the path afterwards. For `/api/users` and `/users`, the prefix is `/api`.
pub(crate) fn stripped_prefix<'a>(original: &'a str, remaining: &str) -> &'a str {
    let prefix = original.strip_suffix(remaining).or((remaining == "/").then_some(original));
    // In a link, a prefix that began with `//` would be read as a host.
    let is_safe = |prefix: &&str| prefix.starts_with('/') && !prefix.starts_with("//");
    prefix.filter(is_safe).filter(|&prefix| prefix != "/").unwrap_or_default()
}
