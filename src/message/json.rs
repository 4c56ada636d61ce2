//! JSON, in and out.

use std::borrow::Cow;

use http::HeaderValue;
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::media::MediaType;
use super::response::with_content_type;
use super::{IntoResponse, Rejection, RejectionKind, Response};

/// Answers with a value as `application/json`. To read JSON, see
/// [`RequestExt::json`](crate::RequestExt::json).
///
/// A value that cannot be serialized is a logged 500.
#[derive(Clone, Copy, Debug)]
pub struct Json<T>(pub T);

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        // Most answers fit, and allocators still serve this size from their fastest cache.
        let mut json = Vec::with_capacity(1024);
        match serde_json::to_writer(&mut json, &self.0) {
            Ok(()) => {
                with_content_type(json.into(), const { HeaderValue::from_static(MEDIA_TYPE) })
            }
            Err(error) => {
                Rejection::internal(format_args!("the answer is not JSON: {error}")).into_response()
            }
        }
    }
}

/// A rejection as `application/problem+json` (RFC 9457), for
/// [`format_errors`](crate::Group::format_errors).
///
/// ```json
/// {"type":"about:blank","title":"Bad Request","status":400,"detail":"bad query field `page`: ...","field":"page"}
/// ```
///
/// A 5xx has no `detail` and no `field`, so its cause never reaches the client.
pub fn problem_json(rejection: &Rejection) -> Response {
    let status = rejection.status();
    let shown = Some(rejection).filter(|_| !status.is_server_error());
    let member = |name: &str, text: Option<&str>| {
        text.map(|it| format!(r#","{name}":{}"#, serde_json::Value::from(it))).unwrap_or_default()
    };
    let json = format!(
        r#"{{"type":"about:blank"{},"status":{}{}{}}}"#,
        member("title", status.canonical_reason()),
        status.as_u16(),
        member("detail", shown.map(Rejection::to_string).as_deref()),
        member("field", shown.and_then(Rejection::field)),
    );
    let media_type = HeaderValue::from_static("application/problem+json");
    (status, with_content_type(json.into(), media_type)).into_response()
}

pub(super) const MEDIA_TYPE: &str = "application/json";

pub(super) fn is_json(essence: &str) -> bool {
    let subtype = essence.split_once('/').map_or("", |(_, subtype)| subtype);
    essence == MEDIA_TYPE || essence == "text/json" || subtype.ends_with("+json")
}

pub(super) fn from_body<T: DeserializeOwned>(
    body: &[u8],
    media_type: &MediaType,
) -> Result<T, Rejection> {
    let text = decode(body, media_type)?;
    let text = text.trim_start_matches('\u{FEFF}');
    serde_json::from_str(text).map_err(|error| explain::<T>(text, error))
}

/// Keeping track of the path slows every reading, so it is done only in a second one.
#[cold]
fn explain<T: DeserializeOwned>(text: &str, error: serde_json::Error) -> Rejection {
    // A wrong value may come before the place where the text stops being JSON.
    let syntax = error.is_data().then(|| serde_json::from_str::<IgnoredAny>(text).err());
    if let Some(Some(error)) = syntax {
        return Rejection::in_field(RejectionKind::JsonSyntax, "JSON", "", None, error);
    }
    let traced =
        serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text));
    let path = traced.err().map(|it| it.path().to_string()).filter(|it| it != "." && it != "?");
    let kind = if error.is_data() { RejectionKind::JsonShape } else { RejectionKind::JsonSyntax };
    let cause = error.to_string();
    let missing = cause.strip_prefix("missing field `").and_then(|it| Some(it.rsplit_once('`')?.0));
    Rejection::in_field(kind, "JSON", &path.unwrap_or_default(), missing, &cause)
}

/// JSON begins with an ASCII character, so its first bytes give UTF-16 away, with or without a
/// byte-order mark. Valid UTF-8 is UTF-8 whatever its label (RFC 8259, section 11).
fn decode<'a>(body: &'a [u8], media_type: &MediaType) -> Result<Cow<'a, str>, Rejection> {
    let utf_16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = body.as_chunks();
        let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
        let text = text.ok().filter(|_| odd.is_empty());
        text.map(Cow::Owned).ok_or_else(|| {
            Rejection::of(RejectionKind::JsonSyntax, "bad JSON: it is broken UTF-16")
        })
    };
    match (body, str::from_utf8(body)) {
        ([0xFF, 0xFE, ..] | [1..=0x7F, 0, ..], _) => utf_16(u16::from_le_bytes),
        ([0xFE, 0xFF, ..] | [0, 1..=0x7F, ..], _) => utf_16(u16::from_be_bytes),
        (_, Ok(text)) => Ok(text.into()),
        _ if media_type.is_latin_1() => Ok(body.iter().copied().map(char::from).collect()),
        (_, Err(error)) => Err(match media_type.charset.as_deref() {
            None | Some("utf-8" | "utf8") => Rejection::of(
                RejectionKind::JsonSyntax,
                format_args!("bad JSON: byte {} is not UTF-8", error.valid_up_to()),
            ),
            Some(_) => Rejection::of(RejectionKind::MediaType, "JSON must be sent as UTF-8"),
        }),
    }
}
