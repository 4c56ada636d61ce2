//! Decodes a query or form once, and splits it into pairs. A pair holds only offsets into the text.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Range;

use memchr::{memchr, memchr_iter, memchr2};
use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

use super::error::{FormError, INVALID_BYTE, Result};
use super::keys::{MAX_KEY_DEPTH, nested_keys};
use crate::matcher::path::query::{
    decode, decode_escapes_in_place, pair_end, replace_plus_signs, split,
};

/// The limit on the number of `key=value` pairs in a form. The same limit applies to the number of
/// nested values and comma-separated items that are deserialized from the form. This bounds memory
/// use: for a tagged or untagged enum, serde copies the input into a buffer, where even a very
/// short value can take a kilobyte.
pub(super) const MAX_PAIRS: usize = 12_000;

/// Holds a whole query or form twice: as the client sent it, and percent-decoded.
pub(super) struct DecodedForm<'de> {
    input: &'de str,
    /// A percent-decoded copy of `input`, in which each key and value ends at the same offset as in
    /// `input`. Where decoding shortens a key or value, spaces are inserted before the `&` or `=`
    /// that precedes it. So `a=%31&b` becomes `a  =1&b`.
    decoded: Cow<'de, str>,
    /// Whether the input has a `%` or a `+`. If not, `decoded` is the same as `input`.
    has_escapes: bool,
    /// Whether `decoded` contains a `[` or a `.`. If it does not, the form has no nested keys such
    /// as `a[b]` or `a.b`.
    has_bracket_or_dot: bool,
    /// Whether a key or a value is not UTF-8 once it is decoded.
    has_invalid_text: bool,
    /// How many nested values and comma-separated items have been deserialized so far.
    pub(super) nested_value_count: Cell<usize>,
    /// Whether the target type might contain a tagged or untagged enum. serde copies the input of
    /// such an enum into a buffer, and calls `next_value_seed` to do so. That method sets this
    /// flag.
    pub(super) may_be_buffered_by_serde: Cell<bool>,
}

/// Counts one more nested value or comma-separated item, and fails if there are over [`MAX_PAIRS`].
#[inline]
pub(super) fn count_nested_value(nested_value_count: &Cell<usize>) -> Result<()> {
    nested_value_count.set(nested_value_count.get() + 1);
    if nested_value_count.get() <= MAX_PAIRS {
        return Ok(());
    }
    Err(FormError::new(format_args!("there are over {MAX_PAIRS} nested or comma-separated values")))
}

/// One `key=value` pair, as offsets into [`DecodedForm::decoded`]. The key is consumed one name at
/// a time as the deserializer enters nested types: for `a[b]=1`, first `a` and then `b`.
///
/// Memory use is proportional to the input. A `Pair` takes twelve bytes and stands for at least two
/// bytes of input, and pairs are sorted in place.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    /// Identifies the field or list item that the pair belongs to. Once the pairs have been
    /// grouped, all pairs of one field or item have the same number here. For a list item, the
    /// number is the item's index. For a field, it is the offset of the field's name in the key of
    /// the field's first pair, counted from the start of the form.
    pub(super) field_or_item_id: u32,
    /// The offset where the part of the key that has not been read yet begins.
    pub(super) key_cursor: u32,
    /// The offset where the key ends. Sorting pairs by this restores the order in which they were
    /// sent.
    pub(super) key_end: u32,
}

pub(super) type Pairs = SmallVec<[Pair; 16]>;

impl Pair {
    /// Returns `true` if the whole key has been read. No nested key such as `[b]` is then left, so
    /// the pair's value belongs directly to the current field or item.
    #[inline]
    pub(super) fn is_key_consumed(self) -> bool {
        self.key_cursor == self.key_end
    }

    /// Returns a copy of the pair whose name extends to the end of its key. For the key `a[b]`, the
    /// name is then `a[b]`, and no nested key is left to read.
    #[inline]
    pub(super) fn consume_whole_key(self) -> Self {
        Self { key_cursor: self.key_end, ..self }
    }

    /// Makes `part` the pair's current name, and marks the key as consumed up to the end of that
    /// name. `part` is a range within the unconsumed key, such as the range of `b` in `[b][c]`.
    #[inline]
    pub(super) fn consume_name(&mut self, part: Range<usize>) {
        (self.field_or_item_id, self.key_cursor) =
            (self.key_cursor + part.start as u32, self.key_cursor + part.end as u32);
    }
}

