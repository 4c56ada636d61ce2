//! Splits and decodes the `key=value` pairs of a query or a form. Both query conditions and extractors use this.

use std::borrow::Cow;
use std::ops::Range;

use memchr::memchr;

use super::decode_escape;

/// Returns the byte ranges of each pair's key and value in `input`. Empty pairs are skipped.
#[inline]
pub(crate) fn split(input: &str) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    PairRanges { input, at: 0 }
}

/// The iterator that [`split`] returns.
struct PairRanges<'a> {
    input: &'a str,
    /// The offset at which the search for the next pair begins.
    at: usize,
}

impl Iterator for PairRanges<'_> {
    type Item = (Range<usize>, Range<usize>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let bytes = self.input.as_bytes();
        let start = self.at + bytes[self.at..].iter().position(|&byte| byte != b'&')?;
        let key_len = bytes[start..].iter().position(|&byte| byte == b'&' || byte == b'=');
        let key_end = key_len.map_or(bytes.len(), |len| start + len);
        self.at = pair_end(self.input, key_end);
        Some((start..key_end, self.at.min(key_end + 1)..self.at))
    }
}

/// Returns the offset at which a `key=value` pair ends, given the offset `key_end` at which its key ends. The pair ends
/// at the next `&`, or else at the end of `input`.
#[inline(always)]
pub(crate) fn pair_end(input: &str, key_end: usize) -> usize {
    // Check the first bytes in a plain loop, which is faster than calling `memchr` when the value is short.
    const SHORT_LEN: usize = 12;
    for (len, &byte) in input.as_bytes()[key_end..].iter().enumerate() {
        if byte == b'&' {
            return key_end + len;
        }
        if len == SHORT_LEN {
            let rest = &input.as_bytes()[key_end..];
            return memchr(b'&', rest).map_or(input.len(), |len| key_end + len);
        }
    }
    input.len()
}

/// Copies `raw` with a space in place of each `+`.
pub(crate) fn replace_plus_signs(raw: &[u8]) -> Vec<u8> {
    raw.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect()
}

/// Decodes the percent-escapes in `bytes`. The result is at the start of `bytes`, and its length is returned.
pub(crate) fn decode_escapes_in_place(bytes: &mut [u8]) -> usize {
    let (mut read, mut len) = (0, 0);
    while let [first, rest @ ..] = &bytes[read..] {
        let (byte, rest) = if *first == b'%' { decode_escape(rest) } else { (*first, rest) };
        read = bytes.len() - rest.len();
        bytes[len] = byte;
        len += 1;
    }
    len
}

/// Decodes the percent-escapes and `+` signs of a key or value.
pub(crate) fn decode_bytes(raw: &[u8]) -> Vec<u8> {
    let mut bytes = replace_plus_signs(raw);
    let len = decode_escapes_in_place(&mut bytes);
    bytes.truncate(len);
    bytes
}

/// Like [`decode_bytes`], but returns `None` if the result is not UTF-8.
pub(crate) fn decode(raw: &str) -> Option<Cow<'_, str>> {
    if !raw.bytes().any(|byte| matches!(byte, b'%' | b'+')) {
        return Some(raw.into());
    }
    let bytes = decode_bytes(raw.as_bytes());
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

/// Returns each pair in `query` whose decoded key equals `key`. The pairs are returned as `key=value` text that is
/// still percent-encoded.
pub(crate) fn pairs_with_key<'a>(query: &'a str, key: &str) -> impl Iterator<Item = &'a str> {
    split(query)
        .filter(move |(name, _)| decodes_to(&query[name.clone()], key))
        .map(|(name, value)| &query[name.start..value.end])
}

/// Returns `true` if `query` has a pair with the key `key`. If `value` is `Some`, the first such pair must also have
/// that value.
pub(crate) fn has_query_param(query: &str, key: &str, value: Option<&str>) -> bool {
    let sent = pairs_with_key(query, key)
        .next()
        .map(|decoded| decoded.split_once('=').map_or("", |decoded| decoded.1));
    sent.is_some_and(|sent| value.is_none_or(|decoded| decodes_to(sent, decoded)))
}
