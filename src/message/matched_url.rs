//! Makes URLs from a request's match, with the prefixes, hosts and conditions of the mounts that the request passed.

use http::Uri;

use super::matched::{MatchStage, Matched};
use crate::matcher::condition::Conditions;
use crate::table::{Host, UrlError, UrlPairs, push_escaped};

impl Matched {
    /// Returns all the prefixes that were stripped from the path of `original` before it reached this router.
    pub(crate) fn base_path(&self, original: &Uri) -> String {
        let mut prefixes: Vec<&str> =
            self.mounts().map(|mount| mount.split_at_prefix().0).collect();
        prefixes.push(stripped_prefix(original.path(), self.first_uri().path()));
        let mut base = String::new();
        prefixes.iter().rev().for_each(|prefix| push_escaped(&mut base, prefix));
        base
    }

    /// Makes the URL of the route `name`, from this router or else from the nearest router around it with that name.
    ///
    /// The URL is absolute if there is an `origin`, which is a scheme and the request's host. `kept_query` is the
    /// query that a redirect will append.
    pub(crate) fn url(
        &self,
        name: &str,
        mut pairs: UrlPairs,
        kept_query: &str,
        original: &Uri,
        origin: Option<(&str, Option<Host<'_>>)>,
    ) -> Result<String, UrlError> {
        let mut routers = [self].into_iter().chain(self.mounts());
        let owner = routers.find(|router| router.table().names.contains_key(name)).unwrap_or(self);
        let (table, is_absolute) = (owner.table(), origin.is_some());
        let given = is_absolute.then(|| pairs.clone());
        let mount_host = is_absolute.then(|| owner.fill_mount_host(&mut pairs)).flatten();
        if let Some(target) = table.route_named(name) {
            // The mount's host may have used up a value that the route needs too.
            let is_needed = |name: &str| target.params.iter().any(|param| **param == *name);
            let given = given.iter().flat_map(UrlPairs::iter);
            pairs.add_missing(given.filter(|(name, _)| is_needed(name)));
            // Take the values that are still missing from this request, if they are in a prefix that both routes share.
            let shared = table.shared_params(owner.endpoint(), target, &pairs, is_absolute);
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

    /// Returns the `public_host` of this router, or else of the nearest router around it that has one.
    fn public_host(&self) -> Option<&str> {
        self.with_ancestors().find_map(|matched| matched.table().public_host.as_deref())
    }

    /// Returns the host of the nearest mount whose host pattern can be filled from `pairs`. The search ends at a router
    /// that has a `public_host`, since that host takes precedence over those of the mounts around the router.
    fn fill_mount_host(&self, pairs: &mut UrlPairs) -> Option<String> {
        let routers = self.with_ancestors().take_while(|inner| inner.table().public_host.is_none());
        routers.filter_map(Self::parent).find_map(|mount| {
            // Use values from the request's host, which the client chose, only if there is no public host.
            let host_values = mount.own_params().take(mount.endpoint().details.host_params);
            pairs.add_missing(host_values.filter(|_| self.public_host().is_none()));
            mount.endpoint().fill_host(pairs)
        })
    }

    /// Returns the conditions of the mount or fallback that passed the request on, and the query that met them.
    fn conditions_and_query(&self) -> (&Conditions, &str) {
        let table = self.table();
        let conditions = match table.fallback_of(self.endpoint().details.group) {
            Some(owner) if self.stage == MatchStage::FellBack => table.conditions_of(owner),
            _ => table.declared_conditions(self.endpoint),
        };
        (conditions, self.uri.query().unwrap_or_default())
    }
}

/// Returns the prefix that another router, such as axum's, stripped from the path `original` to leave `remaining`.
pub(crate) fn stripped_prefix<'a>(original: &'a str, remaining: &str) -> &'a str {
    let prefix = original.strip_suffix(remaining).or((remaining == "/").then_some(original));
    // In a link, a prefix that began with `//` would be read as a host.
    let is_safe = |prefix: &&str| prefix.starts_with('/') && !prefix.starts_with("//");
    prefix.filter(is_safe).filter(|&prefix| prefix != "/").unwrap_or_default()
}
