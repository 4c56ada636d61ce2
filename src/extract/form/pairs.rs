//! From text to pairs, which are only offsets into it.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Range;

use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

use super::error::{About, Error, INVALID_BYTE, Result};
use super::keys::{MOST_STEPS, steps};
use crate::matcher::path::query::{decode, pair_end, push_decoded, split};

/// The most pairs that a form may have, and the most nested values and comma-separated items that it
/// may make. Each can cost a kilobyte in the types that serde buffers, however short its text is.
pub(super) const MAX_PAIRS: usize = 12_000;

/// A whole query or form.
pub(super) struct Form<'de> {
    input: &'de str,
    /// The input with each key and value decoded. Each ends at the same offset as in `input`: where
    /// decoding shortens one, spaces are put before the `&` or `=` that precedes it. So `a=%31&b`
    /// becomes `a  =1&b`.
    decoded: Cow<'de, str>,
    /// Which of the marks are anywhere in the input.
    marks: u8,
    /// How many nested values and comma-separated items the current reading has made.
    pub(super) parts: Cell<usize>,
    /// Whether a value was read by a seed, which is how serde buffers one.
    pub(super) may_be_buffered: Cell<bool>,
}

/// Counts one more nested value or comma-separated item.
#[inline]
pub(super) fn count_part(parts: &Cell<usize>) -> Result<()> {
    parts.set(parts.get() + 1);
    if parts.get() <= MAX_PAIRS {
        return Ok(());
    }
    Err(Error::new(format_args!("there are over {MAX_PAIRS} nested or comma-separated values")))
}

const ESCAPE: u8 = 1;
const STEP: u8 = 2;
const INVALID: u8 = 4;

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
    pub(super) fn take_name(&mut self, part: Range<usize>) {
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
    /// A name that is not valid text. A struct skips it, as it does any name that is not a field's.
    InvalidName(&'a str),
    /// A value that is not valid text, which is an error only if a field takes it.
    InvalidValue,
}

impl<'a, 'de: 'a> Text<'a, 'de> {
    #[inline]
    pub(super) fn get(self) -> &'a str {
        match self {
            Self::Kept(text) => text,
            Self::Passing(text) | Self::InvalidName(text) => text,
            Self::Bare => "",
            Self::InvalidValue => "\u{FFFD}",
        }
    }

    #[inline]
    pub(super) fn valid(self) -> Result<Self> {
        let is_invalid = matches!(self, Self::InvalidName(_) | Self::InvalidValue);
        if is_invalid { Err(Error::of(About::InvalidText)) } else { Ok(self) }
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
            Self::InvalidName(_) | Self::InvalidValue => self,
        }
    }
}

impl<'de> Form<'de> {
    #[inline]
    pub(super) fn new(input: &'de str) -> Result<Self> {
        if u32::try_from(input.len()).is_err() {
            return Err(Error::new("it is over 4 GiB"));
        }
        if input.len() > 2 * MAX_PAIRS && split(input).nth(MAX_PAIRS).is_some() {
            return Err(Error::new(format_args!("it has over {MAX_PAIRS} pairs")));
        }
        let mut marks = marks(input);
        let decoded = match marks & ESCAPE {
            0 => input.into(),
            _ => Cow::Owned(String::from_utf8(decode_each(input)).unwrap_or_else(|error| {
                marks |= INVALID;
                mask_invalid(error.as_bytes())
            })),
        };
        Ok(Self { input, decoded, marks, parts: 0.into(), may_be_buffered: false.into() })
    }

