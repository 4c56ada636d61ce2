//! `When`, the public way to declare a condition, and the rules for how two conditions relate.

use std::fmt;
use std::sync::Arc;

use http::header::{ACCEPT, CONTENT_TYPE, HOST};
use http::{HeaderName, HeaderValue};

use super::media::MediaType;
use super::{Condition, RequestHead};

/// A condition on a request's headers or query, for [`Route::when`](crate::Route::when) and
/// [`Group::when`](crate::Group::when). A request that fails the condition is routed as if the route
/// did not exist.
///
/// ```
/// use tower::ServiceExt;
/// use tower_trie::{Body, Group, Request, ResponseExt, Route, Router, When};
///
/// # #[tokio::main] async fn main() -> Result<(), tower::BoxError> {
/// let csv = Route::get("/report", async || "a,b").when(When::accepts("text/csv"));
/// let router = Router::new(Group::new().get("/report", async || "[]").route(csv))?;
///
/// let request = Request::get("/report").header("accept", "text/csv").body(Body::empty())?;
/// let response = router.oneshot(request).await?;
/// assert_eq!(response.headers()["vary"], "accept");
/// assert_eq!(response.into_bytes().await?, "a,b");
/// # Ok(()) }
/// ```
///
/// The [manual](crate::manual::reference::conditions) explains how routes with conditions are ranked. Do not use a
/// condition for access control, since a client chooses its headers. `Router::new` reports an invalid condition.
#[derive(Clone)]
#[must_use = "a condition does nothing until it is given to `when`"]
#[doc(alias = "guard", alias = "matcher", alias = "predicate")]
pub struct When(pub(crate) Result<Arc<ConditionTest>, String>);

/// A condition that has passed validation.
pub(crate) struct ConditionTest {
    pub(super) kind: ConditionKind,
    /// The condition as the route listing shows it. Two conditions with the same text count as equal.
    pub(super) text: Box<str>,
}

/// The check that a condition makes. A header or query value of `None` matches any value.
pub(super) enum ConditionKind {
    Header(HeaderName, Option<Box<str>>),
    Query(Box<str>, Option<Box<str>>),
    Custom(Box<str>, Box<CustomPredicate>),
    ContentType(MediaType),
    Accepts(MediaType),
}

