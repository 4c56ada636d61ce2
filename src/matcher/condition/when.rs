//! One condition, as it is declared.

use std::fmt;
use std::sync::Arc;

use http::header::{ACCEPT, CONTENT_TYPE, HOST};
use http::{HeaderName, HeaderValue};

use super::media::MediaType;
use super::{Condition, RequestHead};

/// A condition on a request's headers or query, for [`Route::when`](crate::Route::when) and
/// [`Group::when`](crate::Group::when). Where it fails, the route is not there.
///
/// ```
/// use tower::ServiceExt;
/// use tower_trie::{Body, Group, Request, ResponseExt, Route, Router, When};
///
/// # #[tokio::main] async fn main() -> Result<(), tower::BoxError> {
/// let csv = Route::get("/report", || async { "a,b" }).when(When::accepts("text/csv"));
/// let router = Router::new(Group::new().get("/report", || async { "[]" }).route(csv))?;
///
/// let request = Request::get("/report").header("accept", "text/csv").body(Body::empty())?;
/// let response = router.oneshot(request).await?;
/// assert_eq!(response.headers()["vary"], "accept");
/// assert_eq!(response.into_bytes().await?, "a,b");
/// # Ok(()) }
/// ```
///
/// The [manual](crate::manual::routing#conditions) has the rank of such routes. A condition is no
/// guard, since a client chooses its headers. Mistakes are reported when the router is built.
#[derive(Clone)]
#[must_use = "a condition does nothing until it is given to `when`"]
#[doc(alias = "guard", alias = "matcher", alias = "predicate")]
pub struct When(pub(crate) Result<Arc<ConditionTest>, String>);

/// A sound condition.
pub(crate) struct ConditionTest {
    pub(super) kind: Kind,
    /// What the listing shows. Two conditions with one text count as the same.
    pub(super) text: Box<str>,
}

pub(super) enum Kind {
    Header(HeaderName, Option<Box<str>>),
    Query(Box<str>, Option<Box<str>>),
    Custom(Box<str>, Box<Function>),
    ContentType(MediaType),
    Accepts(MediaType),
}

