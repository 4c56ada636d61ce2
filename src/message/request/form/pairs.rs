//! From text to decoded pairs.

use std::borrow::Cow;
use std::ops::Range;

use smallvec::SmallVec;

use super::error::Error;

pub(super) struct Pair<'de> {
    pub(super) key: Cow<'de, str>,
    pub(super) value: Cow<'de, str>,
    /// Written with no `=`, as a flag is.
    pub(super) is_bare: bool,
}

pub(super) type Pairs<'de> = SmallVec<[Pair<'de>; 8]>;

/// A piece of a key or value, which the target may borrow if it needed no decoding.
#[derive(Clone, Copy)]
pub(super) enum Text<'a, 'de> {
    Input(&'de str),
    Decoded(&'a str),
}

impl<'a, 'de: 'a> Text<'a, 'de> {
    #[inline]
    pub(super) fn of(text: &'a Cow<'de, str>) -> Self {
        match text {
            Cow::Borrowed(text) => Self::Input(text),
            Cow::Owned(text) => Self::Decoded(text),
        }
    }

    #[inline]
    pub(super) fn as_str(self) -> &'a str {
        match self {
            Self::Input(text) => text,
            Self::Decoded(text) => text,
        }
    }

    #[inline]
    pub(super) fn part(self, range: Range<usize>) -> Self {
        match self {
            Self::Input(text) => Self::Input(&text[range]),
            Self::Decoded(text) => Self::Decoded(&text[range]),
        }
    }
}

pub(super) fn split<'de>(input: &'de str, pairs: &mut Pairs<'de>) -> Result<(), Error> {
    let (bytes, mut start) = (input.as_bytes(), 0);
    while start < bytes.len() {
        let (mut end, mut equals, mut is_escaped) = (start, None, false);
        while let Some(&byte) = bytes.get(end).filter(|&&byte| byte != b'&') {
            match byte {
                b'=' if equals.is_none() => equals = Some(end),
                b'%' | b'+' => is_escaped = true,
                _ => {}
            }
            end += 1;
        }
        if end > start {
            let key = &input[start..equals.unwrap_or(end)];
            let value = equals.map_or("", |equals| &input[equals + 1..end]);
            let (key, value) =
                if is_escaped { decode_both(key, value)? } else { (key.into(), value.into()) };
            pairs.push(Pair { key, value, is_bare: equals.is_none() });
        }
        start = end + 1;
    }
    Ok(())
}

/// Bytes that are not UTF-8 are refused. With U+FFFD in their place they would be lost unnoticed.
fn decode_both<'de>(
    key: &'de str,
    value: &'de str,
) -> Result<(Cow<'de, str>, Cow<'de, str>), Error> {
    decode(key).zip(decode(value)).ok_or_else(|| {
        let name = percent_encoding::percent_decode_str(key).decode_utf8_lossy();
        Error::new("it is not UTF-8").in_field(&name)
    })
}

fn decode(raw: &str) -> Option<Cow<'_, str>> {
    let (bytes, mut at) = (raw.as_bytes(), 0);
    if !bytes.iter().any(|byte| matches!(byte, b'%' | b'+')) {
        return Some(raw.into());
    }
    let digit = |at: usize| char::from(*bytes.get(at)?).to_digit(16);
    let mut decoded = Vec::with_capacity(bytes.len());
    while let Some(&byte) = bytes.get(at) {
        let escape = (byte == b'%').then(|| Some(digit(at + 1)? * 16 + digit(at + 2)?)).flatten();
        decoded.push(escape.map_or(if byte == b'+' { b' ' } else { byte }, |it| it as u8));
        at += if escape.is_some() { 3 } else { 1 };
    }
    // A `%` that starts no escape changes nothing, and the text can still be borrowed.
    if decoded == bytes {
        Some(raw.into())
    } else {
        String::from_utf8(decoded).ok().map(Cow::Owned)
    }
}
