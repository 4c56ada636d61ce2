//! Checking conditions against one request.

use std::cell::RefCell;
use std::sync::Arc;

use http::header::{
    ACCEPT, ACCEPT_LANGUAGE, ACCESS_CONTROL_REQUEST_HEADERS, CONTENT_LANGUAGE, CONTENT_TYPE,
    COOKIE, RANGE,
};
use http::{HeaderMap, HeaderName, Request};
use smallvec::SmallVec;

use super::accept::Liking;
use super::head::Parts;
use super::media::list;
use super::set::Narrowness;
use super::when::Kind;
use super::{ConditionTest, Conditions, RequestHead, Vary};
use crate::matcher::path::query;

/// Says whether conditions hold for one request, and notes the headers that had a say.
pub(crate) struct ConditionChecker<'a> {
    headers: &'a HeaderMap,
    query: &'a str,
    subject: Subject<'a>,
    /// A route can be offered many times in one walk, and there may be several walks. Remembering keeps
    /// the time linear, and a function from changing its mind.
    known: RefCell<Known>,
    vary: RefCell<Vary>,
}

/// Sorted by the address of the test.
type Known = SmallVec<[(usize, Outcome); 4]>;

#[derive(Clone, Copy)]
enum Subject<'a> {
    Request(Parts<'a>),
    /// It has the query of the request that it asks about, but not the headers.
    Preflight(PreflightMode),
    /// No function is called. Those hold that are among these conditions.
    Imagined(Option<&'a Conditions>),
}

/// What a preflight does with conditions that are not on the query.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PreflightMode {
    /// One on a header fails if the preflight shows that its request will lack that.
    HeedsItsList,
    Ignores,
}

#[derive(Clone, Copy)]
enum Outcome {
    Fails,
    Holds,
    Accepted(Liking),
}

impl From<bool> for Outcome {
    fn from(holds: bool) -> Self {
        if holds { Self::Holds } else { Self::Fails }
    }
}

/// How well a route whose conditions hold suits a request. The greater is the better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ConditionRank {
    pub(crate) narrowness: Narrowness,
    preference: Preference,
}

