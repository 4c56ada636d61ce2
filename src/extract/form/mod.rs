//! Queries and forms, which share one encoding.
//!
//! The type leads. Where it asks for a struct, a map or a list, the pairs at that place are sorted
//! by the next step of their keys, and each run goes to one field or item. Nothing is kept from one
//! field to the next. Where a text could be read in two ways, the type is asked what it is.

mod blank;
mod error;
mod fields;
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
use self::pairs::Form;
use super::{media, text};
use crate::message::{Rejection, RejectionKind};

/// It comes from a file that the text was kept in, and would hide the first key.
const BYTE_ORDER_MARK: &str = "\u{FEFF}";

#[inline]
pub(super) fn from_query<'a, T: Deserialize<'a>>(query: &'a str) -> Result<T, Rejection> {
    let query = query.strip_prefix(BYTE_ORDER_MARK).unwrap_or(query);
    let value = Form::new(query).and_then(|form| root::read(&form));
    value.map_err(|error| error.into_rejection(RejectionKind::Query, query, "UTF-8"))
}

/// Fails unless the body is an urlencoded form in a known charset.
pub(super) fn charset(headers: &HeaderMap) -> Result<&'static Encoding, Rejection> {
    media::require(headers, "application/x-www-form-urlencoded", |_| false)?;
    text::charset(headers, UTF_8)
}

pub(super) fn from_body<T>(body: &[u8], charset: &'static Encoding) -> Result<T, Rejection>
where
    T: serde::de::DeserializeOwned,
{
    // A form that a browser sends from a page in UTF-16 is in UTF-8, which is its "output encoding".
    let charset = Encoding::for_bom(body).map_or(charset, |(marked, _)| marked).output_encoding();
    root::read_text(&recode::to_utf_8(trim(body), charset)?, charset.name())
}

/// Why no query or form can be read into `T`, if that can be known without a request.
pub(crate) fn unreadable<T: serde::de::DeserializeOwned>() -> Option<&'static str> {
    probe::has_flatten::<T>().then_some(FLATTEN_CAUSE)
}

/// Without what a file puts around the text. A line break in a value would be escaped.
fn trim(body: &[u8]) -> &[u8] {
    let body = body.strip_prefix(BYTE_ORDER_MARK.as_bytes()).unwrap_or(body).trim_ascii_start();
    let end =
        (body.trim_ascii_end().len()..body.len()).find(|&at| matches!(body[at], b'\r' | b'\n'));
    &body[..end.unwrap_or(body.len())]
}
