//! Chooses the fallback or the 404 for a request that matches no route, and the layers that the request passes.
//!
//! A nested group that has layers *owns* its prefix: every request under that prefix must pass through those layers. So
//! a request for `/admin/typo` passes the layers of the group `/admin` before it reaches the root's fallback.
//!
//! In general, several groups with layers can have a prefix that matches the path better than the fallback's prefix
//! does. The request must pass the layers of all of them. That is possible only if those groups are nested in one
//! another. If they are not, the fallback is not called, and the response is a 404.

use smallvec::SmallVec;

use super::RouterResponse;
use super::enclosing_group::EnclosingGroup;
use super::find::EndpointMatch;
use super::host::MatchedHosts;
use super::resolve::{Resolver, RoutingAction};
use crate::matcher::condition::{ConditionChecker, Conditions};
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::trie::CaptureSpans;
use crate::table::{AllowHeader, GroupsAtPrefix, Table};

/// Restricts the groups that `group_with_best_prefix` can return, after a fallback has been chosen for a request. A
/// group qualifies if it uses that fallback and has all the layers that the request must pass.
#[derive(Clone, Copy)]
struct FallbackFilter {
    /// The group that declared the fallback.
    fallback: u32,
    /// The outermost group that has all the layers that the request must pass. Only this group and the groups inside it
    /// qualify.
    enclosing_group: u32,
}

