//! Deserializes queries and urlencoded forms, which share one encoding.
//!
//! The target type decides how the `key=value` pairs are read. When the type asks for a struct, a
//! map or a list, the pairs for that value are grouped by the next part of their keys, such as
//! `[a]`, `.a` or `[0]`. Each group becomes one field or item, and is read independently of the
//! others. Some values can be read in two ways: `1,2` could be one string or two numbers. For
//! those, `type_kind.rs` finds out which the type expects.
//!
//! Begin with `keys.rs` and `pairs.rs` for the syntax, and then read `root.rs` and
//! `value_deserializer.rs`.

mod blank;
mod error;
mod fields;
pub(crate) mod from_headers;
#[cfg(feature = "multipart")]
pub(super) mod from_multipart;
mod items;
mod key_splitter;
mod keys;
mod pairs;
mod probe;
mod recode;
mod root;
mod type_kind;
mod value;
mod value_deserializer;

use encoding_rs::{Encoding, UTF_8};
use http::HeaderMap;
use serde::Deserialize;

use self::error::FLATTEN_CAUSE;
use self::pairs::DecodedForm;
use super::{media, text};
use crate::message::{Rejection, RejectionKind};

/// Text that was saved in a file may begin with this mark, which would otherwise become part of the
/// first key.
const BYTE_ORDER_MARK: &str = "\u{FEFF}";

/// Deserializes a query, which is given without its `?`.
#[inline]
pub(super) fn from_query<'a, T: Deserialize<'a>>(query: &'a str) -> Result<T, Rejection> {
    let query = query.strip_prefix(BYTE_ORDER_MARK).unwrap_or(query);
    let value = DecodedForm::new(query).and_then(|form| root::read(&form));
    value.map_err(|error| error.into_rejection(RejectionKind::Query, query, "UTF-8"))
}

/// Returns the charset of an urlencoded form. Fails with a 415 for another media type or an unknown
/// charset.
pub(super) fn require_urlencoded(headers: &HeaderMap) -> Result<&'static Encoding, Rejection> {
    media::require_content_type(headers, "application/x-www-form-urlencoded", |_| false)?;
    text::charset(headers, UTF_8)
}

/// Deserializes an urlencoded body that was declared to be in `charset`.
pub(super) fn from_body<T>(body: &[u8], charset: &'static Encoding) -> Result<T, Rejection>
where
    T: serde::de::DeserializeOwned,
{
    // A byte-order mark overrides the declared charset. If the charset is UTF-16, `output_encoding`
    // replaces it with UTF-8, because a browser sends its forms in UTF-8 even when the page is in
    // UTF-16.
    let charset = Encoding::for_bom(body).map_or(charset, |(marked, _)| marked).output_encoding();
    root::read_text(&recode::to_utf_8(trim(body), charset)?, charset.name())
}

/// Returns an error message if `T` cannot be deserialized from a query or form, so that
/// `Router::new` can report it. That is the case only if `T` has a `#[serde(flatten)]` field.
pub(crate) fn unreadable_form_cause<T: serde::de::DeserializeOwned>() -> Option<&'static str> {
    probe::has_flatten::<T>().then_some(FLATTEN_CAUSE)
}

/// Removes a byte-order mark, leading whitespace and trailing line breaks from `body`. A body often
/// has these when a client sends the contents of a file. A line break that belongs to a value is
/// percent-encoded, so no data is lost.
fn trim(body: &[u8]) -> &[u8] {
    let body = body.strip_prefix(BYTE_ORDER_MARK.as_bytes()).unwrap_or(body).trim_ascii_start();
    let end =
        (body.trim_ascii_end().len()..body.len()).find(|&at| matches!(body[at], b'\r' | b'\n'));
    &body[..end.unwrap_or(body.len())]
}
