//! Queries and forms, which share one encoding.

use std::borrow::Cow;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};
use serde::Deserialize;

use super::Rejection;
use super::read::MediaType;

pub(super) const MEDIA_TYPE: &str = "application/x-www-form-urlencoded";

pub(super) fn from_query<'a, T: Deserialize<'a>>(query: &'a str) -> Result<T, Rejection> {
    parse(query.as_bytes(), "query")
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
    if media_type.is_latin_1() && percent_decode(body).decode_utf8().is_err() {
        return parse(&latin_1_to_utf_8(body), "form");
    }
    parse(body, "form")
}

fn latin_1_to_utf_8(form: &[u8]) -> Vec<u8> {
    let is_syntax = |byte: &u8| b"&=+".contains(byte);
    let mut recoded = Vec::new();
    for piece in form.split_inclusive(is_syntax) {
        let (text, syntax) =
            piece.split_at(piece.len() - usize::from(piece.last().is_some_and(is_syntax)));
        let text: String = percent_decode(text).map(char::from).collect();
        recoded.extend(utf8_percent_encode(&text, NON_ALPHANUMERIC).flat_map(str::bytes));
        recoded.extend(syntax);
    }
    recoded
}

fn parse<'a, T: Deserialize<'a>>(input: &'a [u8], what: &str) -> Result<T, Rejection> {
    // The decoder would put U+FFFD in their place, and the bytes would be lost unnoticed.
    let mut pairs = input.split(|&byte| byte == b'&');
    if let Some(pair) = pairs.find(|pair| percent_decode(pair).decode_utf8().is_err()) {
        let name = pair.split(|&byte| byte == b'=').next().unwrap_or_default();
        let name: Cow<'_, str> = percent_decode(name).decode_utf8_lossy();
        return Err(Rejection::of(
            super::RejectionKind::Query,
            format_args!("bad {what} field `{name}`: it is not UTF-8"),
        ));
    }
    serde_path_to_error::deserialize(serde_html_form::Deserializer::from_bytes(input))
        .map_err(|error| bad_field(what, &error))
}

pub(super) fn bad_field<E: std::fmt::Display>(
    what: &str,
    error: &serde_path_to_error::Error<E>,
) -> Rejection {
    let (field, cause) = (error.path().to_string(), error.inner());
    match field.as_str() {
        "." | "?" => {
            Rejection::of(super::RejectionKind::Query, format_args!("bad {what}: {cause}"))
        }
        _ => Rejection::of(
            super::RejectionKind::Query,
            format_args!("bad {what} field `{field}`: {cause}"),
        ),
    }
}