impl<'a> Resolver<'a> {
    /// Returns the fallback or the 404 endpoint for a request that matches no route (step 6 in `resolve.rs`). A CORS
    /// preflight that fails the fallback's conditions gets a 204 instead of reaching the fallback.
    pub(super) fn fallback_or_not_found(
        self,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> Option<(RoutingAction, EndpointMatch)> {
        let Some(hit) = self.find_fallback(path, spans) else {
            let (group, host_pattern_index) = self.group_with_best_prefix(path, None, spans)?;
            let endpoint = self.table.group(group).not_found_endpoint;
            return Some((RoutingAction::NoRoute, EndpointMatch { endpoint, host_pattern_index }));
        };
        if self.may_call_service(hit.endpoint) {
            return Some((RoutingAction::NoRoute, hit));
        }
        let allow = AllowHeader::default().into_header();
        Some((RoutingAction::Respond(RouterResponse::Options(allow)), hit))
    }

    /// Finds the best fallback for `path`, and returns an endpoint that calls it through all the layers that the
    /// request must pass.
    fn find_fallback(self, path: Path<'_>, spans: &mut CaptureSpans) -> Option<EndpointMatch> {
        let (table, checker) = (self.table, self.input.checker);
        if !table.has_fallback {
            return None;
        }
        let (fallback, owners) = self.search_prefixes_collecting_layered_groups(path, |prefix| {
            match &prefix.conditional_fallbacks {
                Some(fallbacks) => {
                    Some(table.endpoint(fallbacks.choose(checker?)?).details.group_id)
                }
                None => prefix.fallback,
            }
        });
        let fallback = fallback?;
        let mut within = fallback;
        for owner in owners.filter(|&owner| !table.group_contains(owner, fallback)) {
            // The request must pass this group's layers, but one of them was added with `layer_each`. Such a layer
            // wraps only routes, so a request would reach the fallback without passing it. Return no fallback, which
            // results in a 404.
            if table.group(owner).has_per_route_layer {
                return None;
            }
            if table.group_contains(within, owner) {
                within = owner;
            } else if !table.group_contains(owner, within) {
                return None;
            }
        }
        let (group, host_pattern_index) = self.group_with_best_prefix(
            path,
            Some(FallbackFilter { fallback, enclosing_group: within }),
            spans,
        )?;
        Some(EndpointMatch { endpoint: table.group(group).fallback?.endpoint, host_pattern_index })
    }

    /// Calls `stop` on each group prefix that matches `path`, from the best match to the worst (`/admin/users`,
    /// `/admin`, `/`), until `stop` returns `Some`.
    ///
    /// Returns two things: the value from `stop`, and the ids of the groups that have layers and are at one of the
    /// earlier prefixes. Such a group is listed even if the request fails its conditions.
    pub(super) fn search_prefixes_collecting_layered_groups<T>(
        self,
        path: Path<'_>,
        stop: impl Fn(&GroupsAtPrefix) -> Option<T>,
    ) -> (Option<T>, impl Iterator<Item = u32>) {
        let mut passed = SmallVec::<[&'a GroupsAtPrefix; 4]>::new();
        let (prefixes, spans) = (&self.table.group_prefixes, &mut CaptureSpans::new());
        let walked = self.hosts.walk(prefixes, path, spans, |prefix, _, _| {
            let stopped = stop(prefix);
            if stopped.is_none() {
                passed.push(prefix);
            }
            stopped
        });
        (
            walked.accepted(),
            passed.into_iter().flat_map(|prefix| prefix.groups_with_layers.iter().copied()),
        )
    }

    /// Returns the id of the group whose prefix matches `path` best, and the index of the host pattern under which it
    /// was found. If several groups have that prefix, the result is the innermost group that contains them all.
    fn group_with_best_prefix(
        self,
        path: Path<'_>,
        filter: Option<FallbackFilter>,
        spans: &mut CaptureSpans,
    ) -> Option<(u32, u32)> {
        let table = self.table;
        let found = self.hosts.walk(
            &table.group_prefixes,
            path,
            spans,
            #[inline(always)]
            |GroupsAtPrefix { groups, .. }, host_pattern_index, _| {
                let before = |bound| groups.partition_point(|&id| id < bound);
                let tied = match filter {
                    Some(FallbackFilter { enclosing_group: within, .. }) => {
                        &groups[before(within)..before(table.group(within).descendants_end)]
                    }
                    None => groups,
                };
                let group = match self.input.checker {
                    Some(checker) => table.enclosing_matching_groups(tied, filter, checker)?,
                    None => table.common_ancestor(*tied.first()?, *tied.last()?),
                };
                Some((group, host_pattern_index))
            },
        );
        found.accepted()
    }

    /// Checks whether the 404 at `endpoint` should use another group's `format_errors` function. If so, returns that
    /// group's 404 endpoint.
    ///
    /// A group with a host pattern outranks all groups without one, so it gets every 404 on its host, even for
    /// `/api/typo`. But a group without a host might declare `format_errors` under a longer prefix, such as `/api`.
    /// That function should still format the 404.
    pub(super) fn hostless_error_format_endpoint(self, endpoint: u32, raw: &str) -> Option<u32> {
        let (table, own) = (self.table, &self.table.endpoint(endpoint).details);
        own.host.as_ref()?;
        let hostless = Resolver { hosts: &MatchedHosts::NONE, ..self };
        let (decoded, spans) = (&mut DecodedPath::default(), &mut CaptureSpans::new());
        let (other, _) = hostless.group_with_best_prefix(decoded.read(raw), None, spans)?;
        let other = table.group(other);
        (other.error_formatter_prefix_depth
            > table.group(own.group_id).error_formatter_prefix_depth)
            .then_some(other.not_found_endpoint)
    }
}

impl Table {
    /// Finds the groups in `tied` whose conditions the request meets, and returns the innermost group that contains
    /// them all. All the groups in `tied` have the same prefix. If there is a `filter`, only the groups whose nearest
    /// fallback is `filter.fallback` are considered.
    #[inline(never)]
    fn enclosing_matching_groups(
        &self,
        mut tied: &[u32],
        filter: Option<FallbackFilter>,
        checker: &ConditionChecker<'_>,
    ) -> Option<u32> {
        let meets_conditions = |id| {
            let conditions = self.conditions_of(id);
            checker.add_to_vary(&conditions.vary());
            checker.evaluate(conditions).is_ok()
        };
        let is_candidate = |id| filter.is_none_or(|all| self.fallback_of(id) == Some(all.fallback));
        let mut enclosing = EnclosingGroup::default();
        while let [id, later @ ..] = tied {
            tied = later;
            if is_candidate(*id) && meets_conditions(*id) {
                enclosing.add(*id, 0, self, Some(checker));
                // Skip the groups nested in this one. They cannot change the result, and checking their conditions
                // would add needless headers to the 404's `Vary`.
                tied = &later
                    [later.partition_point(|&other| other < self.group(*id).descendants_end)..];
            }
        }
        enclosing.group()
    }

    pub(crate) fn conditions_of(&self, group: u32) -> &Conditions {
        &self.endpoint(self.group(group).not_found_endpoint).details.conditions
    }

    /// Returns the nearest group that declared a fallback: `group` itself, or one that contains it.
    pub(crate) fn fallback_of(&self, group: u32) -> Option<u32> {
        Some(self.group(group).fallback?.group)
    }

    /// Returns the group that declared the fallback that `endpoint` calls, or `None` if `endpoint` calls no fallback.
    pub(crate) fn group_declaring_fallback(&self, endpoint: u32) -> Option<u32> {
        let fallback = self.group(self.endpoint(endpoint).details.group_id).fallback?;
        (fallback.endpoint == endpoint).then_some(fallback.group)
    }

    /// Returns the conditions under which the route, mount or fallback at `endpoint` was declared.
    pub(crate) fn declared_conditions(&self, endpoint: u32) -> &Conditions {
        match self.group_declaring_fallback(endpoint) {
            Some(group) => self.conditions_of(group),
            None => &self.endpoint(endpoint).details.conditions,
        }
    }
}
