//! Paths in the form that the trie reads.
//!
//! Decoding must not turn `%2F` into a separator, so a decoded path is kept twice, at the same
//! offsets: as *text*, which captures are cut from, and as a *key*, in which a decoded `/` or `%`
//! is replaced by a byte that UTF-8 never uses. Patterns store their literals as keys.

mod marks;
pub(crate) mod query;
pub(crate) mod windows;

use std::num::NonZeroU64;

use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

pub(crate) use marks::padded;
use marks::{Marks, WINDOW};

const SLASH: u8 = 0xFF;
const PERCENT: u8 = 0xFD;
const NEITHER: u8 = 0xFE;

/// Captures are `u16` offsets. `http` allows no longer a URI than this.
pub(crate) const MAX_PATH_LEN: usize = u16::MAX as usize - 1;

/// A window that begins with the last byte of the one before sees every pair of bytes.
const OVERLAPPING_STEP: usize = WINDOW - 1;

pub(crate) fn key_byte(text: u8) -> u8 {
    match text {
        b'/' => SLASH,
        b'%' => PERCENT,
        SLASH | PERCENT => NEITHER,
        other => other,
    }
}

pub(crate) fn text_byte(key: u8) -> u8 {
    match key {
        SLASH => b'/',
        PERCENT => b'%',
        other => other,
    }
}

pub(crate) fn is_dot_segment(segment: &[u8]) -> bool {
    matches!(segment, b"." | b"..")
}

/// What the trie walks: empty, or a `/` before each segment.
#[derive(Clone, Copy)]
pub(crate) struct Path<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) text: &'a [u8],
    /// A bit for each byte, set where a segment ends, as far as the path has been read.
    known_ends: u128,
    /// It is as it was sent, and has only one reading.
    pub(crate) is_plain: bool,
}

impl<'a> Path<'a> {
    /// `raw` as it is, unless it may hold an escape, a dot segment, `//` or a value that is `..`.
    #[inline(always)]
    pub(crate) fn plain(raw: &'a str) -> Option<Self> {
        let (key, marks) = (raw.as_bytes(), Marks::of(raw.as_bytes(), 0));
        if !(marks.is_plain() && raw.starts_with('/'))
            || cfg!(windows) && windows::needs_a_look(raw)
        {
            return None;
        }
        let mut known_ends = marks.ends(key.len()).into();
        if key.len() >= WINDOW {
            known_ends |= u128::from(second_ends_if_plain(key)?) << OVERLAPPING_STEP;
        }
        Some(Self { key, text: key, known_ends, is_plain: true })
    }

    fn new(key: &'a [u8], text: &'a [u8]) -> Self {
        Self { key, text, known_ends: ends_in_window(key, 0).into(), is_plain: false }
    }

    /// A bit for each of the bytes after `at`, set where a segment ends. If none is set, the path has
    /// ended or no segment does within 64 bytes.
    #[inline(always)]
    pub(crate) fn ends_after(self, at: usize) -> u64 {
        match self.known_ends.checked_shr(at as u32 + 1).unwrap_or(0) as u64 {
            0 if at < self.key.len() => ends_in_window(self.key, at + 1),
            ends => ends,
        }
    }

    /// The end of the segment that follows the slash at `at`.
    pub(crate) fn next_slash(self, at: usize) -> usize {
        let end_in = |at: usize| {
            Some(at + 1 + NonZeroU64::new(self.ends_after(at))?.trailing_zeros() as usize)
        };
        (at..self.key.len()).step_by(WINDOW).find_map(end_in).unwrap_or(self.key.len())
    }

    /// Looks at the text, so that `..%2F` counts.
    pub(crate) fn has_dot_segment(self) -> bool {
        self.text.contains(&b'.') && self.text.split(|&byte| byte == b'/').any(is_dot_segment)
            || cfg!(windows) && windows::has_parent_segment(self.text)
    }

    /// The path with its trailing slash removed, or added in `buffer`. The root has no such twin.
    #[inline]
    pub(crate) fn with_slash_toggled(self, buffer: &'a mut DecodedPath) -> Option<Self> {
        match self.key {
            [] | [b'/'] => None,
            [key @ .., b'/'] => {
                let last_end = 1_u128.checked_shl(self.key.len() as u32).unwrap_or(0);
                let known_ends = self.known_ends & !last_end;
                Some(Self { key, text: &self.text[..key.len()], known_ends, ..self })
            }
            _ if self.key.len() == MAX_PATH_LEN => None,
            _ => {
                let with_slash = |bytes: &[u8], into: &mut Buffer| {
                    into.extend_from_slice(bytes);
                    into.push(b'/');
                };
                with_slash(self.text, &mut buffer.text);
                if !std::ptr::eq(self.key, self.text) {
                    with_slash(self.key, &mut buffer.key);
                }
                Some(buffer.as_path())
            }
        }
    }

    pub(crate) fn ends_in_escaped_slash(self) -> bool {
        self.key.last() == Some(&SLASH)
    }

