//! Deserializes a JSON body.

use encoding_rs::{Encoding, UTF_8};
use http::HeaderMap;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::{media, text};
use crate::message::{Rejection, RejectionKind};

/// Fails with a 415 unless the `Content-Type` is JSON. Otherwise returns the body's encoding. That
/// is always UTF-8, because a `charset` parameter has no effect on JSON (RFC 8259, section 11).
pub(super) fn require_json(headers: &HeaderMap) -> Result<&'static Encoding, Rejection> {
    let is_json = media::require_content_type(headers, "application/json", |sent| {
        let suffix = sent.subtype.last_chunk::<5>();
        sent.is("text/json") || suffix.is_some_and(|suffix| suffix.eq_ignore_ascii_case(b"+json"))
    });
    is_json.map(|()| UTF_8)
}

pub(super) fn from_body<T: DeserializeOwned>(
    body: &[u8],
    charset: &'static Encoding,
) -> Result<T, Rejection> {
    let text = text::decode(body, charset).map_err(|cause| {
        Rejection::bad_field(RejectionKind::JsonSyntax, "JSON", "", None, cause)
    })?;
    serde_json::from_str(&text).map_err(|error| to_rejection::<T>(&text, error))
}

/// Converts a JSON error to a rejection that names the failing field. Finding that field requires
/// tracking the current path while parsing, which is slow. So the body is first parsed without
/// tracking, and this function parses it again with tracking only after an error.
#[cold]
fn to_rejection<T: DeserializeOwned>(text: &str, error: serde_json::Error) -> Rejection {
    // A value of the wrong type may come before a syntax error. Report the syntax error, if there
    // is one.
    let syntax = error.is_data().then(|| serde_json::from_str::<IgnoredAny>(text).err());
    if let Some(Some(error)) = syntax {
        return Rejection::bad_field(RejectionKind::JsonSyntax, "JSON", "", None, error);
    }
    let traced =
        serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text));
    let path = traced.err().map(|error| error.path().to_string());
    let path = path.filter(|path| path != "." && path != "?");
    let kind = if error.is_data() { RejectionKind::JsonShape } else { RejectionKind::JsonSyntax };
    let cause = error.to_string();
    let missing =
        cause.strip_prefix("missing field `").and_then(|rest| Some(rest.rsplit_once('`')?.0));
    Rejection::bad_field(kind, "JSON", &path.unwrap_or_default(), missing, &cause)
        .hide_field_from_log(cause.starts_with("unknown field `"))
}
