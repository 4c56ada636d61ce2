//! Turns a body's bytes into text, and checks numbers that are parsed from text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use http::HeaderMap;
use http::header::CONTENT_TYPE;

use super::read::read;
use crate::matcher::condition::media::RawMediaType;
use crate::message::{Rejection, RejectionKind, Request};

/// Returns the `charset` of the `Content-Type`, or `default` if it has none. An unknown charset is
/// a 415.
pub(super) fn charset(
    headers: &HeaderMap,
    default: &'static Encoding,
) -> Result<&'static Encoding, Rejection> {
    let with_params = headers.get(CONTENT_TYPE).filter(|value| value.as_bytes().contains(&b';'));
    let label =
        with_params.and_then(|value| RawMediaType::parse(value.as_bytes())?.param(b"charset"));
    let Some(label) = label else { return Ok(default) };
    Encoding::for_label_no_replacement(&label).ok_or_else(|| {
        let cause = format!("the charset `{}` is not known; send UTF-8", label.escape_ascii());
        Rejection::of(RejectionKind::MediaType, cause)
    })
}

/// Decodes `bytes` as `charset`. A byte-order mark at the start overrides `charset`.
///
/// Fails on invalid bytes, since replacing them with U+FFFD would silently corrupt the text. The
/// error is a message for the caller to put in a 400 response.
pub(super) fn decode<'a>(
    bytes: &'a [u8],
    charset: &'static Encoding,
) -> Result<Cow<'a, str>, String> {
    match charset.decode(bytes) {
        (text, _, false) => Ok(text),
        (_, used, true) if used == UTF_8 => Err(not_utf_8(bytes)),
        (_, used, true) => Err(format!("it is not {}", used.name())),
    }
}

/// Like [`decode`], but returns a `String`. If the bytes are UTF-8 with no byte-order mark, the
/// `String` reuses their allocation, so nothing is copied.
pub(super) fn into_string(bytes: Vec<u8>, charset: &'static Encoding) -> Result<String, String> {
    if charset != UTF_8 || Encoding::for_bom(&bytes).is_some() {
        return decode(&bytes, charset).map(String::from);
    }
    String::from_utf8(bytes).map_err(|error| not_utf_8(error.as_bytes()))
}

fn not_utf_8(bytes: &[u8]) -> String {
    format!("byte {} is not UTF-8", Encoding::utf8_valid_up_to(bytes))
}

/// Reads the whole body as text in its declared charset, or else in UTF-8.
pub(super) async fn read_string(request: &mut Request) -> Result<String, Rejection> {
    let charset = charset(request.headers(), UTF_8)?;
    into_string(read(request, |chunks| chunks.to_vec()).await?, charset).map_err(|cause| {
        Rejection::of(RejectionKind::BodyUnreadable, format_args!("bad text: {cause}"))
    })
}

/// Returns `false` if `T` is a float and `text` parses as NaN or infinity. A NaN would pass range
/// checks such as `if price < 0.0`.
#[inline]
pub(super) fn is_finite<T>(_value: &T, text: &str) -> bool {
    match typeid::of::<T>() {
        id if id == typeid::of::<f32>() => text.parse().is_ok_and(f32::is_finite),
        id if id == typeid::of::<f64>() => text.parse().is_ok_and(f64::is_finite),
        _ => true,
    }
}