    /// The path as a file server reads it from the segment at `offset` on, with `%2F` splitting and
    /// `//` merged, if that differs.
    pub(crate) fn flattened_from(self, offset: usize) -> Option<DecodedPath> {
        let start = self.key.get(..=offset)?.iter().rposition(|&byte| byte == b'/')?;
        let (kept, rest) = self.text.split_at(start);
        if !self.key[start..].contains(&SLASH) && !rest.windows(2).any(|it| it == b"//") {
            return None;
        }
        let mut flat = DecodedPath { key: self.key[..start].into(), text: kept.into() };
        for &byte in rest {
            if byte != b'/' {
                flat.push(key_byte(byte), byte);
            } else if flat.key.last() != Some(&b'/') {
                flat.push(byte, byte);
            }
        }
        Some(flat)
    }

    /// This path behind a raw prefix, unless that is too long.
    pub(crate) fn after(self, prefix: &str) -> Option<DecodedPath> {
        let mut buffer = DecodedPath::default();
        let prefix = buffer.read(prefix);
        let join = |a: &[u8], b: &[u8]| a.iter().chain(b).copied().collect();
        let whole =
            DecodedPath { key: join(prefix.key, self.key), text: join(prefix.text, self.text) };
        (whole.key.len() <= MAX_PATH_LEN).then_some(whole)
    }

    /// Literals match the result in any ASCII case; constraints still see the text as sent.
    pub(crate) fn folded(self) -> DecodedPath {
        let mut folded = DecodedPath { key: self.key.into(), text: self.text.into() };
        folded.key.make_ascii_lowercase();
        folded
    }

    /// Where the separator at `offset` stands in `raw`, the path that this was decoded from.
    pub(crate) fn raw_offset(self, raw: &str, offset: usize) -> usize {
        if std::ptr::eq(self.key, raw.as_bytes()) {
            return offset;
        }
        let before = self.key.iter().take(offset).filter(|&&byte| byte == b'/').count();
        raw.match_indices('/').nth(before).map_or(raw.len(), |(at, _)| at)
    }
}

#[cold]
#[inline(never)]
fn ends_in_window(key: &[u8], start: usize) -> u64 {
    Marks::of(key, start).ends(key.len() - start)
}

/// Checks the windows after the first, and gives the ends in the second.
#[inline(never)]
fn second_ends_if_plain(key: &[u8]) -> Option<u64> {
    let second = Marks::of(key, OVERLAPPING_STEP);
    let mut further = (2 * OVERLAPPING_STEP..key.len()).step_by(OVERLAPPING_STEP);
    (second.is_plain() && further.all(|start| Marks::of(key, start).is_plain()))
        .then(|| second.ends(key.len() - OVERLAPPING_STEP))
}

type Buffer = SmallVec<[u8; 128]>;

/// The bytes behind a [`Path`] that is not the request's own. It is filled in place, as it is large.
#[derive(Default)]
pub(crate) struct DecodedPath {
    /// Empty if it equals the text.
    key: Buffer,
    text: Buffer,
}

impl DecodedPath {
    pub(crate) fn read<'a>(&'a mut self, raw: &'a str) -> Path<'a> {
        if !raw.as_bytes().contains(&b'%') {
            return Path::new(raw.as_bytes(), raw.as_bytes());
        }
        let (mut rest, mut len, mut has_own_key) = (raw.as_bytes(), 0, false);
        self.text.extend_from_slice(rest);
        let text = &mut *self.text;
        while let Some(at) = rest.iter().position(|&byte| byte == b'%') {
            let (byte, after) = unescape(&rest[at + 1..]);
            text[len..len + at].copy_from_slice(&rest[..at]);
            text[len + at] = byte;
            (rest, len, has_own_key) =
                (after, len + at + 1, has_own_key | (key_byte(byte) != byte));
        }
        text[len..len + rest.len()].copy_from_slice(rest);
        self.text.truncate(len + rest.len());
        if has_own_key {
            for segment in raw.split('/').skip(1) {
                self.key.push(b'/');
                self.key.extend(percent_decode_str(segment).map(key_byte));
            }
        }
        self.as_path()
    }

    /// Reads a host name as a path with a segment for each label.
    pub(crate) fn read_host(&mut self, host: &str) -> Path<'_> {
        self.text.push(b'/');
        self.text.extend_from_slice(host.as_bytes());
        self.text.make_ascii_lowercase();
        self.key.extend_from_slice(&self.text);
        self.key.iter_mut().for_each(|byte| *byte = if *byte == b'.' { b'/' } else { *byte });
        self.as_path()
    }

    fn push(&mut self, key: u8, text: u8) {
        self.key.push(key);
        self.text.push(text);
    }

    #[inline]
    pub(crate) fn as_path(&self) -> Path<'_> {
        let key = if self.key.is_empty() { &self.text } else { &self.key };
        Path::new(key, &self.text)
    }
}

/// The byte that the text after a `%` begins with, and what follows. A stray `%` stands for itself.
fn unescape(text: &[u8]) -> (u8, &[u8]) {
    let digit = |at: usize| char::from(*text.get(at)?).to_digit(16);
    match (digit(0), digit(1)) {
        (Some(high), Some(low)) => ((high * 16 + low) as u8, &text[2..]),
        _ => (b'%', text),
    }
}