impl From<Narrowness> for ConditionRank {
    #[inline]
    fn from(narrowness: Narrowness) -> Self {
        Self { narrowness, preference: Preference::Default }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Preference {
    Accepted(Liking),
    /// It has no `accepts`. One whose type is asked for is narrower, and so never meets this.
    Default,
}

/// What keeps a request from a route, with the media type if that is all.
#[derive(Clone, Copy)]
pub(crate) enum FailedCondition<'c> {
    Accept(&'c str),
    ContentType(&'c str),
    Other,
}

/// A request as a router saw it, for checking again once layers may have changed it.
#[derive(Clone)]
pub(crate) struct SavedRequestHead {
    head: Request<()>,
    preflight: Option<PreflightMode>,
    known: Known,
}

impl<'a> ConditionChecker<'a> {
    #[inline]
    fn new(headers: &'a HeaderMap, query: &'a str, subject: Subject<'a>) -> Self {
        Self { headers, query, subject, known: RefCell::default(), vary: RefCell::default() }
    }

    #[inline]
    pub(crate) fn of<B>(request: &'a Request<B>, preflight: Option<PreflightMode>) -> Self {
        let subject = preflight.map_or(Subject::Request(Parts::of(request)), Subject::Preflight);
        Self::new(request.headers(), request.uri().query().unwrap_or_default(), subject)
    }

    /// For a request that nobody has sent, which passes the functions of `assumed` and no others.
    pub(crate) fn hypothetical(
        headers: &'a HeaderMap,
        query: &'a str,
        assumed: Option<&'a Conditions>,
    ) -> Self {
        Self::new(headers, query, Subject::Imagined(assumed))
    }

    /// `request` is the one that it was made of.
    pub(crate) fn save_request<B>(&self, request: &Request<B>) -> SavedRequestHead {
        let mut head = Request::new(());
        (*head.method_mut(), *head.uri_mut()) = (request.method().clone(), request.uri().clone());
        (*head.version_mut(), *head.headers_mut()) = (request.version(), request.headers().clone());
        *head.extensions_mut() = request.extensions().clone();
        SavedRequestHead { head, preflight: self.preflight(), known: self.known.borrow().clone() }
    }

    pub(crate) fn resume(kept: &'a SavedRequestHead) -> Self {
        Self { known: kept.known.clone().into(), ..Self::of(&kept.head, kept.preflight) }
    }

    #[inline]
    pub(crate) fn preflight(&self) -> Option<PreflightMode> {
        if let Subject::Preflight(it) = self.subject { Some(it) } else { None }
    }

    /// Notes that the choice depends on these headers.
    #[inline]
    pub(crate) fn add_to_vary(&self, vary: &Vary) {
        if matches!(self.subject, Subject::Request(_)) {
            self.vary.borrow_mut().add(vary);
        }
    }

    #[inline]
    pub(crate) fn take_vary(&self) -> Vary {
        self.vary.take()
    }

    /// It is for the caller to [`note`](Self::add_to_vary) their headers. Functions note their own.
    #[inline(always)]
    pub(crate) fn evaluate<'c>(
        &self,
        conditions: &'c Conditions,
    ) -> Result<ConditionRank, FailedCondition<'c>> {
        let mut standing = ConditionRank::from(Narrowness::default());
        for test in conditions.0.iter() {
            match self.outcome(test) {
                Outcome::Holds => {}
                Outcome::Accepted(liking) => {
                    standing.narrowness.is_asked_for |= liking.is_asked_for;
                    standing.preference = standing.preference.min(Preference::Accepted(liking));
                }
                Outcome::Fails => {
                    return Err(match &test.kind {
                        Kind::Accepts(it) => FailedCondition::Accept(it.text()),
                        Kind::ContentType(it) => FailedCondition::ContentType(it.text()),
                        _ => FailedCondition::Other,
                    });
                }
            }
            standing.narrowness.count(test);
        }
        Ok(standing)
    }

    #[inline]
    fn outcome(&self, test: &Arc<ConditionTest>) -> Outcome {
        match &test.kind {
            // It takes no longer than remembering would.
            Kind::Header(name, value) if self.preflight().is_none() => {
                self.has(name, value.as_deref()).into()
            }
            // A lookup has nothing to read, and must not allocate.
            _ if matches!(self.subject, Subject::Imagined(None)) => self.check(test),
            _ => self.recall(test),
        }
    }

    #[inline]
    fn has(&self, name: &HeaderName, value: Option<&str>) -> bool {
        self.headers.get(name).is_some_and(|sent| value.is_none_or(|it| sent == it))
    }

    fn recall(&self, test: &Arc<ConditionTest>) -> Outcome {
        let (mut known, address) = (self.known.borrow_mut(), Arc::as_ptr(test).addr());
        let at = known.binary_search_by_key(&address, |it| it.0).unwrap_or_else(|at| {
            known.insert(at, (address, self.check(test)));
            at
        });
        known[at].1
    }

    fn check(&self, test: &ConditionTest) -> Outcome {
        let Self { headers, vary, .. } = self;
        match (&test.kind, self.subject) {
            (Kind::Query(name, value), _) => query::has(self.query, name, value.as_deref()).into(),
            (Kind::Header(name, value), Subject::Preflight(PreflightMode::HeedsItsList)) => {
                (self.has(name, value.as_deref()) || self.may_send(name)).into()
            }
            (Kind::Accepts(_), Subject::Preflight(_)) => Outcome::Accepted(Liking::ANY),
            (_, Subject::Preflight(_)) => Outcome::Holds,
            (Kind::Header(name, value), _) => self.has(name, value.as_deref()).into(),
            (Kind::ContentType(it), _) => {
                headers.get(CONTENT_TYPE).is_some_and(|sent| it.covers(sent)).into()
            }
            (Kind::Accepts(it), _) => {
                Liking::of(it, headers).map_or(Outcome::Fails, Outcome::Accepted)
            }
            (Kind::Custom(_, function), Subject::Request(parts)) => {
                function(&RequestHead { parts, headers, vary }).into()
            }
            (Kind::Custom(..), Subject::Imagined(assumed)) => {
                assumed.is_some_and(|it| it.texts().any(|text| *text == *test.text)).into()
            }
        }
    }

    /// Whether a preflight lists this header, or need not: the browser itself adds some later, and Fetch
    /// calls others safe.
    fn may_send(&self, name: &HeaderName) -> bool {
        let mut names = self.headers.get_all(ACCESS_CONTROL_REQUEST_HEADERS).iter().flat_map(list);
        [COOKIE, ACCEPT, ACCEPT_LANGUAGE, CONTENT_LANGUAGE, CONTENT_TYPE, RANGE].contains(name)
            || name.as_str().starts_with("sec-")
            || names.any(|it| it.eq_ignore_ascii_case(name.as_ref()))
    }
}
