//! All the conditions of one route or group.

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use http::{HeaderMap, HeaderValue};

use super::when::ConditionKind;
use super::{Condition, ConditionTest, Vary};

/// The conditions of one route or group, in the order in which they are checked. Media types come last, so that a
/// request gets a 406 or 415 only if it meets every other condition.
#[derive(Clone, Default)]
pub(crate) struct Conditions(pub(super) Arc<[Arc<ConditionTest>]>);

/// How many conditions of each kind a route has. A route with a greater value is more specific, and ranks higher.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ConditionCounts {
    /// The number of header, `content_type` and custom conditions.
    header_condition_count: u32,
    /// `true` if the route has an `accepts` condition whose type the client lists explicitly, not just as `*/*`.
    pub(super) is_explicitly_accepted: bool,
    query_condition_count: u32,
}

impl ConditionCounts {
    #[inline]
    pub(super) fn add_condition(&mut self, test: &ConditionTest) {
        match test.kind {
            ConditionKind::Header(..)
            | ConditionKind::Custom(..)
            | ConditionKind::ContentType(_) => self.header_condition_count += 1,
            ConditionKind::Query(..) => self.query_condition_count += 1,
            ConditionKind::Accepts(_) => {}
        }
    }
}

/// Returns the sort key that decides which kinds of condition are checked first.
fn evaluation_order(test: &ConditionTest) -> u8 {
    match test.kind {
        ConditionKind::Header(..) => 0,
        ConditionKind::Query(..) => 1,
        ConditionKind::Custom(..) => 2,
        ConditionKind::ContentType(_) => 3,
        ConditionKind::Accepts(_) => 4,
    }
}

impl Conditions {
    /// Adds a condition to the set. Returns an error message if no request could then meet all the conditions.
    ///
    /// If one condition implies another, only the stricter one is kept. For example, `header a=1` makes `header a`
    /// redundant. Keeping a redundant condition would raise the route's rank, and could hide a conflict with an
    /// equivalent route.
    pub(crate) fn add(&mut self, new: &Arc<ConditionTest>) -> Result<(), String> {
        if let Some(other) = self.0.iter().find(|test| test.kind.is_disjoint_from(&new.kind)) {
            return Err(format!(
                "no request can meet both `{}` and `{}`; all conditions must hold, so declare a route for each",
                other.text, new.text
            ));
        }
        let joined = self.0.iter().find_map(|test| test.intersection(new));
        let new = joined.as_ref().unwrap_or(new);
        if !self.0.iter().any(|test| test.implies(new)) {
            let kept = self.0.iter().filter(|test| !new.implies(test));
            let mut tests = Vec::from_iter(kept.chain([new]).cloned());
            tests.sort_by(|a, b| {
                (evaluation_order(a), &a.text).cmp(&(evaluation_order(b), &b.text))
            });
            self.0 = tests.into();
        }
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Condition<'_>> {
        self.0.iter().map(|test| test.kind.describe())
    }

    pub(crate) fn texts(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|test| &*test.text)
    }

    /// Returns the media type of each `accepts` condition.
    pub(crate) fn accepted_types(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|test| match &test.kind {
            ConditionKind::Accepts(media_type) => Some(media_type.text()),
            ConditionKind::Header(..)
            | ConditionKind::Query(..)
            | ConditionKind::Custom(..)
            | ConditionKind::ContentType(_) => None,
        })
    }

    /// Returns each key that the query must have, with its required value if there is one.
    pub(crate) fn query_pairs(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.0.iter().filter_map(|test| match &test.kind {
            ConditionKind::Query(name, value) => Some((&**name, value.as_deref())),
            ConditionKind::Header(..)
            | ConditionKind::Custom(..)
            | ConditionKind::ContentType(_)
            | ConditionKind::Accepts(_) => None,
        })
    }

    pub(crate) fn are_implied_by(&self, others: &Self) -> bool {
        self.0.iter().all(|own| others.0.iter().any(|test| test.implies(own)))
    }

    /// Returns `true` if there is no custom, `content_type` or `accepts` condition.
    pub(crate) fn are_all_on_header_or_query(&self) -> bool {
        self.0.iter().all(|test| match test.kind {
            ConditionKind::Header(..) | ConditionKind::Query(..) => true,
            ConditionKind::Custom(..)
            | ConditionKind::ContentType(_)
            | ConditionKind::Accepts(_) => false,
        })
    }

    /// Counts the conditions of each kind. The counts measure how specific the route is. In the result, the field
    /// `is_explicitly_accepted` is always `false`, because its real value depends on a request's `Accept` header.
    pub(crate) fn condition_counts(&self) -> ConditionCounts {
        let mut condition_counts = ConditionCounts::default();
        self.0.iter().for_each(|test| condition_counts.add_condition(test));
        condition_counts
    }

    /// Returns a sort key that puts the route with the most specific conditions first. This order is the same for every
    /// request, except that a request's `Accept` header can favour a route that sorts later.
    ///
    /// If two routes have equally many conditions, the one whose text sorts later wins, since that text is the more
    /// specific: `header a=1` beats `header a`, and `image/png` beats `image/*`.
    pub(crate) fn specificity_sort_key(&self) -> impl Ord + use<'_> {
        let mut texts = Vec::from_iter(self.0.iter().map(|test| test.tie_break_text()));
        texts.sort_unstable_by_key(|text| Reverse(*text));
        (Reverse(self.condition_counts()), Vec::from_iter(self.accepted_types()), Reverse(texts))
    }

    /// Returns the headers that these conditions read, except those that `When::custom` functions read.
    pub(crate) fn vary(&self) -> Vary {
        let mut vary = Vary::default();
        self.0
            .iter()
            .filter_map(|test| test.kind.header_name())
            .for_each(|name| vary.add(&name.into()));
        vary
    }

    /// Builds the smallest set of request headers that meets these conditions.
    pub(crate) fn sample_headers(&self) -> HeaderMap {
        let sample = |test: &Arc<ConditionTest>| {
            let value = match &test.kind {
                ConditionKind::Header(_, value) => value.as_deref().unwrap_or_default(),
                ConditionKind::ContentType(media_type) | ConditionKind::Accepts(media_type) => {
                    media_type.text()
                }
                ConditionKind::Query(..) | ConditionKind::Custom(..) => return None,
            };
            test.kind.header_name().zip(HeaderValue::from_bytes(value.as_bytes()).ok())
        };
        self.0.iter().filter_map(sample).collect()
    }
}

impl PartialEq for Conditions {
    fn eq(&self, other: &Self) -> bool {
        self.texts().eq(other.texts())
    }
}

impl fmt::Display for Conditions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.texts()).join(" and "))
    }
}