/// A decoded key or value.
#[derive(Clone, Copy)]
pub(super) enum Text<'a, 'de> {
    /// Text that outlives the deserializer, so the target type may borrow it.
    Borrowed(&'de str),
    /// Text in the decoded copy, which is dropped once the form has been read.
    Transient(&'a str),
    /// The value of a key that has no `=`, as in `?verbose`.
    NoValue,
    /// A key whose bytes are not valid in the form's charset. It matches no field, so a struct
    /// skips it like any other unknown key.
    InvalidName(&'a str),
    /// A value whose bytes are not valid in the form's charset. It causes an error only if a field
    /// reads it.
    InvalidValue,
}

impl<'a, 'de: 'a> Text<'a, 'de> {
    #[inline]
    pub(super) fn as_str(self) -> &'a str {
        match self {
            Self::Borrowed(text) => text,
            Self::Transient(text) | Self::InvalidName(text) => text,
            Self::NoValue => "",
            Self::InvalidValue => "\u{FFFD}",
        }
    }

    /// Returns the text unchanged, or an error if its bytes were not valid in the charset.
    #[inline]
    pub(super) fn require_valid(self) -> Result<Self> {
        let is_invalid = matches!(self, Self::InvalidName(_) | Self::InvalidValue);
        if is_invalid { Err(FormError::invalid_text()) } else { Ok(self) }
    }

    #[inline]
    pub(super) fn has_no_value(self) -> bool {
        matches!(self, Self::NoValue)
    }

    #[inline]
    pub(super) fn is_blank(self) -> bool {
        self.as_str().bytes().all(|byte| byte.is_ascii_whitespace())
    }

    /// Returns the substring that `pick` selects. The substring of a `Borrowed` text is `Borrowed`
    /// too, and the substring of a `Transient` text is `Transient`.
    pub(super) fn substring(self, pick: impl FnOnce(&str) -> &str) -> Self {
        match self {
            Self::Borrowed(text) => Self::Borrowed(pick(text)),
            Self::Transient(text) => Self::Transient(pick(text)),
            Self::NoValue => Self::Borrowed(""),
            Self::InvalidName(_) | Self::InvalidValue => self,
        }
    }
}

impl<'de> DecodedForm<'de> {
    #[inline]
    pub(super) fn new(input: &'de str) -> Result<Self> {
        if u32::try_from(input.len()).is_err() {
            return Err(FormError::new("it is over 4 GiB"));
        }
        if input.len() > 2 * MAX_PAIRS && split(input).nth(MAX_PAIRS).is_some() {
            return Err(FormError::new(format_args!("it has over {MAX_PAIRS} pairs")));
        }
        let has_escapes = memchr2(b'%', b'+', input.as_bytes()).is_some();
        let (decoded, has_invalid_text) =
            match has_escapes.then(|| String::from_utf8(decode_keeping_offsets(input))) {
                None => (Cow::Borrowed(input), false),
                Some(Ok(text)) => (text.into(), false),
                Some(Err(error)) => (replace_invalid_utf8(error.as_bytes()).into(), true),
            };
        let has_bracket_or_dot = memchr2(b'[', b'.', decoded.as_bytes()).is_some();
        let (nested_value_count, may_be_buffered_by_serde) = Default::default();
        Ok(Self {
            input,
            decoded,
            has_escapes,
            has_bracket_or_dot,
            has_invalid_text,
            nested_value_count,
            may_be_buffered_by_serde,
        })
    }

    /// Returns a `DecodedForm` that borrows this form's percent-decoded text. The target type can
    /// then borrow decoded strings, and not only strings that had no escapes. This saves serde from
    /// copying each string when it buffers the input of a tagged or untagged enum.
    #[inline]
    pub(super) fn borrow_decoded(&self) -> DecodedForm<'_> {
        let (nested_value_count, may_be_buffered_by_serde) = Default::default();
        let decoded = Cow::Borrowed(&*self.decoded);
        DecodedForm { decoded, nested_value_count, may_be_buffered_by_serde, ..*self }
    }

    /// Returns the part of the pair's key that has not been read yet, if that part contains a
    /// bracket or a dot. Otherwise returns `None`.
    #[inline]
    pub(super) fn unread_key_if_nested(&self, pair: Pair) -> Option<&str> {
        let key = self.has_bracket_or_dot.then(|| self.unread_key(pair));
        key.filter(|key| key.bytes().any(|byte| matches!(byte, b'[' | b'.')))
    }

    /// Iterates over the `key=value` pairs in the order in which they were sent. Each pair's cursor
    /// is at the start of its key.
    #[inline]
    pub(super) fn iter_pairs(&self) -> impl Iterator<Item = Pair> {
        split(self.input).map(|(key, _)| {
            let start = self.decoded_range(key.clone()).start as u32;
            Pair { field_or_item_id: start, key_cursor: start, key_end: key.end as u32 }
        })
    }

    /// Fills the empty list `pairs` with all the pairs. It allocates at most once.
    #[inline]
    pub(super) fn collect_pairs(&self, pairs: &mut Pairs) {
        for pair in self.iter_pairs() {
            if pairs.len() == pairs.inline_size() {
                // Estimate the number of pairs by counting `&`, which is quick. That count is too
                // high for input such as `&&&`. A real pair takes at least two bytes, so cap the
                // estimate at half the input's length.
                let separators = memchr_iter(b'&', self.input.as_bytes()).count();
                pairs.grow(MAX_PAIRS.min(separators.min(self.input.len() / 2) + 1));
            }
            pairs.push(pair);
        }
    }

