//! The pairs of a query or a form, for those who route by one and those who read it.

use std::borrow::Cow;
use std::ops::Range;

use percent_encoding::percent_decode_str;

/// Where each pair's key is, and its value.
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
        let key = skip(|&it| it == b'&')..skip(|&it| it != b'&' && it != b'=');
        let end = skip(|&it| it != b'&');
        (key.start < end).then(|| (key.clone(), end.min(key.end + 1)..end))
    })
}

pub(crate) fn push_decoded(bytes: &mut Vec<u8>, raw: &str) {
    for (index, word) in raw.split('+').enumerate() {
        bytes.extend((index > 0).then_some(b' ').into_iter().chain(percent_decode_str(word)));
    }
}

/// `None` if it is not UTF-8.
pub(crate) fn decode(raw: &str) -> Option<Cow<'_, str>> {
    if !raw.bytes().any(|byte| matches!(byte, b'%' | b'+')) {
        return Some(raw.into());
    }
    let mut bytes = Vec::with_capacity(raw.len());
    push_decoded(&mut bytes, raw);
    // A `%` that starts no escape changes nothing, and the text can still be borrowed.
    if bytes == raw.as_bytes() {
        Some(raw.into())
    } else {
        String::from_utf8(bytes).ok().map(Cow::Owned)
    }
}

fn decodes_to(raw: &str, text: &str) -> bool {
    decode(raw).is_some_and(|it| it == text)
}

/// The pairs with this key, as they are written.
pub(crate) fn pairs_of<'a>(query: &'a str, key: &str) -> impl Iterator<Item = &'a str> {
    split(query)
        .filter(move |it| decodes_to(&query[it.0.clone()], key))
        .map(|it| &query[it.0.start..it.1.end])
}

/// Whether it has this key, and the first pair with it has any `value` that is given.
pub(crate) fn has(query: &str, key: &str, value: Option<&str>) -> bool {
    let sent = pairs_of(query, key).next().map(|it| it.split_once('=').map_or("", |it| it.1));
    sent.is_some_and(|sent| value.is_none_or(|it| decodes_to(sent, it)))
}
