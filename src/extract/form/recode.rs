//! Rewrites a form's body in UTF-8, the only charset that the deserializer reads.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

use crate::matcher::path::query::decode_bytes;
use crate::message::{Rejection, RejectionKind};

/// The escape that replaces text which is invalid in the form's charset. `%FF` does not decode to
/// UTF-8, so a field that reads the pair fails, while an unused pair is still ignored.
pub(super) const INVALID_ESCAPE: &str = "%FF";

/// Converts an urlencoded body from `charset` to UTF-8. A body that is valid UTF-8 already is
/// returned without a copy.
pub(super) fn to_utf_8<'a>(
    body: &'a [u8],
    charset: &'static Encoding,
) -> Result<Cow<'a, str>, Rejection> {
    // A valid form never contains an unescaped zero byte, so a body that has one is probably
    // UTF-16. Without this check, none of its keys would match a field, and all of them would be
    // skipped silently.
    if memchr::memchr(0, body).is_some() {
        let cause = "bad form: it has a zero byte, so it is not UTF-8 or another charset of forms";
        return Err(Rejection::of(RejectionKind::Form, cause));
    }
    if let Some(text) = std::str::from_utf8(body).ok().filter(|_| charset == UTF_8) {
        return Ok(text.into());
    }
    let mut pairs = String::with_capacity(body.len());
    let mut separators = body.iter().filter(|byte| b"&=".contains(byte));
    for piece in body.split(|byte| b"&=".contains(byte)) {
        let bytes = decode_bytes(piece);
        let (text, has_errors) = charset.decode_without_bom_handling(&bytes);
        push_escaped(&mut pairs, &text, has_errors);
        pairs.extend(separators.next().copied().map(char::from));
    }
    pairs.shrink_to_fit();
    Ok(pairs.into())
}

/// Appends a key or a value to `pairs`, and percent-encodes the characters that have a special
/// meaning in a form. If `has_errors` is `true`, each U+FFFD in `text` marks bytes that could not
/// be decoded, and is written as `INVALID_ESCAPE`.
pub(super) fn push_escaped(pairs: &mut String, text: &str, has_errors: bool) {
    for c in text.chars() {
        match c {
            '%' => pairs.push_str("%25"),
            '&' => pairs.push_str("%26"),
            '+' => pairs.push_str("%2B"),
            '=' => pairs.push_str("%3D"),
            '\u{FFFD}' if has_errors && pairs.ends_with(INVALID_ESCAPE) => {}
            '\u{FFFD}' if has_errors => pairs.push_str(INVALID_ESCAPE),
            _ => pairs.push(c),
        }
    }
}