    /// The part of the pair's key that has not been consumed.
    #[inline]
    pub(super) fn unread_key(&self, pair: Pair) -> &str {
        &self.decoded[pair.key_cursor as usize..pair.key_end as usize]
    }

    /// Takes the first `len` bytes of the pair's key as its field name. Fails if more than
    /// [`MAX_KEY_DEPTH`] nested keys such as `[a]` follow the name. The deserializer recurses once
    /// for each nested key, so this check prevents a stack overflow.
    pub(super) fn take_top_level_name(&self, pair: &mut Pair, len: usize) -> Result<()> {
        let (name, rest) = self.unread_key(*pair).split_at(len);
        if nested_keys(rest).nth(MAX_KEY_DEPTH).is_some() {
            return Err(FormError::new(format_args!(
                "it is nested more than {MAX_KEY_DEPTH} deep"
            ))
            .in_field(name));
        }
        pair.consume_name(0..len);
        Ok(())
    }

    #[inline]
    pub(super) fn name_bytes(&self, pair: Pair) -> &[u8] {
        &self.decoded.as_bytes()[pair.field_or_item_id as usize..pair.key_cursor as usize]
    }

    /// Returns the name that was most recently read from the pair's key. For `a[b]`, that is first
    /// `a`, and then `b` inside the nested value.
    #[inline(always)]
    pub(super) fn name(&self, pair: Pair) -> Text<'_, 'de> {
        let range = pair.field_or_item_id as usize..pair.key_cursor as usize;
        let name = self.text(range.clone(), range);
        let is_invalid = self.has_invalid_text && name.as_str().contains(INVALID_BYTE);
        if is_invalid { Text::InvalidName(name.as_str()) } else { name }
    }

    #[inline(always)]
    pub(super) fn value(&self, pair: Pair) -> Text<'_, 'de> {
        let key_end = pair.key_end as usize;
        if self.input.as_bytes().get(key_end) != Some(&b'=') {
            return Text::NoValue;
        }
        let raw = key_end + 1..pair_end(self.input, key_end);
        if self.has_invalid_text && decode(&self.input[raw.clone()]).is_none() {
            return Text::InvalidValue;
        }
        self.text(raw.clone(), self.decoded_range(raw))
    }

    /// Converts `raw`, the range of a whole key or value in `input`, to its range in `decoded`. The
    /// start moves right by the number of bytes that percent-decoding removed.
    #[inline(always)]
    fn decoded_range(&self, raw: Range<usize>) -> Range<usize> {
        if !self.has_escapes {
            return raw;
        }
        let padding = match raw.start.checked_sub(1) {
            Some(at) => {
                self.decoded.as_bytes()[at..].iter().take_while(|&&byte| byte == b' ').count()
            }
            // Where decoding shortens a key, spaces are inserted before the preceding `&`. The
            // first key has no `&` to show where those spaces end, so compute their number from the
            // key's decoded length.
            None => raw.end - percent_decode_str(&self.input[..raw.end]).count(),
        };
        raw.start + padding..raw.end
    }

    /// Returns the text at the range `decoded` of the percent-decoded copy. `raw` is the
    /// corresponding range of the original input. If decoding did not change the text, this returns
    /// the slice of the original input, because the target type can borrow from that.
    #[inline(always)]
    fn text(&self, raw: Range<usize>, decoded: Range<usize>) -> Text<'_, 'de> {
        match &self.decoded {
            Cow::Borrowed(text) => Text::Borrowed(&text[decoded]),
            Cow::Owned(text) => match self.input.get(raw) {
                Some(raw) if *raw == text[decoded.clone()] => Text::Borrowed(raw),
                _ => Text::Transient(&text[decoded]),
            },
        }
    }

    /// Whether the pair's key is fully consumed, and its value is empty or only whitespace.
    pub(super) fn is_blank(&self, pair: Pair) -> bool {
        pair.is_key_consumed() && self.value(pair).is_blank()
    }
}

/// Percent-decodes each key and value of `input`, and pads with spaces so that each still ends at
/// its original offset. The result becomes [`DecodedForm::decoded`].
fn decode_keeping_offsets(input: &str) -> Vec<u8> {
    let mut bytes = replace_plus_signs(input.as_bytes());
    let next_escape = |start| Some(start + memchr(b'%', &input.as_bytes()[start..])?);
    let mut escape = next_escape(0);
    for (key, value) in split(input) {
        // Each range includes the `&` or `=` before the key or value. The padding then goes before
        // that separator, where it cannot be mistaken for decoded spaces.
        for range in [key.start.saturating_sub(1)..key.end, key.end..value.end] {
            let Some(at) = escape else { return bytes };
            if at < range.end {
                escape = next_escape(range.end);
                let piece = &mut bytes[range];
                let len = decode_escapes_in_place(piece);
                let padding = piece.len() - len;
                piece.copy_within(..len, padding);
                piece[..padding].fill(b' ');
            }
        }
    }
    bytes
}

/// Replaces each byte that is not UTF-8 with one byte, so that no offset changes.
#[cold]
fn replace_invalid_utf8(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| INVALID_BYTE));
    }
    text
}
