//! Queries and forms, which share one encoding.
//!
//! The text is split and decoded once. The target type then leads: a key is taken apart only if it
//! names no field as it is, and a value is read loosely only if its type refused it as it is.

mod error;
mod flatten;
mod group;
mod pairs;
mod parse;
mod root;
mod scalar;
mod value;

use percent_encoding::{
    CONTROLS, NON_ALPHANUMERIC, percent_decode, percent_encode, utf8_percent_encode,
};
use serde::Deserialize;

use super::media::MediaType;
use crate::message::{Rejection, RejectionKind};

pub(super) const MEDIA_TYPE: &str = "application/x-www-form-urlencoded";

#[inline]
pub(super) fn from_query<'a, T: Deserialize<'a>>(query: &'a str) -> Result<T, Rejection> {
    parse::parse(query).map_err(|error| error.into_rejection(RejectionKind::Query, "query"))
}

pub(super) fn from_body<T>(body: &[u8], media_type: &MediaType) -> Result<T, Rejection>
where
    T: serde::de::DeserializeOwned,
{
    // Both come from a form that was saved as a file; a real line break would be escaped.
    let mut body = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(body);
    while let [rest @ .., b'\r' | b'\n'] = body {
        body = rest;
    }
    let text = match str::from_utf8(body) {
        _ if media_type.is_latin_1() && percent_decode(body).decode_utf8().is_err() => {
            latin_1_to_utf_8(body).into()
        }
        Ok(text) => text.into(),
        // Escaped, so that the error can name the field.
        Err(_) => std::borrow::Cow::from(percent_encode(body, CONTROLS)),
    };
    parse::parse(&text).map_err(|error| error.into_rejection(RejectionKind::Form, "form"))
}

fn latin_1_to_utf_8(form: &[u8]) -> String {
    let is_syntax = |byte: &u8| b"&=+".contains(byte);
    let mut recoded = String::new();
    for piece in form.split_inclusive(is_syntax) {
        let (text, syntax) =
            piece.split_at(piece.len() - usize::from(piece.last().is_some_and(is_syntax)));
        let text: String = percent_decode(text).map(char::from).collect();
        recoded.extend(utf8_percent_encode(&text, NON_ALPHANUMERIC));
        recoded.extend(syntax.iter().copied().map(char::from));
    }
    recoded
}
