//! Chooses the fallback or the 404 for a path that no route takes, and the layers on the way to it.
//!
//! A nested group that has layers *owns* its prefix. A fallback from further out is reached only through the
//! layers of every owner whose prefix fits the path and ranks better than the fallback's own. If no group
//! has all those layers, the response is a 404.

use smallvec::SmallVec;

use super::enclosing_group::EnclosingGroup;
use super::find::Hit;
use super::host::Hosts;
use super::resolve::{Resolver, Verdict};
use super::siblings::Siblings;
use super::{AllowHeader, RouterResponse};
use crate::matcher::condition::{ConditionChecker, Conditions};
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::trie::CaptureSpans;
use crate::table::{GroupNode, RouteIds, RouteInfo, Table};

/// The groups at one prefix.
pub(crate) struct PrefixGroups {
    /// In ascending order.
    pub(super) groups: Vec<u32>,
    /// The groups that own the prefix.
    owners: Vec<u32>,
    /// The group that has a fallback of its own, for use if no such fallback has conditions.
    fallback: Option<u32>,
    /// The groups' own fallbacks, if one of them has conditions.
    fallbacks: Option<Box<Siblings>>,
}

impl PrefixGroups {
    pub(crate) fn new(groups: Vec<u32>, nodes: &[GroupNode], endpoints: &[RouteInfo]) -> Self {
        let own_fallback = |&id: &u32| nodes[id as usize].fallback.filter(|way| way.group == id);
        let own =
            RouteIds::from_iter(groups.iter().filter_map(own_fallback).map(|way| way.endpoint));
        let has_conditions = own.iter().any(|&id| endpoints[id as usize].has_conditions());
        let fallbacks = has_conditions.then(|| Box::new(Siblings::of_fallbacks(&own, endpoints)));
        let owners = groups.iter().copied().filter(|&id| nodes[id as usize].owns_prefix).collect();
        let fallback = groups.iter().find_map(own_fallback).map(|way| way.group);
        Self { groups, owners, fallback, fallbacks }
    }
}

/// The groups through whose layers a request may reach one fallback.
#[derive(Clone, Copy)]
struct Candidates {
    /// The group that declared the fallback.
    fallback: u32,
    /// Only this group and the groups inside it have all the layers that the request must pass.
    within: u32,
}

impl<'a> Resolver<'a> {
    /// Step 6.
    pub(super) fn miss(self, path: Path<'_>, spans: &mut CaptureSpans) -> Option<(Verdict, Hit)> {
        let Some(hit) = self.reach_fallback(path, spans) else {
            let (group, host) = self.best_group(path, None, spans)?;
            return Some((
                Verdict::Miss,
                Hit { endpoint: self.table.group(group).not_found, host },
            ));
        };
        if self.may_run(hit.endpoint) {
            return Some((Verdict::Miss, hit));
        }
        Some((
            Verdict::Answer(Box::new(RouterResponse::Options(
                AllowHeader::default().into_header(),
            ))),
            hit,
        ))
    }

    /// Finds the best fallback for `path`, and a group with all the layers that guard the way to it.
    fn reach_fallback(self, path: Path<'_>, spans: &mut CaptureSpans) -> Option<Hit> {
        let (table, checker) = (self.table, self.input.checker);
        if !table.has_fallback {
            return None;
        }
        let (fallback, owners) = self.owners_before(path, |prefix| match &prefix.fallbacks {
            Some(fallbacks) => Some(table.endpoint(fallbacks.choose(checker?)?).details.group),
            None => prefix.fallback,
        });
        let fallback = fallback?;
        let mut within = fallback;
        for owner in owners.filter(|&owner| !table.contains(owner, fallback)) {
            // `layer_each` makes layers for routes alone, so no way to a fallback has them.
            if table.group(owner).has_layer_each {
                return None;
            }
            if table.contains(within, owner) {
                within = owner;
            } else if !table.contains(owner, within) {
                return None;
            }
        }
        let (group, host) = self.best_group(path, Some(Candidates { fallback, within }), spans)?;
        Some(Hit { endpoint: table.group(group).fallback?.endpoint, host })
    }

