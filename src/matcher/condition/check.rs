//! Checks routes' conditions against one request.

use std::cell::RefCell;
use std::sync::Arc;

use http::header::{
    ACCEPT, ACCEPT_LANGUAGE, ACCESS_CONTROL_REQUEST_HEADERS, CONTENT_LANGUAGE, CONTENT_TYPE,
    COOKIE, RANGE,
};
use http::{HeaderMap, HeaderName, Request};
use smallvec::SmallVec;

use super::accept::AcceptRank;
use super::head::HeadParts;
use super::media::header_items;
use super::set::ConditionCounts;
use super::when::ConditionKind;
use super::{ConditionTest, Conditions, RequestHead, Vary};
use crate::matcher::path::query;

/// Checks conditions against one request. It also records which headers affected routing, so that the response's `Vary`
/// header can list them.
pub(crate) struct ConditionChecker<'a> {
    headers: &'a HeaderMap,
    query: &'a str,
    request: CheckedRequest<'a>,
    /// The results of the conditions that have been checked so far. Routing might try the same route many times for one
    /// request. With this cache, each `When::custom` function is called only once per request, so every attempt sees
    /// the same result.
    cache: RefCell<ResultCache>,
    vary: RefCell<Vary>,
}

/// The result of each condition checked so far, sorted by the address of its `ConditionTest`.
type ResultCache = SmallVec<[(usize, CheckResult); 4]>;

/// The kind of request that conditions are checked against.
#[derive(Clone, Copy)]
enum CheckedRequest<'a> {
    /// An ordinary request.
    Request(HeadParts<'a>),
    /// A CORS preflight. It has the same query as the real request that the browser will send next, but lacks that
    /// request's headers.
    Preflight(PreflightHeaderCheck),
    /// A request that the router simulates, for example to check that a generated URL reaches its route. `When::custom`
    /// functions are not called. A custom condition counts as met only if it is one of the `Conditions` held here.
    Hypothetical(Option<&'a Conditions>),
}

/// Selects how conditions on headers are checked for a CORS preflight. They need special treatment because a preflight
/// lacks the headers of the real request that follows it. A preflight does have the real query, so conditions on the
/// query are checked as usual.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PreflightHeaderCheck {
    /// A header condition fails if the preflight's `Access-Control-Request-Headers` shows that the real request will
    /// lack the header.
    CheckListedHeaders,
    /// Every header condition counts as met.
    AssumeHeadersMatch,
}

/// The result of checking one condition: `None` if the request fails it.
type CheckResult = Option<AcceptPreference>;

/// How well a route suits a request that meets its conditions. The route with the greatest rank is chosen.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ConditionRank {
    pub(crate) condition_counts: ConditionCounts,
    accept_preference: AcceptPreference,
}

impl From<ConditionCounts> for ConditionRank {
    #[inline]
    fn from(condition_counts: ConditionCounts) -> Self {
        Self { condition_counts, accept_preference: AcceptPreference::Default }
    }
}

/// How well a route suits the request's `Accept` header. This breaks the tie between routes that have equally specific
/// conditions.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum AcceptPreference {
    Accepted(AcceptRank),
    /// The route has no `accepts` condition. Such a route beats a route whose media type the client accepts only
    /// through `*/*`. It loses to a route whose media type the client lists by name, because `ConditionCounts` records
    /// that fact and is compared before this enum.
    Default,
}