type Function = dyn Fn(&RequestHead<'_>) -> bool + Send + Sync;

impl When {
    /// The header's first line is exactly `value`. Letter case matters in the value, not in the name.
    pub fn header(name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        Self::new(header(name.as_ref(), Some(value.as_ref())))
    }

    /// The header is there, with any value.
    pub fn has_header(name: impl AsRef<str>) -> Self {
        Self::new(header(name.as_ref(), None))
    }

    /// The query's first pair with this key has exactly `value`, once both are decoded.
    /// [`Router::url`](crate::Router::url) adds that pair.
    pub fn query(name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        Self::new(query(name.as_ref(), Some(value.as_ref())))
    }

    /// The query has this key, with any value or none.
    pub fn has_query(name: impl AsRef<str>) -> Self {
        Self::new(query(name.as_ref(), None))
    }

    /// The body has this media type, or one in a range such as `image/*`. Letter case is ignored, as
    /// is any parameter that is not named here. If nothing else keeps a request out, it gets a 415.
    #[doc(alias = "consumes")]
    pub fn content_type(media_type: impl AsRef<str>) -> Self {
        Self::new(MediaType::parse(media_type.as_ref()).map(Kind::ContentType))
    }

    /// The client's `Accept` allows this media type, which is the one that the route answers with.
    ///
    /// Of several such routes, the client gets the one that it prefers, or else names first. A route with no
    /// `accepts` is the default, for those who only say `*/*`. If nothing else keeps a request out, it gets a 406.
    #[doc(alias = "produces")]
    pub fn accepts(media_type: impl AsRef<str>) -> Self {
        let text = media_type.as_ref();
        Self::new(MediaType::parse(text).and_then(|it| match it.is_range() {
            true => {
                Err(format!("{text:?} is a range; name the one type that the route answers with"))
            }
            false => Ok(Kind::Accepts(it)),
        }))
    }

    /// A function says so. It runs before the groups' layers, and its answer is kept while the request
    /// is routed, so it may be random. The headers that it reads go into `Vary`. No layer
    /// of a group can catch its panic, so do not unwrap what a client sent.
    ///
    /// The listing shows `label`, and rank and conflicts go by it, so give each function its own.
    ///
    /// ```
    /// use tower_trie::{Group, When};
    ///
    /// let is_mobile = When::custom("mobile", |head| {
    ///     head.header("user-agent").and_then(|it| it.to_str().ok()).is_some_and(|it| it.contains("Mobi"))
    /// });
    /// let mobile = Group::new().when(is_mobile).get("/", || async { "a small page" });
    /// ```
    #[doc(alias = "fn_guard", alias = "MatcherFunc", alias = "from_fn")]
    pub fn custom(
        label: impl AsRef<str>,
        test: impl Fn(&RequestHead<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        let label = label.as_ref();
        Self::new(match label.is_empty() || label.contains(char::is_control) {
            true => Err(format!("{label:?} is no label; write a few words on one line")),
            false => Ok(Kind::Custom(label.into(), Box::new(test))),
        })
    }

    fn new(kind: Result<Kind, String>) -> Self {
        Self(kind.map(ConditionTest::new))
    }
}

fn header(name: &str, value: Option<&str>) -> Result<Kind, String> {
    let Ok(name) = HeaderName::try_from(name) else {
        return Err(format!("{name:?} is no header name; write one such as `api-version`"));
    };
    if name == HOST {
        return Err("HTTP/2 sends no `Host` header; use `Group::host`".into());
    }
    match value
        .filter(|it| HeaderValue::from_bytes(it.as_bytes()).is_err() || it.trim_ascii() != *it)
    {
        Some(value) => Err(format!(
            "no `{name}` header can arrive as {value:?}; remove any control character, and any space at its ends"
        )),
        None => Ok(Kind::Header(name, value.map(Box::from))),
    }
}

fn query(name: &str, value: Option<&str>) -> Result<Kind, String> {
    match name {
        "" => Err("a condition on the query needs a key; write one such as `format`".into()),
        _ => Ok(Kind::Query(name.into(), value.map(Box::from))),
    }
}

impl ConditionTest {
    fn new(kind: Kind) -> Arc<Self> {
        Arc::new(Self { text: kind.describe().to_string().into(), kind })
    }

    /// Whether every request that meets it is known to meet `other`.
    pub(super) fn implies(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            // Two functions may differ although their labels do not.
            (Kind::Custom(..), _) => std::ptr::eq(self, other),
            (Kind::Header(own, _), Kind::Header(name, None)) => own == name,
            (Kind::Query(own, _), Kind::Query(name, None)) => own == name,
            (Kind::ContentType(_), Kind::Header(name, None)) => name == CONTENT_TYPE,
            (Kind::ContentType(own), Kind::ContentType(it))
            | (Kind::Accepts(own), Kind::Accepts(it)) => {
                !own.excludes(it) && own.joined_with(it).text() == own.text()
            }
            _ => self.text == other.text,
        }
    }

    /// One for two `content_type`s, or two `accepts`, that one media type can meet.
    pub(super) fn joined_with(&self, other: &Self) -> Option<Arc<Self>> {
        Some(Self::new(match (&self.kind, &other.kind) {
            (Kind::ContentType(a), Kind::ContentType(b)) => Kind::ContentType(a.joined_with(b)),
            (Kind::Accepts(a), Kind::Accepts(b)) if !a.excludes(b) => {
                Kind::Accepts(a.joined_with(b))
            }
            _ => return None,
        }))
    }

    /// The later is the narrower. To ask only that the body has a type is the widest `content_type`.
    pub(super) fn text_for_rank(&self) -> &str {
        match &self.kind {
            Kind::Header(name, None) if name == CONTENT_TYPE => "content_type",
            _ => &self.text,
        }
    }
}

impl Kind {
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

    /// The header that it reads, if that is known beforehand.
    pub(super) fn header_name(&self) -> Option<HeaderName> {
        match self {
            Self::Header(name, _) => Some(name.clone()),
            Self::ContentType(_) => Some(CONTENT_TYPE),
            Self::Accepts(_) => Some(ACCEPT),
            Self::Query(..) | Self::Custom(..) => None,
        }
    }

    /// Whether no request can meet both.
    pub(super) fn excludes(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Header(a, Some(x)), Self::Header(b, Some(y))) => a == b && x != y,
            (Self::Query(a, Some(x)), Self::Query(b, Some(y))) => a == b && x != y,
            (Self::ContentType(a), Self::ContentType(b)) => a.excludes(b),
            (Self::ContentType(it), Self::Header(name, Some(value)))
            | (Self::Header(name, Some(value)), Self::ContentType(it))
                if name == CONTENT_TYPE =>
            {
                !HeaderValue::from_bytes(value.as_bytes()).is_ok_and(|sent| it.covers(&sent))
            }
            _ => false,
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