type CustomPredicate = dyn Fn(&RequestHead<'_>) -> bool + Send + Sync;

impl When {
    /// Requires that the first header called `name` is exactly `value`. Letter case matters in the value, but not in
    /// the name.
    ///
    /// ```
    /// use tower_trie::{Group, When};
    ///
    /// let v2 = Group::new().when(When::header("api-version", "2")).get("/users", || async { "[]" });
    /// ```
    pub fn header(name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        Self::new(header_condition(name.as_ref(), Some(value.as_ref())))
    }

    /// Requires that the request has the header `name`, with any value.
    pub fn has_header(name: impl AsRef<str>) -> Self {
        Self::new(header_condition(name.as_ref(), None))
    }

    /// Requires that the first query pair with the key `name` has exactly `value`, after percent-decoding.
    /// [`Router::url`](crate::Router::url) adds the pair to the route's URLs.
    ///
    /// ```
    /// use tower_trie::{Route, When};
    ///
    /// // Matches `/report?format=csv`.
    /// let csv = Route::get("/report", || async { "a,b" }).when(When::query("format", "csv"));
    /// ```
    pub fn query(name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        Self::new(query_condition(name.as_ref(), Some(value.as_ref())))
    }

    /// Requires that the query has the key `name`, with any value or none.
    pub fn has_query(name: impl AsRef<str>) -> Self {
        Self::new(query_condition(name.as_ref(), None))
    }

    /// Requires that the request's `Content-Type` is this media type, or is in a range such as `image/*`.
    ///
    /// Letter case is ignored, as is any parameter that `media_type` does not name. A request that fails only this
    /// condition, and matches no other route, gets a 415.
    ///
    /// ```
    /// use tower_trie::{Route, When};
    ///
    /// let upload = Route::post("/avatar", || async { "saved" }).when(When::content_type("image/*"));
    /// ```
    #[doc(alias = "consumes")]
    pub fn content_type(media_type: impl AsRef<str>) -> Self {
        Self::new(MediaType::parse(media_type.as_ref()).map(ConditionKind::ContentType))
    }

    /// Requires that the request's `Accept` header allows `media_type`, the type that the route responds with.
    ///
    /// If several routes differ only in this condition, the router picks the media type with the highest weight in
    /// `Accept`. Among equally good types, it picks the one that `Accept` lists first. If the client sends only `*/*`,
    /// a route without an `accepts` condition is preferred.
    ///
    /// A request that fails only this condition, and matches no other route, gets a 406. [`When`] has an example.
    #[doc(alias = "produces")]
    pub fn accepts(media_type: impl AsRef<str>) -> Self {
        let text = media_type.as_ref();
        Self::new(MediaType::parse(text).and_then(|media_type| match media_type.is_range() {
            true => {
                Err(format!("{text:?} is a range; name the one type that the route answers with"))
            }
            false => Ok(ConditionKind::Accepts(media_type)),
        }))
    }

    /// Requires that the function `test` returns `true` for the request.
    ///
    /// The router calls `test` while it chooses a route, before any layer of a group runs. It calls `test` at most once
    /// while it routes a request, and reuses the result. It is therefore safe for `test` to return a random result, for
    /// example in an A/B test. Each header that `test` reads is added to the response's `Vary`.
    ///
    /// If `test` panics, a group's layers cannot catch the panic, because they have not started yet. So do not call
    /// `unwrap` on data that a client sent.
    ///
    /// `label` is the condition's name in the route listing. The router cannot compare functions, so it compares labels
    /// when it ranks routes and checks them for conflicts. Give different functions different labels.
    ///
    /// ```
    /// use tower_trie::{Group, When};
    ///
    /// let is_mobile = When::custom("mobile", |head| {
    ///     head.header("user-agent").is_some_and(|agent| agent.to_str().is_ok_and(|text| text.contains("Mobi")))
    /// });
    /// let mobile = Group::new().when(is_mobile).get("/", async || "a small page");
    /// ```
    #[doc(alias = "fn_guard", alias = "MatcherFunc", alias = "from_fn")]
    pub fn custom(
        label: impl AsRef<str>,
        test: impl Fn(&RequestHead<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        let label = label.as_ref();
        Self::new(match label.is_empty() || label.contains(char::is_control) {
            true => Err(format!("{label:?} is no label; write a few words on one line")),
            false => Ok(ConditionKind::Custom(label.into(), Box::new(test))),
        })
    }

    fn new(kind: Result<ConditionKind, String>) -> Self {
        Self(kind.map(ConditionTest::new))
    }
}

fn header_condition(name: &str, value: Option<&str>) -> Result<ConditionKind, String> {
    let Ok(name) = HeaderName::try_from(name) else {
        return Err(format!("{name:?} is no header name; write one such as `api-version`"));
    };
    if name == HOST {
        return Err("HTTP/2 sends no `Host` header; use `Group::host`".into());
    }
    let is_invalid = |value: &&str| {
        HeaderValue::from_bytes(value.as_bytes()).is_err() || value.trim_ascii() != *value
    };
    match value.filter(is_invalid) {
        Some(value) => Err(format!(
            "no `{name}` header can arrive as {value:?}; remove any control character, and any space at its ends"
        )),
        None => Ok(ConditionKind::Header(name, value.map(Box::from))),
    }
}

fn query_condition(name: &str, value: Option<&str>) -> Result<ConditionKind, String> {
    match name {
        "" => Err("a condition on the query needs a key; write one such as `format`".into()),
        _ => Ok(ConditionKind::Query(name.into(), value.map(Box::from))),
    }
}

impl ConditionTest {
    fn new(kind: ConditionKind) -> Arc<Self> {
        Arc::new(Self { text: kind.describe().to_string().into(), kind })
    }

    /// Returns `true` if every request that meets this condition is known to meet `other`.
    pub(super) fn implies(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            // A custom condition implies only itself. Compare addresses rather than labels, since two different
            // functions may have the same label.
            (ConditionKind::Custom(..), _) => std::ptr::eq(self, other),
            (ConditionKind::Header(own, _), ConditionKind::Header(name, None)) => own == name,
            (ConditionKind::Query(own, _), ConditionKind::Query(name, None)) => own == name,
            (ConditionKind::ContentType(_), ConditionKind::Header(name, None)) => {
                name == CONTENT_TYPE
            }
            (ConditionKind::ContentType(own), ConditionKind::ContentType(wider))
            | (ConditionKind::Accepts(own), ConditionKind::Accepts(wider)) => {
                !own.is_disjoint_from(wider) && own.intersection(wider).text() == own.text()
            }
            (
                ConditionKind::Header(..)
                | ConditionKind::Query(..)
                | ConditionKind::ContentType(_)
                | ConditionKind::Accepts(_),
                _,
            ) => self.text == other.text,
        }
    }

    /// Merges two `content_type` conditions, or two compatible `accepts` conditions, into one that requires both.
    /// Returns `None` for any other pair.
    pub(super) fn intersection(&self, other: &Self) -> Option<Arc<Self>> {
        Some(Self::new(match (&self.kind, &other.kind) {
            (ConditionKind::ContentType(a), ConditionKind::ContentType(b)) => {
                ConditionKind::ContentType(a.intersection(b))
            }
            (ConditionKind::Accepts(a), ConditionKind::Accepts(b)) if !a.is_disjoint_from(b) => {
                ConditionKind::Accepts(a.intersection(b))
            }
            (ConditionKind::ContentType(_) | ConditionKind::Accepts(_), _) => return None,
            (
                ConditionKind::Header(..) | ConditionKind::Query(..) | ConditionKind::Custom(..),
                _,
            ) => return None,
        }))
    }

    /// Returns the text that breaks ties between routes with equally many conditions. The text that sorts later wins.
    ///
    /// This is normally the condition's own text. The exception is `has_header("content-type")`, which must lose to
    /// every `content_type` condition because it is less specific. It gets the bare text `content_type`, which sorts
    /// before a text such as `content_type text/csv`.
    pub(super) fn tie_break_text(&self) -> &str {
        match &self.kind {
            ConditionKind::Header(name, None) if name == CONTENT_TYPE => "content_type",
            ConditionKind::Header(..) | ConditionKind::Query(..) | ConditionKind::Custom(..) => {
                &self.text
            }
            ConditionKind::ContentType(_) | ConditionKind::Accepts(_) => &self.text,
        }
    }
}

impl ConditionKind {
    pub(super) fn describe(&self) -> Condition<'_> {
        match self {
            Self::Header(name, value) => {
                Condition::Header { name: name.as_str(), value: value.as_deref() }
            }
            Self::Query(name, value) => Condition::Query { name, value: value.as_deref() },
            Self::Custom(label, _) => Condition::Custom(label),
            Self::ContentType(media_type) => Condition::ContentType(media_type.text()),
            Self::Accepts(media_type) => Condition::Accepts(media_type.text()),
        }
    }

    /// Returns the name of the header that this condition reads. Returns `None` for a query condition, which reads no
    /// header. Also returns `None` for `When::custom`, since the headers that its function reads are not known in
    /// advance.
    pub(super) fn header_name(&self) -> Option<HeaderName> {
        match self {
            Self::Header(name, _) => Some(name.clone()),
            Self::ContentType(_) => Some(CONTENT_TYPE),
            Self::Accepts(_) => Some(ACCEPT),
            Self::Query(..) | Self::Custom(..) => None,
        }
    }

    /// Returns `true` if no request can meet both conditions.
    pub(super) fn is_disjoint_from(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Header(a, Some(x)), Self::Header(b, Some(y))) => a == b && x != y,
            (Self::Query(a, Some(x)), Self::Query(b, Some(y))) => a == b && x != y,
            (Self::ContentType(a), Self::ContentType(b)) => a.is_disjoint_from(b),
            (Self::ContentType(own), Self::Header(name, Some(value)))
            | (Self::Header(name, Some(value)), Self::ContentType(own))
                if name == CONTENT_TYPE =>
            {
                !HeaderValue::from_bytes(value.as_bytes())
                    .is_ok_and(|sent| own.matches_content_type(&sent))
            }
            (Self::Header(..) | Self::Query(..) | Self::ContentType(_), _) => false,
            (Self::Custom(..) | Self::Accepts(_), _) => false,
        }
    }
}

impl fmt::Debug for When {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Ok(test) => f.debug_tuple("When").field(&test.kind.describe()).finish(),
            Err(mistake) => f.debug_struct("When").field("mistake", mistake).finish(),
        }
    }
}
