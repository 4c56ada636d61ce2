//! Errors that know their status.

use std::error::Error;
use std::fmt;
use std::panic::{Location, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use tracing::subscriber::NoSubscriber;

use super::RejectionKind as Kind;
use super::values::Values;
use crate::message::Matched;
use crate::table::{DataType, arc_advice};

/// A message may quote a client's text, so its length is bounded.
const MAX_MESSAGE_CHARS: usize = 500;

/// Why a request was not served: a status and one line of text.
///
/// As a response, a 4xx carries its line as `text/plain`. A 5xx is bare, and its line is logged.
///
/// `Display` gives what a client may read: a 4xx's line, or a 5xx's reason phrase. A 5xx's line is its
/// [`cause`](Self::cause).
///
/// ```
/// use tower_trie::http::StatusCode;
/// use tower_trie::{Rejection, Request, RequestExt};
///
/// async fn show(req: Request) -> Result<String, Rejection> {
///     match req.param::<u64>("id")? {
///         7 => Ok("Ada".into()),
///         _ => Err(Rejection::new(StatusCode::NOT_FOUND, "no such user")),
///     }
/// }
/// ```
///
/// For another format, see [`Group::format_errors`](crate::Group::format_errors).
#[derive(Clone)]
pub struct Rejection(Core, Source);

/// anyhow's box and other transparent wrappers hide an error, but pass its source on. So that a rejection can
/// still be found, its source is a copy of it, which is made when it is asked for and has none itself.
struct Source(Option<OnceLock<Box<Rejection>>>);

impl Clone for Source {
    fn clone(&self) -> Self {
        Self(Some(OnceLock::new()))
    }
}

#[derive(Clone)]
struct Core {
    status: StatusCode,
    kind: Kind,
    message: Message,
    field: Option<Box<str>>,
    is_field_quoted: bool,
    values: Values,
    /// A 5xx that a client can cause alone, which says nothing of the server's health.
    is_client_triggered: bool,
    needs_logging: NeedsLogging,
}

/// `true` until the cause has been logged. The flag is atomic because a rejection that is another error's
/// source can be reached only through a shared reference. A clone has a flag of its own.
struct NeedsLogging(AtomicBool);

impl Clone for NeedsLogging {
    fn clone(&self) -> Self {
        Self(self.0.load(Relaxed).into())
    }
}

#[derive(Clone)]
enum Message {
    Line(String),
    /// For a format alone. Without one, the response has no body.
    Unsaid(&'static str),
    /// Layers ask for `data` that is mostly absent, so this is worded only when it is shown.
    NoData {
        wanted: fn() -> &'static str,
        given: Option<fn() -> &'static str>,
        asker: &'static Location<'static>,
    },
}

struct Header(HeaderName, HeaderValue);

/// The rejection that a response was made of. `(StatusCode::OK, it)` cannot hide it, and a format
/// can replace it.
#[derive(Clone)]
pub(crate) struct RejectionRecord {
    pub(crate) rejection: Rejection,
    /// The length of the plain body, until a format has replaced that.
    pub(crate) plain_len: Option<u64>,
}

fn one_line(text: impl fmt::Display) -> String {
    let (mut line, mut chars) = (String::new(), 0);
    for c in text.to_string().chars() {
        let escape =
            (c.is_control() || matches!(c, '\u{2028}' | '\u{2029}')).then(|| c.escape_default());
        chars += escape.as_ref().map_or(1, ExactSizeIterator::len);
        match escape {
            _ if chars > MAX_MESSAGE_CHARS => break,
            Some(escape) => line.extend(escape),
            None => line.push(c),
        }
    }
    line
}

impl Rejection {
    /// Control characters in `message` are escaped, and it is cut at 500 characters.
    pub fn new(status: StatusCode, message: impl fmt::Display) -> Self {
        Self::of(Kind::Other, message).with_status(status)
    }

    /// The status of the response.
    pub fn status(&self) -> StatusCode {
        self.0.status
    }

    /// What it is about.
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    /// The line of text that this was made with, whatever its status. That of a 5xx may hold secrets, so
    /// keep it from clients.
    ///
    /// ```
    /// use tower_trie::Rejection;
    /// use tower_trie::http::StatusCode;
    ///
    /// let rejection = Rejection::new(StatusCode::BAD_GATEWAY, "10.0.0.7 refused the password");
    /// assert_eq!(rejection.to_string(), "Bad Gateway");
    /// assert_eq!(rejection.cause(), "10.0.0.7 refused the password");
    /// ```
    pub fn cause(&self) -> String {
        self.0.message.to_string()
    }

    /// The parameter, or the field of the query or body, that is wrong or missing. A nested one is
    /// written as in `items[0].price`.
    pub fn field(&self) -> Option<&str> {
        self.0.field.as_deref()
    }

    /// The same with another status. A client is shown the text of a 4xx, so to turn a 5xx into one, make a
    /// new rejection instead.
    #[must_use]
    pub fn with_status(self, status: StatusCode) -> Self {
        Self::of_core(Core { status, ..self.0 })
    }

    /// The same with a [`field`](Self::field), for your own validation. It is escaped and cut as a
    /// message is.
    #[must_use]
    pub fn with_field(self, field: impl fmt::Display) -> Self {
        Self::of_core(Core {
            field: Some(one_line(field).into()),
            is_field_quoted: false,
            ..self.0
        })
    }

    /// The same with another [`kind`](Self::kind), for a format and the log. The status stays.
    #[must_use]
    pub fn with_kind(self, kind: Kind) -> Self {
        Self::of_core(Core { kind, ..self.0 })
    }

    /// The same with a header for its response, whatever the format, such as `WWW-Authenticate` or `Retry-After`.
    /// An invalid name or value turns the rejection into a logged 500.
    ///
    /// ```
    /// use tower_trie::Rejection;
    /// use tower_trie::http::StatusCode;
    ///
    /// let busy = Rejection::from(StatusCode::TOO_MANY_REQUESTS).with_header("Retry-After", 30);
    /// ```
    #[must_use]
    pub fn with_header(mut self, name: impl AsRef<str>, value: impl TryInto<HeaderValue>) -> Self {
        let name = name.as_ref();
        let Ok(name) = HeaderName::try_from(name) else {
            return Self::internal(format_args!(
                "`with_header` got {name:?}, which is not a header name"
            ))
            .client_triggered();
        };
        let Ok(value) = value.try_into() else {
            return Self::internal(format_args!("a rejection's `{name}` is no header value"))
                .client_triggered();
        };
        self.0.values.add(Header(name, value));
        Self::of_core(self.0)
    }

    pub(super) fn headers(&self) -> HeaderMap {
        self.0.values.all().map(|Header(name, value)| (name.clone(), value.clone())).collect()
    }

    /// The same with a value for your format to find with [`data`](Self::data). Nothing else shows it.
    #[must_use]
    pub fn with_data<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.0.values.add(value);
        Self::of_core(self.0)
    }

    /// Like [`with_data`](Self::with_data), and [`problem_json`](crate::problem_json) shows the value as the
    /// member `name`, whatever the status.
    ///
    /// ```
    /// use tower_trie::Rejection;
    /// use tower_trie::http::StatusCode;
    ///
    /// let refusal = Rejection::new(StatusCode::UNPROCESSABLE_ENTITY, "two fields are blank")
    ///     .with_member("code", 1042)
    ///     .with_member("fields", ["name", "email"]);
    /// assert_eq!(refusal.data(), Some(&1042));
    /// ```
    #[cfg(feature = "json")]
    #[must_use]
    pub fn with_member<T: serde::Serialize + Send + Sync + 'static>(
        mut self,
        name: impl Into<String>,
        value: T,
    ) -> Self {
        self.0.values.add_member(name.into(), value);
        Self::of_core(self.0)
    }

    /// The latest value of this type that it was given.
    pub fn data<T: 'static>(&self) -> Option<&T> {
        self.0.values.all().next_back()
    }

    #[cfg(feature = "json")]
    pub(super) fn values(&self) -> &Values {
        &self.0.values
    }

    pub(super) fn with_line(self, line: impl fmt::Display) -> Self {
        Self::of_core(Core { message: Message::Line(one_line(line)), ..self.0 })
    }

    /// Its field has a key that the client made up, which may be anything.
    #[cfg(feature = "serde")]
    pub(crate) fn quoting_a_key(self, is_field_quoted: bool) -> Self {
        Self::of_core(Core { is_field_quoted, ..self.0 })
    }

    pub(crate) fn field_to_log(&self) -> Option<&str> {
        self.field().filter(|_| !self.0.is_field_quoted)
    }

    fn of_core(core: Core) -> Self {
        Self(core, Source(Some(OnceLock::new())))
    }

    fn with_message(kind: Kind, message: Message) -> Self {
        let status = kind.usual_status();
        let values = Values::default();
        Self::of_core(Core {
            status,
            kind,
            message,
            field: None,
            is_field_quoted: false,
            values,
            is_client_triggered: false,
            needs_logging: NeedsLogging(true.into()),
        })
    }

    pub(crate) fn of(kind: Kind, message: impl fmt::Display) -> Self {
        Self::with_message(kind, Message::Line(one_line(message)))
    }

    /// One that is routine: its plain response is empty, and nothing is logged.
    pub(crate) fn without_body(kind: Kind, message: &'static str) -> Self {
        Self::with_message(kind, Message::Unsaid(message)).unlogged()
    }

    /// For input that does not fit its type at `path`, or that lacks a field there.
    #[cfg(feature = "serde")]
    pub(crate) fn in_field(
        kind: Kind,
        what: &str,
        path: &str,
        missing: Option<&str>,
        cause: impl fmt::Display,
    ) -> Self {
        let rejection = match path {
            "" => Self::of(kind, format_args!("bad {what}: {cause}")),
            _ => Self::of(kind, format_args!("bad {what} field `{path}`: {cause}")),
        };
        match (path, missing) {
            ("", None) => rejection,
            (field, None) | ("", Some(field)) => rejection.with_field(field),
            (_, Some(field)) => rejection.with_field(format_args!("{path}.{field}")),
        }
    }

    pub(crate) fn in_param(name: &str, cause: impl fmt::Display) -> Self {
        Self::of(Kind::Param, format_args!("bad path parameter `{name}`: {cause}")).with_field(name)
    }

    /// Logs a 5xx's cause, unless that has been done. With no subscriber, it goes to standard error.
    pub(crate) fn log(&self) {
        let (status, cause) = (self.0.status, &self.0.message);
        if !(status.is_server_error() && self.0.needs_logging.0.swap(false, Relaxed)) {
            return;
        }
        if matches!(status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::GATEWAY_TIMEOUT) {
            tracing::warn!(status = status.as_u16(), "{cause}");
        } else {
            tracing::error!(status = status.as_u16(), "{cause}");
        }
        if tracing::dispatcher::get_default(|dispatch| dispatch.is::<NoSubscriber>()) {
            // A test shows only what `eprintln` writes, which panics if nobody reads it.
            drop(catch_unwind(|| eprintln!("tower-trie: {status}: {cause}")));
        }
    }

    /// What the client is told if there is no format.
    pub(super) fn plain_line(&self) -> Option<&str> {
        match &self.0.message {
            Message::Line(line) if !self.0.status.is_server_error() => Some(line),
            _ => None,
        }
    }

    pub(crate) fn not_found() -> Self {
        Self::without_body(Kind::NotFound, "nothing is served at this path")
    }

    pub(crate) fn not_allowed() -> Self {
        Self::without_body(Kind::MethodNotAllowed, "this path is not served for this method")
    }

    pub(crate) fn internal(message: impl fmt::Display) -> Self {
        Self::of(Kind::Internal, message)
    }

    pub(crate) fn unlogged(self) -> Self {
        Self::of_core(Core { needs_logging: NeedsLogging(false.into()), ..self.0 })
    }

    pub(crate) fn client_triggered(self) -> Self {
        Self::of_core(Core { is_client_triggered: true, ..self.0 })
    }

    pub(crate) fn is_client_triggered(&self) -> bool {
        self.0.is_client_triggered
    }

    pub(crate) fn stalled() -> Self {
        Self::of(Kind::BodyTimeout, "the request's body did not arrive in time")
    }

    pub(crate) fn no_data<T: 'static>(
        matched: Option<&Matched>,
        asker: &'static Location<'static>,
    ) -> Self {
        let wanted = DataType::of::<T>();
        let mut all = matched
            .into_iter()
            .flat_map(Matched::inherited_endpoints)
            .flat_map(|it| it.details.data.types());
        let given = all.find(|it| it.differs_only_by_arc(wanted)).map(|it| it.name);
        Self::with_message(Kind::Internal, Message::NoData { wanted: wanted.name, given, asker })
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.status.is_server_error() {
            f.write_str(self.0.status.canonical_reason().unwrap_or("Server Error"))
        } else {
            self.0.message.fmt(f)
        }
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => f.write_str(line),
            Self::Unsaid(line) => f.write_str(line),
            Self::NoData { wanted, given, asker } => {
                let hint = given.map(|it| format!("; {}", arc_advice(it()))).unwrap_or_default();
                let wanted = wanted();
                f.write_str(&one_line(format_args!(
                    "{asker} asks for `data` of type `{wanted}`, which neither the route nor its groups have{hint}"
                )))
            }
        }
    }
}

impl fmt::Debug for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Core { status, kind, field, .. } = &self.0;
        let mut debug = f.debug_struct("Rejection");
        debug.field("status", status).field("kind", kind).field("message", &self.cause());
        debug.field("field", field).finish_non_exhaustive()
    }
}

impl Error for Rejection {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&**self.1.0.as_ref()?.get_or_init(|| Box::new(Self(self.0.clone(), Source(None)))))
    }
}