    /// The same form, from which a type may also borrow decoded text. serde then buffers no copy of it.
    #[inline]
    pub(super) fn lend(&self) -> Form<'_> {
        let (parts, may_be_buffered) = Default::default();
        Form { decoded: Cow::Borrowed(&self.decoded), parts, may_be_buffered, ..*self }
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
                pairs.grow(split(self.input).count());
            }
            pairs.push(pair);
        }
    }

    #[inline]
    pub(super) fn rest(&self, pair: Pair) -> &str {
        &self.decoded[pair.rest as usize..pair.end as usize]
    }

    /// Takes the first `len` bytes of a whole key as the pair's name. Fails if too many steps follow:
    /// each level of a value takes a step, so this check bounds the recursion.
    pub(super) fn take_top_level_name(&self, pair: &mut Pair, len: usize) -> Result<()> {
        let (name, rest) = self.rest(*pair).split_at(len);
        if steps(rest).nth(MOST_STEPS).is_some() {
            return Err(
                Error::new(format_args!("it is nested more than {MOST_STEPS} deep")).in_field(name)
            );
        }
        pair.take_name(0..len);
        Ok(())
    }

    #[inline]
    pub(super) fn name_bytes(&self, pair: Pair) -> &[u8] {
        &self.decoded.as_bytes()[pair.group as usize..pair.rest as usize]
    }

    #[inline(always)]
    pub(super) fn name(&self, pair: Pair) -> Text<'_, 'de> {
        let range = pair.group as usize..pair.rest as usize;
        let name = self.text(range.clone(), range);
        let is_invalid = self.marks & INVALID != 0 && name.get().contains(INVALID_BYTE);
        if is_invalid { Text::InvalidName(name.get()) } else { name }
    }

    #[inline(always)]
    pub(super) fn value(&self, pair: Pair) -> Text<'_, 'de> {
        let key_end = pair.end as usize;
        if self.input.as_bytes().get(key_end) != Some(&b'=') {
            return Text::Bare;
        }
        let raw = key_end + 1..pair_end(self.input, key_end);
        if self.marks & INVALID != 0 && decode(&self.input[raw.clone()]).is_none() {
            return Text::InvalidValue;
        }
        self.text(raw.clone(), self.after_padding(raw))
    }

    /// The range in `decoded` of the whole key or value that `raw` is the range of in `input`.
    #[inline(always)]
    fn after_padding(&self, raw: Range<usize>) -> Range<usize> {
        if self.marks & ESCAPE == 0 {
            return raw;
        }
        let padding = match raw.start.checked_sub(1) {
            Some(at) => {
                self.decoded.as_bytes()[at..].iter().take_while(|&&byte| byte == b' ').count()
            }
            // No separator marks the start of the first key.
            None => raw.end - percent_decode_str(&self.input[..raw.end]).count(),
        };
        raw.start + padding..raw.end
    }

    #[inline(always)]
    fn text(&self, raw: Range<usize>, decoded: Range<usize>) -> Text<'_, 'de> {
        if self.marks & ESCAPE == 0 {
            return Text::Kept(&self.input[raw]);
        }
        match (self.input.get(raw), &self.decoded) {
            (Some(raw), text) if *raw == text[decoded.clone()] => Text::Kept(raw),
            (_, Cow::Borrowed(text)) => Text::Kept(&text[decoded]),
            (_, Cow::Owned(text)) => Text::Passing(&text[decoded]),
        }
    }

    pub(super) fn is_blank(&self, pair: Pair) -> bool {
        pair.is_direct() && self.value(pair).is_blank()
    }
}

/// Returns the bytes of [`Form::decoded`].
fn decode_each(input: &str) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(input.len());
    for (key, value) in split(input) {
        // Each range takes in the separator before it, which decoding leaves as it is.
        for range in [key.start.saturating_sub(1)..key.end, key.end..value.end] {
            bytes.resize(range.start, b' ');
            push_decoded(&mut bytes, &input.as_bytes()[range.clone()]);
            let padding = range.end - bytes.len();
            bytes.resize(range.end, b' ');
            bytes[range].rotate_right(padding);
        }
    }
    bytes
}

/// Replaces each byte that is not UTF-8 with one byte, so that no offset changes.
#[cold]
fn mask_invalid(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| INVALID_BYTE));
    }
    text
}