/// The first of a route's conditions that a request fails. The variants `Accept` and `ContentType` hold the media type
/// that the route requires. Media types are checked last, so either variant means that the request met every header,
/// query and custom condition.
#[derive(Clone, Copy)]
pub(crate) enum FailedCondition<'c> {
    Accept(&'c str),
    ContentType(&'c str),
    Other,
}

/// A copy of a request's method, URI, headers and extensions at the time of routing. Layers may change the request
/// afterwards, so conditions that must be checked again use this copy.
#[derive(Clone)]
pub(crate) struct SavedRequestHead {
    head: Request<()>,
    preflight_mode: Option<PreflightHeaderCheck>,
    cache: ResultCache,
}

impl<'a> ConditionChecker<'a> {
    #[inline]
    fn new(headers: &'a HeaderMap, query: &'a str, request: CheckedRequest<'a>) -> Self {
        Self { headers, query, request, cache: RefCell::default(), vary: RefCell::default() }
    }

    #[inline]
    pub(crate) fn for_request<B>(
        request: &'a Request<B>,
        preflight: Option<PreflightHeaderCheck>,
    ) -> Self {
        let checked = preflight
            .map_or(CheckedRequest::Request(HeadParts::of(request)), CheckedRequest::Preflight);
        Self::new(request.headers(), request.uri().query().unwrap_or_default(), checked)
    }

    /// Creates a checker for a simulated request that has only these headers and this query. `When::custom` functions
    /// are not called: such a condition counts as met only if it is in `assumed`.
    pub(crate) fn for_simulated_request(
        headers: &'a HeaderMap,
        query: &'a str,
        assumed: Option<&'a Conditions>,
    ) -> Self {
        Self::new(headers, query, CheckedRequest::Hypothetical(assumed))
    }

    /// Copies the head of `request` and the cached results. `request` must be the one this checker was created for.
    pub(crate) fn save_request<B>(&self, request: &Request<B>) -> SavedRequestHead {
        let mut head = Request::new(());
        (*head.method_mut(), *head.uri_mut()) = (request.method().clone(), request.uri().clone());
        (*head.version_mut(), *head.headers_mut()) = (request.version(), request.headers().clone());
        *head.extensions_mut() = request.extensions().clone();
        SavedRequestHead {
            head,
            preflight_mode: self.preflight_mode(),
            cache: self.cache.borrow().clone(),
        }
    }

    /// Creates a checker for a saved request, with the results that were cached when it was saved.
    pub(crate) fn for_saved_request(saved: &'a SavedRequestHead) -> Self {
        Self {
            cache: saved.cache.clone().into(),
            ..Self::for_request(&saved.head, saved.preflight_mode)
        }
    }

    #[inline]
    pub(crate) fn preflight_mode(&self) -> Option<PreflightHeaderCheck> {
        match self.request {
            CheckedRequest::Preflight(mode) => Some(mode),
            CheckedRequest::Request(_) | CheckedRequest::Hypothetical(_) => None,
        }
    }

    /// Records that routing depended on the headers in `vary`, so that the response's `Vary` will list them. Does
    /// nothing for a CORS preflight or a simulated request.
    #[inline]
    pub(crate) fn add_to_vary(&self, vary: &Vary) {
        if matches!(self.request, CheckedRequest::Request(_)) {
            self.vary.borrow_mut().add(vary);
        }
    }

    #[inline]
    pub(crate) fn take_vary(&self) -> Vary {
        self.vary.take()
    }

    /// Checks all of a route's conditions, and returns the route's rank or the first condition that fails.
    ///
    /// This method records for `Vary` only the headers that `When::custom` functions read. The caller must pass the
    /// headers of all other conditions to [`add_to_vary`](Self::add_to_vary).
    #[inline(always)]
    pub(crate) fn evaluate<'c>(
        &self,
        conditions: &'c Conditions,
    ) -> Result<ConditionRank, FailedCondition<'c>> {
        let mut rank = ConditionRank::from(ConditionCounts::default());
        for test in conditions.0.iter() {
            let preference = self.result_of(test).ok_or_else(|| match &test.kind {
                ConditionKind::Accepts(media_type) => FailedCondition::Accept(media_type.text()),
                ConditionKind::ContentType(media_type) => {
                    FailedCondition::ContentType(media_type.text())
                }
                ConditionKind::Header(..)
                | ConditionKind::Query(..)
                | ConditionKind::Custom(..) => FailedCondition::Other,
            })?;
            if let AcceptPreference::Accepted(accept_rank) = preference {
                rank.condition_counts.is_explicitly_accepted |= accept_rank.is_explicitly_accepted;
                rank.accept_preference = rank.accept_preference.min(preference);
            }
            rank.condition_counts.add_condition(test);
        }
        Ok(rank)
    }

    /// Returns the text of the first condition that the request fails. Like `evaluate`, this method stops at the first
    /// failure, so it never calls a `When::custom` function that routing would have skipped.
    pub(crate) fn first_failed_condition_text<'c>(
        &self,
        conditions: &'c Conditions,
    ) -> Option<&'c str> {
        conditions.0.iter().find(|test| self.result_of(test).is_none()).map(|test| &*test.text)
    }

    #[inline]
    fn result_of(&self, test: &Arc<ConditionTest>) -> CheckResult {
        // Do not cache a header condition: checking the header again is as fast as searching the cache.
        let is_one_comparison =
            matches!(test.kind, ConditionKind::Header(..)) && self.preflight_mode().is_none();
        // The simulated request of `Router::lookup` has no headers or query, so checking is cheap. Skip the cache,
        // since `lookup` must not allocate.
        let is_lookup = matches!(self.request, CheckedRequest::Hypothetical(None));
        if is_one_comparison || is_lookup { self.check(test) } else { self.check_cached(test) }
    }

    fn check_cached(&self, test: &Arc<ConditionTest>) -> CheckResult {
        let (mut cache, address) = (self.cache.borrow_mut(), Arc::as_ptr(test).addr());
        let at =
            cache.binary_search_by_key(&address, |&(address, _)| address).unwrap_or_else(|at| {
                cache.insert(at, (address, self.check(test)));
                at
            });
        cache[at].1
    }

    fn check(&self, test: &ConditionTest) -> CheckResult {
        let Self { headers, vary, .. } = self;
        let preflight = self.preflight_mode();
        let holds = match &test.kind {
            ConditionKind::Query(name, value) => {
                query::has_query_param(self.query, name, value.as_deref())
            }
            ConditionKind::Header(name, value) => {
                let is_expected = |sent| value.as_deref().is_none_or(|expected| sent == expected);
                let is_sent = headers.get(name).is_some_and(is_expected);
                match preflight {
                    None => is_sent,
                    Some(PreflightHeaderCheck::CheckListedHeaders) => {
                        is_sent || self.preflight_may_send(name)
                    }
                    Some(PreflightHeaderCheck::AssumeHeadersMatch) => true,
                }
            }
            ConditionKind::ContentType(_) if preflight.is_some() => true,
            ConditionKind::ContentType(media_type) => {
                headers.get(CONTENT_TYPE).is_some_and(|sent| media_type.matches_content_type(sent))
            }
            ConditionKind::Accepts(_) if preflight.is_some() => {
                return Some(AcceptPreference::Accepted(AcceptRank::NO_PREFERENCE));
            }
            ConditionKind::Accepts(media_type) => {
                return AcceptRank::of(media_type, headers).map(AcceptPreference::Accepted);
            }
            ConditionKind::Custom(_, function) => match self.request {
                CheckedRequest::Request(parts) => function(&RequestHead { parts, headers, vary }),
                CheckedRequest::Preflight(_) => true,
                CheckedRequest::Hypothetical(assumed) => {
                    assumed.is_some_and(|assumed| assumed.texts().any(|text| *text == *test.text))
                }
            },
        };
        holds.then_some(AcceptPreference::Default)
    }

    /// Returns `true` if the real request that follows this CORS preflight might have the header `name`. The browser
    /// announces most headers in the preflight's `Access-Control-Request-Headers`. It sends a few others, such as
    /// `Cookie` and `Accept`, without announcing them, so those always give `true`.
    fn preflight_may_send(&self, name: &HeaderName) -> bool {
        let mut names = header_items(self.headers, ACCESS_CONTROL_REQUEST_HEADERS);
        [COOKIE, ACCEPT, ACCEPT_LANGUAGE, CONTENT_LANGUAGE, CONTENT_TYPE, RANGE].contains(name)
            || name.as_str().starts_with("sec-")
            || names.any(|listed| listed.eq_ignore_ascii_case(name.as_ref()))
    }
}
