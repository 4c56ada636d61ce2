//! Splits and decodes the `key=value` pairs of a query or a form. Both query conditions and extractors use this.

use std::borrow::Cow;
use std::ops::Range;

use memchr::memchr;

use super::decode_escape;

/// Returns the byte ranges of each pair's key and value in `input`. Empty pairs are skipped.
#[inline]
pub(crate) fn split(input: &str) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    let (bytes, mut at) = (input.as_bytes(), 0);
    std::iter::from_fn(move || {
        let mut skip = |goes_on: fn(&u8) -> bool| {
            while bytes.get(at).is_some_and(goes_on) {
                at += 1;
            }
            at
        };
        let key = skip(|&byte| byte == b'&')..skip(|&byte| byte != b'&' && byte != b'=');
        at = pair_end(input, key.end);
        (key.start < at).then(|| (key.clone(), at.min(key.end + 1)..at))
    })
}

/// Returns the offset of the `&` or the end of `input` that follows the key which ends at `key_end`.
#[inline]
pub(crate) fn pair_end(input: &str, key_end: usize) -> usize {
    memchr(b'&', &input.as_bytes()[key_end..]).map_or(input.len(), |len| key_end + len)
}

/// Appends a key or a value to `bytes`, with its percent-escapes and `+` signs decoded.
pub(crate) fn push_decoded(bytes: &mut Vec<u8>, mut raw: &[u8]) {
    while let [first, rest @ ..] = raw {
        let (byte, rest) = match first {
            b'%' => decode_escape(rest),
            _ => (if *first == b'+' { b' ' } else { *first }, rest),
        };
        bytes.push(byte);
        raw = rest;
    }
}

/// Decodes the percent-escapes and `+` signs of a key or value. Returns `None` if the result is not UTF-8.
pub(crate) fn decode(raw: &str) -> Option<Cow<'_, str>> {
    if !raw.bytes().any(|byte| matches!(byte, b'%' | b'+')) {
        return Some(raw.into());
    }
    let mut bytes = Vec::with_capacity(raw.len());
    push_decoded(&mut bytes, raw.as_bytes());
    // If decoding changed nothing, as for the stray `%` in `100%`, return the original text.
    if bytes == raw.as_bytes() {
        Some(raw.into())
    } else {
        String::from_utf8(bytes).ok().map(Cow::Owned)
    }
}

fn decodes_to(raw: &str, text: &str) -> bool {
    decode(raw).is_some_and(|decoded| decoded == text)
}

/// Returns each `key=value` pair of `query` that has this key, without decoding it.
pub(crate) fn pairs_of<'a>(query: &'a str, key: &str) -> impl Iterator<Item = &'a str> {
    split(query)
        .filter(move |(name, _)| decodes_to(&query[name.clone()], key))
        .map(|(name, value)| &query[name.start..value.end])
}

/// Returns `true` if `query` has `key` and, when `value` is given, the first pair with that key has that value.
pub(crate) fn has(query: &str, key: &str, value: Option<&str>) -> bool {
    let sent = pairs_of(query, key)
        .next()
        .map(|decoded| decoded.split_once('=').map_or("", |decoded| decoded.1));
    sent.is_some_and(|sent| value.is_none_or(|decoded| decodes_to(sent, decoded)))
}
