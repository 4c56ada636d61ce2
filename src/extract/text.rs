//! Turns a body's bytes into text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use http::HeaderMap;

use crate::matcher::condition::media::Written;
use crate::message::{Rejection, RejectionKind};

/// The `charset` of the `Content-Type`, or `default` if it has none. An unknown one is a 415.
pub(crate) fn charset(
    headers: &HeaderMap,
    default: &'static Encoding,
) -> Result<&'static Encoding, Rejection> {
    let label = Written::content_type(headers).and_then(|sent| sent.param(b"charset"));
    let Some(label) = label else { return Ok(default) };
    Encoding::for_label_no_replacement(&label).ok_or_else(|| {
        let cause = format!("the charset `{}` is not known; send UTF-8", label.escape_ascii());
        Rejection::of(RejectionKind::MediaType, cause)
    })
}

/// Decodes `bytes` as `charset`, unless a byte-order mark names another. The error is the cause of a
/// 400, since text with U+FFFD in place of invalid bytes would be damaged unnoticed.
pub(crate) fn decode<'a>(
    bytes: &'a [u8],
    charset: &'static Encoding,
) -> Result<Cow<'a, str>, String> {
    match charset.decode(bytes) {
        (text, _, false) => Ok(text),
        (_, used, true) if used == UTF_8 => {
            Err(format!("byte {} is not UTF-8", Encoding::utf8_valid_up_to(bytes)))
        }
        (_, used, true) => Err(format!("it is not {}", used.name())),
    }
}
