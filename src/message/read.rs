//! Reading a whole body, within its limit.

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use tower::BoxError;

use super::{BodyError, Rejection, RejectionKind};

/// The most bytes that a request's body may have. The default is 2 MiB.
///
/// Give it as `data` to a group or a route; failing that, a request extension counts. It bounds `bytes`, `json` and `form` of
/// [`RequestExt`](crate::RequestExt), and under `middleware::defaults()` every other way of reading.
///
/// ```
/// use tower_trie::{BodyLimit, Route};
///
/// let upload = Route::post("/videos", |_| async {}).data(BodyLimit(1 << 30));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BodyLimit(pub usize);

impl Default for BodyLimit {
    fn default() -> Self {
        Self(2 << 20)
    }
}

/// Whether a request's body is a stream of messages, which may rightly go quiet. `serve` guesses
/// that from the request, and reading the body whole proves the guess wrong.
#[cfg(feature = "serve")]
#[derive(Clone)]
pub(crate) struct Pauses(std::sync::Arc<std::sync::atomic::AtomicU8>);

#[cfg(feature = "serve")]
impl Pauses {
    const UNDECIDED: u8 = 0;
    const ALLOWED: u8 = 1;
    const FORBIDDEN: u8 = 2;
    const ORDER: std::sync::atomic::Ordering = std::sync::atomic::Ordering::Relaxed;

    pub(crate) fn new() -> Self {
        Self(std::sync::Arc::new(Self::UNDECIDED.into()))
    }

    pub(crate) fn allow(&self) {
        self.0.fetch_max(Self::ALLOWED, Self::ORDER);
    }

    pub(crate) fn forbid(&self) {
        self.0.store(Self::FORBIDDEN, Self::ORDER);
    }

    pub(crate) fn are_allowed(&self) -> bool {
        self.0.load(Self::ORDER) == Self::ALLOWED
    }
}

pub(super) async fn read<B>(body: &mut B, BodyLimit(limit): BodyLimit) -> Result<Bytes, Rejection>
where
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
{
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large(limit));
    }
    let mut body = Limited::new(body.map_err(BodyError::new), limit);
    // One buffer, since a list of chunks costs far more than the limit if each is a byte long.
    let mut bytes = Vec::new();
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|error| match error.downcast::<BodyError>() {
            Ok(error) => Rejection::from(*error),
            Err(_) => too_large(limit),
        })?;
        if let Some(chunk) = frame.data_ref() {
            bytes.extend_from_slice(chunk);
        }
    }
    Ok(bytes.into())
}

pub(crate) fn too_large(limit: usize) -> Rejection {
    Rejection::of(RejectionKind::BodyTooLarge, format_args!("the body is over {limit} bytes"))
}

/// What matters of an accepted `Content-Type`, in lower case.
#[cfg(feature = "serde")]
pub(super) struct MediaType {
    pub(super) charset: Option<String>,
}

#[cfg(feature = "serde")]
impl MediaType {
    /// Fails with a 415 that says the body must be `wanted`, unless `fits` accepts its type.
    pub(super) fn require(
        headers: &http::HeaderMap,
        wanted: &str,
        fits: impl Fn(&str) -> bool,
    ) -> Result<Self, Rejection> {
        let header = headers.get(http::header::CONTENT_TYPE).map_or(&[][..], |it| it.as_bytes());
        let header = String::from_utf8_lossy(header).to_ascii_lowercase();
        let mut pieces = header.split(';');
        let essence = pieces.next().unwrap_or_default().trim();
        if !fits(essence) {
            let message = format!("the body must be sent with `Content-Type: {wanted}`");
            return Err(Rejection::of(RejectionKind::MediaType, message));
        }
        let mut parameters = pieces.filter_map(|piece| piece.split_once('='));
        let charset = parameters.find(|(name, _)| name.trim() == "charset");
        Ok(Self { charset: charset.map(|it| it.1.trim().trim_matches('"').to_owned()) })
    }

    pub(super) fn is_latin_1(&self) -> bool {
        matches!(self.charset.as_deref(), Some("iso-8859-1" | "iso8859-1" | "latin1"))
    }
}
