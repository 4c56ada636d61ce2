//! Reads a part's name and file name from its `Content-Disposition` header (RFC 7578, 4.2).

use std::borrow::Cow;

use encoding_rs::Encoding;
use http::header::CONTENT_DISPOSITION;
use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;

use super::parser::malformed;
use crate::matcher::condition::media::{
    is_valid_param_value, split_once, split_outside_quotes, unquote,
};
use crate::message::Rejection;

static TRANSFER_ENCODING: HeaderName = HeaderName::from_static("content-transfer-encoding");

/// The headers of one part, with the field name and file name from its `Content-Disposition`.
pub(super) struct PartHead {
    pub(super) name: String,
    pub(super) file_name: Option<String>,
    /// Whether the `Content-Disposition` had bytes that are not valid text. Such bytes appear as
    /// U+FFFD in `name` and `file_name`.
    pub(super) has_invalid_text: bool,
    pub(super) headers: HeaderMap,
}

impl PartHead {
    pub(super) fn new(headers: HeaderMap, charset: &'static Encoding) -> Result<Self, Rejection> {
        let is_plain = |encoding: &HeaderValue| {
            let plain = ["7bit", "8bit", "binary"];
            plain.iter().any(|plain| encoding.as_bytes().eq_ignore_ascii_case(plain.as_bytes()))
        };
        if !headers.get_all(&TRANSFER_ENCODING).iter().all(is_plain) {
            return Err(malformed(
                "a part has a `Content-Transfer-Encoding`; send its bytes as they are",
            ));
        }
        let disposition =
            headers.get(CONTENT_DISPOSITION).map_or(&[][..], |value| value.as_bytes());
        let (text, has_invalid_text) =
            charset.output_encoding().decode_without_bom_handling(disposition);
        // In a quoted file name, browsers send a backslash as an ordinary character, while Go's
        // client uses it as an escape. So first parse the header without escapes, and then with
        // them if that fails.
        let params = parameters(&text, false).or_else(|| parameters(&text, true));
        let params =
            params.ok_or_else(|| malformed("a part's `Content-Disposition` has a stray quote"))?;
        let get = |wanted: &str| {
            let param =
                params.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted.as_bytes()));
            param.map(|(_, value)| String::from_utf8_lossy(value))
        };
        if get("filename*0").or_else(|| get("filename*0*")).is_some() {
            return Err(malformed("a file's name comes in pieces; send it as one `filename`"));
        }
        let name = get("name").map(unescape);
        let name =
            name.ok_or_else(|| malformed("a part has no `Content-Disposition` with a `name`"))?;
        let extended = get("filename*");
        let decoded = extended.as_deref().and_then(decode_extended);
        let file_name = decoded.or_else(|| get("filename").or(extended).map(unescape));
        Ok(Self { name, file_name, has_invalid_text, headers })
    }
}

/// A header parameter's name and its unquoted value.
type Parameter<'a> = (&'a [u8], Cow<'a, [u8]>);

/// Parses the parameters of a `Content-Disposition`. If `has_escapes` is `true`, a backslash
/// escapes the next character.
///
/// Returns `None` if the header has a stray quote. Such a quote could hide the `filename`
/// parameter, and an uploaded file would then be mistaken for a text field.
fn parameters(header: &str, has_escapes: bool) -> Option<Vec<Parameter<'_>>> {
    let pieces = split_outside_quotes(header.as_bytes(), b';', has_escapes);
    let params = pieces.filter_map(|piece| split_once(piece, b'=')).map(|(name, value)| {
        let value = match value.trim_ascii() {
            _ if name.contains(&b'"') => return None,
            [b'"', text @ .., b'"'] | text if !has_escapes && !text.contains(&b'"') => text.into(),
            text if !text.contains(&b'"') || has_escapes && is_valid_param_value(text) => {
                unquote(text).collect()
            }
            _ => return None,
        };
        Some((name.trim_ascii(), value))
    });
    params.collect()
}

/// Decodes the percent-escapes for quotes and line breaks in a field name or file name. Browsers
/// and curl escape only those characters, and do not escape `%` itself. So any other `%` is left as
/// it is.
fn unescape(name: Cow<'_, str>) -> String {
    if !name.contains('%') {
        return name.into();
    }
    name.replace("%22", "\"").replace("%0D", "\r").replace("%0A", "\n")
}

/// Decodes a value such as `utf-8''na%C3%AFve.txt` (RFC 8187).
fn decode_extended(value: &str) -> Option<String> {
    let (label, rest) = value.split_once('\'')?;
    let (_language, name) = rest.split_once('\'')?;
    let charset = Encoding::for_label_no_replacement(label.as_bytes())?;
    Some(charset.decode_without_bom_handling(&Cow::from(percent_decode_str(name))).0.into())
}