    /// Offers the prefixes that fit `path` to `stop`, best first, until it returns a value. Returns that
    /// value, and the owners of the prefixes that came before, whatever their conditions.
    pub(super) fn owners_before<T>(
        self,
        path: Path<'_>,
        stop: impl Fn(&PrefixGroups) -> Option<T>,
    ) -> (Option<T>, impl Iterator<Item = u32>) {
        let mut passed = SmallVec::<[&'a PrefixGroups; 4]>::new();
        let walked = self.hosts.walk(
            &self.table.prefixes,
            path,
            &mut CaptureSpans::new(),
            |prefix, _, _| {
                let stopped = stop(prefix);
                if stopped.is_none() {
                    passed.push(prefix);
                }
                stopped
            },
        );
        (walked.accepted(), passed.into_iter().flat_map(|prefix| prefix.owners.iter().copied()))
    }

    /// The group whose prefix fits `path` best, and the rank of its host. If several groups have that
    /// prefix, the result is the innermost group around them all.
    fn best_group(
        self,
        path: Path<'_>,
        candidates: Option<Candidates>,
        spans: &mut CaptureSpans,
    ) -> Option<(u32, u32)> {
        let table = self.table;
        let found = self.hosts.walk(
            &table.prefixes,
            path,
            spans,
            #[inline(always)]
            |PrefixGroups { groups, .. }, host, _| {
                let before = |bound| groups.partition_point(|&id| id < bound);
                let tied = match candidates {
                    Some(Candidates { within, .. }) => {
                        &groups[before(within)..before(table.group(within).end)]
                    }
                    None => groups,
                };
                let group = match self.input.checker {
                    Some(checker) => table.around_those_present(tied, candidates, checker)?,
                    None => table.common_ancestor(*tied.first()?, *tied.last()?),
                };
                Some((group, host))
            },
        );
        found.accepted()
    }

    /// A host's group ranks before every group with no host, so it gets all the 404s of its host. This
    /// returns the endpoint of a group with no host whose `format_errors` should apply to the 404 at
    /// `endpoint` all the same, because that format was declared under a longer prefix.
    pub(super) fn hostless_format(self, endpoint: u32, raw: &str) -> Option<u32> {
        let (table, own) = (self.table, &self.table.endpoint(endpoint).details);
        own.host.as_ref()?;
        let hostless = Resolver { hosts: &Hosts::NONE, ..self };
        let (other, _) = hostless.best_group(
            DecodedPath::default().read(raw),
            None,
            &mut CaptureSpans::new(),
        )?;
        let other = table.group(other);
        (other.format_depth > table.group(own.group).format_depth).then_some(other.not_found)
    }
}

impl Table {
    /// The innermost group around the groups of `tied` whose conditions hold, and that lead to the
    /// candidates' fallback.
    #[inline(never)]
    fn around_those_present(
        &self,
        mut tied: &[u32],
        candidates: Option<Candidates>,
        checker: &ConditionChecker<'_>,
    ) -> Option<u32> {
        let is_present = |id| {
            let conditions = self.conditions_of(id);
            checker.add_to_vary(&conditions.vary());
            checker.evaluate(conditions).is_ok()
        };
        let is_candidate =
            |id| candidates.is_none_or(|all| self.fallback_of(id) == Some(all.fallback));
        let mut around = EnclosingGroup::default();
        while let [id, later @ ..] = tied {
            tied = later;
            if is_candidate(*id) && is_present(*id) {
                around.add(*id, 0, self, Some(checker));
                // Skip the groups inside this one, so that a merged group adds nothing to a 404's `Vary`.
                tied = &later[later.partition_point(|&other| other < self.group(*id).end)..];
            }
        }
        around.group()
    }

    pub(crate) fn conditions_of(&self, group: u32) -> &Conditions {
        &self.endpoint(self.group(group).not_found).details.conditions
    }

    /// The nearest group with a fallback, from this one outwards.
    pub(crate) fn fallback_of(&self, group: u32) -> Option<u32> {
        Some(self.group(group).fallback?.group)
    }

    /// The group whose fallback is at `endpoint`, if a fallback is there.
    pub(super) fn fallback_behind(&self, endpoint: u32) -> Option<u32> {
        let fallback = self.group(self.endpoint(endpoint).details.group).fallback?;
        (fallback.endpoint == endpoint).then_some(fallback.group)
    }

    /// The conditions under which the route, mount or fallback at `endpoint` was declared.
    pub(crate) fn declared_conditions(&self, endpoint: u32) -> &Conditions {
        match self.fallback_behind(endpoint) {
            Some(group) => self.conditions_of(group),
            None => &self.endpoint(endpoint).details.conditions,
        }
    }
}
