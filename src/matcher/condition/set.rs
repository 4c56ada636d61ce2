//! All the conditions of one route or group.

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use http::{HeaderMap, HeaderValue};

use super::when::Kind;
use super::{Condition, ConditionTest, Vary};

/// In the order in which they are checked. Media types come last, so that one which fails is known to be
/// all that stands in the way.
#[derive(Clone, Default)]
pub(crate) struct Conditions(pub(super) Arc<[Arc<ConditionTest>]>);

/// How much a route asks of a request. The greater ranks better.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Narrowness {
    /// All but those on the query and `accepts`.
    on_headers: u32,
    /// It has an `accepts`, and the client asks for that type.
    pub(super) is_asked_for: bool,
    on_query: u32,
}

impl Narrowness {
    #[inline]
    pub(super) fn count(&mut self, test: &ConditionTest) {
        match test.kind {
            Kind::Header(..) | Kind::Custom(..) | Kind::ContentType(_) => self.on_headers += 1,
            Kind::Query(..) => self.on_query += 1,
            Kind::Accepts(_) => {}
        }
    }
}

fn turn(test: &ConditionTest) -> u8 {
    match test.kind {
        Kind::Header(..) => 0,
        Kind::Query(..) => 1,
        Kind::Custom(..) => 2,
        Kind::ContentType(_) => 3,
        Kind::Accepts(_) => 4,
    }
}

impl Conditions {
    /// One that another implies is left out, so that it neither ranks nor hides a conflict. Fails with
    /// advice if no request could then meet them all.
    pub(crate) fn add(&mut self, new: &Arc<ConditionTest>) -> Result<(), String> {
        if let Some(other) = self.0.iter().find(|it| it.kind.excludes(&new.kind)) {
            return Err(format!(
                "no request can meet both `{}` and `{}`; all conditions must hold, so declare a route for each",
                other.text, new.text
            ));
        }
        let joined = self.0.iter().find_map(|it| it.joined_with(new));
        let new = joined.as_ref().unwrap_or(new);
        if !self.0.iter().any(|it| it.implies(new)) {
            let kept = self.0.iter().filter(|it| !new.implies(it));
            let mut tests = Vec::from_iter(kept.chain([new]).cloned());
            tests.sort_by(|a, b| (turn(a), &a.text).cmp(&(turn(b), &b.text)));
            self.0 = tests.into();
        }
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Condition<'_>> {
        self.0.iter().map(|it| it.kind.describe())
    }

    pub(crate) fn texts(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|it| &*it.text)
    }

    pub(crate) fn accepted_types(&self) -> impl Iterator<Item = &str> {
        self.iter().filter_map(|it| if let Condition::Accepts(it) = it { Some(it) } else { None })
    }

    /// Each key that the query must have, with any value that it must have.
    pub(crate) fn query_pairs(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.iter().filter_map(|it| match it {
            Condition::Query { name, value } => Some((name, value)),
            _ => None,
        })
    }

    pub(crate) fn are_implied_by(&self, others: &Self) -> bool {
        self.0.iter().all(|own| others.0.iter().any(|it| it.implies(own)))
    }

    /// Whether none is a function or on a media type.
    pub(crate) fn are_all_on_header_or_query(&self) -> bool {
        self.0.iter().all(|it| matches!(it.kind, Kind::Header(..) | Kind::Query(..)))
    }

    /// Without what only a request can tell.
    pub(crate) fn narrowness(&self) -> Narrowness {
        let mut narrowness = Narrowness::default();
        self.0.iter().for_each(|it| narrowness.count(it));
        narrowness
    }

    /// Sorts the best first, as far as the request has no say. The later text is the narrower one:
    /// `header a=1` comes after `header a`, and `image/png` after `image/*`.
    pub(crate) fn rank(&self) -> impl Ord + use<'_> {
        let mut texts = Vec::from_iter(self.0.iter().map(|it| it.text_for_rank()));
        texts.sort_unstable_by_key(|it| Reverse(*it));
        (Reverse(self.narrowness()), Vec::from_iter(self.accepted_types()), Reverse(texts))
    }

    /// The headers that they read, but for those of functions.
    pub(crate) fn vary(&self) -> Vary {
        let mut vary = Vary::default();
        self.0.iter().filter_map(|it| it.kind.header_name()).for_each(|it| vary.add(&it.into()));
        vary
    }

    /// The least headers that meet them.
    pub(crate) fn sample_headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        for test in self.0.iter() {
            let value = match &test.kind {
                Kind::Header(_, value) => value.as_deref().unwrap_or_default(),
                Kind::ContentType(it) | Kind::Accepts(it) => it.text(),
                Kind::Query(..) | Kind::Custom(..) => continue,
            };
            let Some((name, value)) =
                test.kind.header_name().zip(HeaderValue::from_bytes(value.as_bytes()).ok())
            else {
                continue;
            };
            headers.append(name, value);
        }
        headers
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
