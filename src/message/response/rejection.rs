//! [`Rejection`], the error type that every failed request becomes.

use std::error::Error;
use std::fmt;
use std::panic::{Location, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use tracing::subscriber::NoSubscriber;

use super::RejectionKind as Kind;
use super::attached_data::{AttachedData, AttachedValue};
use crate::table::arc_mismatch_advice;

/// The most characters in a rejection's message. It needs a bound because it may quote a client's input.
const MAX_MESSAGE_CHARS: usize = 500;

/// An error that says why a request was not served, with a status and a one-line message.
///
/// The response for a 4xx has the message as its `text/plain` body. The response for a 5xx has no body,
/// and the message is logged instead.
///
/// `Display` writes only what a client may read: the message of a 4xx, or the reason phrase of a 5xx.
/// [`cause`](Self::cause) returns the message whatever the status.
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
/// To send errors in another format, see [`Group::format_errors`](crate::Group::format_errors).
#[derive(Clone)]
pub struct Rejection {
    details: RejectionDetails,
    source: CopyForErrorSource,
}

/// The copy of a rejection that its `Error::source` returns.
///
/// The copy is made when `source` is first called. The copy's own `CopyForErrorSource` holds `None`, so the copy has no
/// source and the chain ends there.
///
/// The copy is made on first use. Inside the copy the option is `None`, so that the chain of sources ends there.
struct CopyForErrorSource(Option<OnceLock<Box<Rejection>>>);

impl Clone for CopyForErrorSource {
    fn clone(&self) -> Self {
        Self(Some(OnceLock::new()))
    }
}

#[derive(Clone)]
struct RejectionDetails {
    status: StatusCode,
    kind: Kind,
    text: RejectionText,
    field: Option<Box<str>>,
    /// `true` if `field` contains a key that the client chose, and so must stay out of the log.
    field_has_client_text: bool,
    data: AttachedData,
    /// `true` for a 5xx that a client's input can cause on a healthy server. The circuit breaker does not count such a
    /// response as a failure.
    is_client_triggered: bool,
    needs_logging: NeedsLogging,
}

/// A flag that is `true` until the rejection's cause has been logged. The flag is atomic because it must be cleared
/// through a shared reference, which is all that `Error::source` gives. Cloning a rejection copies the flag, so logging
/// a clone does not affect the original.
struct NeedsLogging(AtomicBool);

impl Clone for NeedsLogging {
    fn clone(&self) -> Self {
        Self(self.0.load(Relaxed).into())
    }
}

/// A rejection's message.
#[derive(Clone)]
pub(super) enum RejectionText {
    Line(String),
    /// A message that is passed to `format_errors` only. If no formatter is set, the response has an empty body.
    OnlyForFormat(&'static str),
    /// The parts of the error message for a `data` value that the route does not have. The message is formatted only
    /// when it is displayed, because layers often look up optional `data` and discard this error.
    MissingData {
        wanted: fn() -> &'static str,
        /// Set if the route has `data` whose type differs from the wanted type only by an `Arc`. For example, the code
        /// asked for `Db` and the route has `Arc<Db>`. The error message suggests this type's name.
        similar: Option<fn() -> &'static str>,
        caller: &'static Location<'static>,
    },
}

/// A header from `with_header`. The type is private, so `Rejection::data` cannot return it.
struct AttachedHeader(HeaderName, HeaderValue);

/// A response extension that holds the `Rejection` from which the response was made. `format_errors` reads the
/// extension to replace the body. The `IntoResponse` implementations for tuples read it too, so that
/// `(StatusCode::OK, rejection)` keeps the rejection's error status.
#[derive(Clone)]
pub(crate) struct RejectionExtension {
    pub(crate) rejection: Rejection,
    /// The length of the plain-text body, or `None` once an error format has replaced that body.
    pub(crate) plain_body_len: Option<u64>,
}

/// Escapes line breaks and other control characters, and cuts the text at `MAX_MESSAGE_CHARS`.
pub(super) fn to_bounded_line(text: impl fmt::Display) -> String {
    let text = text.to_string();
    if text.len() <= MAX_MESSAGE_CHARS && text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        return text;
    }
    let (mut line, mut chars) = (String::new(), 0);
    for c in text.chars() {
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
    /// Creates a rejection. Control characters in `message` are escaped, and it is cut at 500 characters.
    pub fn new(status: StatusCode, message: impl fmt::Display) -> Self {
        Self::of(Kind::Other, message).with_status(status)
    }

    /// Returns the status that the response will have.
    pub fn status(&self) -> StatusCode {
        self.details.status
    }

    /// Returns the kind of failure, which tells apart rejections that have the same status.
    pub fn kind(&self) -> Kind {
        self.details.kind
    }

    /// Returns the message, whatever the status. The message of a 5xx may hold secrets, so do not send it
    /// to clients.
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
        self.details.text.to_string()
    }

    /// Returns the name of the invalid or missing input. That input is a path parameter, or a field of the query string
    /// or the body. A nested field is given as a path, such as `items[0].price`.
    pub fn field(&self) -> Option<&str> {
        self.details.field.as_deref()
    }

    /// Replaces the status.
    ///
    /// Clients see the message of a 4xx. To turn a 5xx into a 4xx without showing its cause, create a new
    /// rejection instead.
    #[must_use]
    pub fn with_status(self, status: StatusCode) -> Self {
        self.edit(|details| details.status = status)
    }

    /// Sets the [`field`](Self::field) that your own validation found invalid. Control characters in the name are
    /// escaped, and the name is truncated to 500 characters.
    ///
    /// ```
    /// use tower_trie::Rejection;
    /// use tower_trie::http::StatusCode;
    ///
    /// let invalid = Rejection::new(StatusCode::BAD_REQUEST, "too short").with_field("password");
    /// assert_eq!(invalid.field(), Some("password"));
    /// ```
    #[must_use]
    pub fn with_field(self, field: impl fmt::Display) -> Self {
        let field = Some(to_bounded_line(field).into());
        self.edit(|details| (details.field, details.field_has_client_text) = (field, false))
    }

    /// Replaces the [`kind`](Self::kind), which error formats and the log show. The status does not change.
    #[must_use]
    pub fn with_kind(self, kind: Kind) -> Self {
        self.edit(|details| details.kind = kind)
    }

    /// Adds a header, such as `WWW-Authenticate` or `Retry-After`, to the rejection's response. The header is kept even
    /// if `format_errors` reformats the response.
    ///
    /// An invalid name or value turns the rejection into a logged 500.
    ///
    /// ```
    /// use tower_trie::Rejection;
    /// use tower_trie::http::StatusCode;
    ///
    /// let busy = Rejection::from(StatusCode::TOO_MANY_REQUESTS).with_header("Retry-After", 30);
    /// ```
    #[must_use]
    pub fn with_header(self, name: impl AsRef<str>, value: impl TryInto<HeaderValue>) -> Self {
        let name = name.as_ref();
        let problem = match (HeaderName::try_from(name), value.try_into()) {
            (Ok(name), Ok(value)) => return self.with_data(AttachedHeader(name, value)),
            (Ok(name), Err(_)) => format!("a rejection's `{name}` is no header value"),
            (Err(_), _) => format!("`with_header` got {name:?}, which is not a header name"),
        };
        Self::of(Kind::Internal, problem).client_triggered()
    }

    /// Attaches a value that your `format_errors` function can read with [`data`](Self::data). This crate never writes
    /// the value to a response or to the log.
    ///
    /// ```
    /// use tower_trie::Rejection;
    /// use tower_trie::http::StatusCode;
    ///
    /// struct ErrorCode(u32);
    ///
    /// let rejection = Rejection::from(StatusCode::CONFLICT).with_data(ErrorCode(1042));
    /// assert_eq!(rejection.data::<ErrorCode>().map(|code| code.0), Some(1042));
    /// ```
    #[must_use]
    pub fn with_data<T: Send + Sync + 'static>(self, value: T) -> Self {
        self.attach((Arc::new(value), None))
    }

    /// Returns the attached value of the type `T`, such as one from [`with_data`](Self::with_data). If several were
    /// attached, returns the last.
    pub fn data<T: 'static>(&self) -> Option<&T> {
        self.attached_data().of_type().next_back()
    }

    pub(super) fn attach(self, value: AttachedValue) -> Self {
        self.edit(|details| details.data.push(value))
    }

    pub(super) fn attached_data(&self) -> &AttachedData {
        &self.details.data
    }

    pub(super) fn headers(&self) -> HeaderMap {
        let headers = self.attached_data().of_type();
        headers.map(|AttachedHeader(name, value)| (name.clone(), value.clone())).collect()
    }

    /// Creates a rejection with the usual status of its kind.
    pub(crate) fn of(kind: Kind, message: impl fmt::Display) -> Self {
        Self::with_text(kind, RejectionText::Line(to_bounded_line(message)))
    }

    pub(super) fn with_text(kind: Kind, text: RejectionText) -> Self {
        let details = RejectionDetails {
            status: kind.status_and_name().0,
            kind,
            text,
            field: None,
            field_has_client_text: false,
            data: AttachedData::default(),
            is_client_triggered: false,
            needs_logging: NeedsLogging(true.into()),
        };
        Self { details, source: CopyForErrorSource(Some(OnceLock::new())) }
    }

    /// Applies `change` to the rejection's details. Also discards the copy of the rejection that `Error::source` may
    /// have cached, since the copy would be out of date.
    fn edit(mut self, change: impl FnOnce(&mut RejectionDetails)) -> Self {
        change(&mut self.details);
        Self { source: CopyForErrorSource(Some(OnceLock::new())), ..self }
    }

    pub(crate) fn with_message(self, message: impl fmt::Display) -> Self {
        self.edit(|details| details.text = RejectionText::Line(to_bounded_line(message)))
    }

    /// Keeps the field's name out of the log if it contains text that the client chose, such as a map's key.
    #[cfg(feature = "serde")]
    pub(crate) fn hide_field_from_log(self, has_client_text: bool) -> Self {
        self.edit(|details| details.field_has_client_text = has_client_text)
    }

    /// Returns the field's name, unless it contains the client's text, which may be private.
    pub(crate) fn field_to_log(&self) -> Option<&str> {
        self.field().filter(|_| !self.details.field_has_client_text)
    }

    /// Keeps the cause from being logged, for a failure that is routine or is reported elsewhere.
    pub(crate) fn without_logging(self) -> Self {
        self.edit(|details| details.needs_logging = NeedsLogging(false.into()))
    }

    /// Marks this 5xx as one that a client's input can cause on a healthy server. A circuit breaker does not count such
    /// a response as a failure.
    pub(crate) fn client_triggered(self) -> Self {
        self.edit(|details| details.is_client_triggered = true)
    }

    pub(crate) fn is_client_triggered(&self) -> bool {
        self.details.is_client_triggered
    }

    /// Logs the cause of a 5xx, unless it has been logged already. If there is no `tracing` subscriber, the cause is
    /// written to standard error.
    pub(crate) fn log(&self) {
        let RejectionDetails { status, text: cause, needs_logging, .. } = &self.details;
        if !(status.is_server_error() && needs_logging.0.swap(false, Relaxed)) {
            return;
        }
        if matches!(*status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::GATEWAY_TIMEOUT) {
            tracing::warn!(status = status.as_u16(), "{cause}");
        } else {
            tracing::error!(status = status.as_u16(), "{cause}");
        }
        if tracing::dispatcher::get_default(|dispatch| dispatch.is::<NoSubscriber>()) {
            // Use `eprintln!`, because the test harness does not capture direct writes to stderr. The macro panics if
            // stderr is closed, so catch that panic.
            drop(catch_unwind(|| eprintln!("tower-trie: {status}: {cause}")));
        }
    }

    /// Returns the text of the response's body when no error format applies, or `None` if it has no body.
    pub(super) fn plain_body(&self) -> Option<&str> {
        let RejectionText::Line(line) = &self.details.text else { return None };
        (!self.status().is_server_error()).then_some(line)
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.status().is_server_error() {
            f.write_str(self.status().canonical_reason().unwrap_or("Server Error"))
        } else {
            self.details.text.fmt(f)
        }
    }
}

impl fmt::Display for RejectionText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => f.write_str(line),
            Self::OnlyForFormat(line) => f.write_str(line),
            Self::MissingData { wanted, similar, caller } => {
                let hint = similar.map(|name| format!("; {}", arc_mismatch_advice(name())));
                let (wanted, hint) = (wanted(), hint.unwrap_or_default());
                f.write_str(&to_bounded_line(format_args!(
                    "{caller} asks for `data` of type `{wanted}`, which neither the route nor its groups have{hint}"
                )))
            }
        }
    }
}

impl fmt::Debug for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let RejectionDetails { status, kind, field, .. } = &self.details;
        let mut debug = f.debug_struct("Rejection");
        debug.field("status", status).field("kind", kind).field("message", &self.cause());
        debug.field("field", field).finish_non_exhaustive()
    }
}

impl Error for Rejection {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        let copy =
            || Box::new(Self { details: self.details.clone(), source: CopyForErrorSource(None) });
        Some(&**self.source.0.as_ref()?.get_or_init(copy))
    }
}
