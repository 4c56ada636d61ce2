//! From text to pairs, which are only offsets into it.

use std::borrow::Cow;
use std::ops::Range;

use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

use super::error::{Error, Result};
use crate::path::query::{push_decoded, split};

/// A whole query or form, which is known to decode.
pub(super) struct Form<'de> {
    input: &'de str,
    /// The input with each key and value decoded, and padded in front so that it ends where it did.
    decoded: Cow<'de, str>,
    /// Which of the marks are anywhere in the input.
    marks: u8,
}

const ESCAPE: u8 = 1;
const STEP: u8 = 2;

#[inline]
fn marks(raw: &str) -> u8 {
    const OF_BYTE: [u8; 256] = {
        let mut marks = [0; 256];
        (marks[b'%' as usize], marks[b'+' as usize]) = (ESCAPE, ESCAPE);
        (marks[b'[' as usize], marks[b'.' as usize]) = (STEP, STEP);
        marks
    };
    raw.bytes().fold(0, |marks, byte| marks | OF_BYTE[usize::from(byte)])
}

/// Twelve bytes, for at least two of input. Pairs are sorted in place, so that bounds the memory.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    /// Where its latest name begins; once sorted, what it shares with its field or item.
    pub(super) group: u32,
    /// Where the unread part of its key begins.
    pub(super) rest: u32,
    /// Where its key ends, which also gives the order of arrival.
    pub(super) end: u32,
}

pub(super) type Pairs = SmallVec<[Pair; 8]>;

impl Pair {
    /// Whether its key has been read to the end.
    #[inline]
    pub(super) fn is_direct(self) -> bool {
        self.rest == self.end
    }

    /// With all the rest of its key in its name.
    #[inline]
    pub(super) fn ended(self) -> Self {
        Self { rest: self.end, ..self }
    }

    /// Takes this part of the unread key as its name.
    #[inline]
    pub(super) fn name(&mut self, part: Range<usize>) {
        (self.group, self.rest) = (self.rest + part.start as u32, self.rest + part.end as u32);
    }
}

/// A decoded key or value.
#[derive(Clone, Copy)]
pub(super) enum Text<'a, 'de> {
    /// As it was sent, so the type may borrow it.
    Kept(&'de str),
    /// Decoded, so it is gone once the form has been read.
    Passing(&'a str),
    /// The value of a key that has no `=`, as a flag is written.
    Bare,
}

impl<'a, 'de: 'a> Text<'a, 'de> {
    #[inline]
    pub(super) fn get(self) -> &'a str {
        match self {
            Self::Kept(text) => text,
            Self::Passing(text) => text,
            Self::Bare => "",
        }
    }

    #[inline]
    pub(super) fn is_bare(self) -> bool {
        matches!(self, Self::Bare)
    }

    #[inline]
    pub(super) fn is_blank(self) -> bool {
        self.get().bytes().all(|byte| byte.is_ascii_whitespace())
    }

    pub(super) fn part(self, pick: impl FnOnce(&str) -> &str) -> Self {
        match self {
            Self::Kept(text) => Self::Kept(pick(text)),
            Self::Passing(text) => Self::Passing(pick(text)),
            Self::Bare => Self::Kept(""),
        }
    }
}

impl<'de> Form<'de> {
    #[inline]
    pub(super) fn new(input: &'de str) -> Result<Self> {
        if u32::try_from(input.len()).is_err() {
            return Err(Error::new("it is over 4 GiB"));
        }
        let marks = marks(input);
        let decoded = if marks & ESCAPE == 0 { input.into() } else { decode_each(input)?.into() };
        Ok(Self { input, decoded, marks })
    }

    /// An unread key, if it has a bracket or a dot.
    #[inline]
    pub(super) fn key_with_steps(&self, pair: Pair) -> Option<&str> {
        (self.marks != 0).then(|| self.rest(pair)).filter(|key| marks(key) & STEP != 0)
    }

    /// In the order of arrival, with their keys unread.
    #[inline]
    pub(super) fn unread(&self) -> impl Iterator<Item = Pair> {
        split(self.input).map(|(key, _)| {
            let start = self.after_padding(key.clone()).start as u32;
            Pair { group: start, rest: start, end: key.end as u32 }
        })
    }

    /// Fills an empty list with all the pairs, and gives it no more room than they need.
    #[inline]
    pub(super) fn pairs(&self, pairs: &mut Pairs) {
        for pair in self.unread() {
            if pairs.len() == pairs.inline_size() {
                pairs.grow(self.unread().count());
            }
            pairs.push(pair);
        }
    }

    #[inline]
    pub(super) fn rest(&self, pair: Pair) -> &str {
        &self.decoded[pair.rest as usize..pair.end as usize]
    }

    #[inline]
    pub(super) fn name_bytes(&self, pair: Pair) -> &[u8] {
        &self.decoded.as_bytes()[pair.group as usize..pair.rest as usize]
    }

    #[inline(always)]
    pub(super) fn name(&self, pair: Pair) -> Text<'_, 'de> {
        let range = pair.group as usize..pair.rest as usize;
        self.text(range.clone(), range)
    }

    #[inline(always)]
    pub(super) fn value(&self, pair: Pair) -> Text<'_, 'de> {
        let [b'=', after @ ..] = &self.input.as_bytes()[pair.end as usize..] else {
            return Text::Bare;
        };
        let start = pair.end as usize + 1;
        let len = after.iter().position(|&byte| byte == b'&').unwrap_or(after.len());
        self.text(start..start + len, self.after_padding(start..start + len))
    }

    /// Where a whole key or value of the input is once it is decoded.
    #[inline(always)]
    fn after_padding(&self, raw: Range<usize>) -> Range<usize> {
        match self.marks & ESCAPE {
            0 => raw,
            _ => raw.end - decoded_len(&self.input[raw.clone()])..raw.end,
        }
    }

    #[inline(always)]
    fn text(&self, raw: Range<usize>, decoded: Range<usize>) -> Text<'_, 'de> {
        if self.marks & ESCAPE == 0 {
            return Text::Kept(&self.input[raw]);
        }
        match (self.input.get(raw), &self.decoded[decoded]) {
            (Some(raw), text) if raw == text => Text::Kept(raw),
            (_, text) => Text::Passing(text),
        }
    }

    pub(super) fn is_blank(&self, pair: Pair) -> bool {
        pair.is_direct() && self.value(pair).is_blank()
    }
}

#[inline(never)]
fn decoded_len(raw: &str) -> usize {
    percent_decode_str(raw).count()
}

/// Bytes that are not UTF-8 are refused. With U+FFFD in their place they would be lost unnoticed.
fn decode_each(input: &str) -> Result<String> {
    let mut bytes = Vec::with_capacity(input.len());
    for range in split(input).flat_map(<[_; 2]>::from) {
        let raw = &input[range.clone()];
        bytes.resize(range.end - decoded_len(raw), b' ');
        push_decoded(&mut bytes, raw);
    }
    String::from_utf8(bytes).map_err(|_| Error::not_utf_8(input.as_bytes()))
}
