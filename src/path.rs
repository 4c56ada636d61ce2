//! Paths in the form that the trie reads.
//!
//! Decoding must not turn `%2F` into a separator, so a decoded path is kept twice, at the same
//! offsets: as *text*, which captures are cut from, and as a *key*, in which a decoded `/` or `%`
//! is replaced by a byte that UTF-8 never uses. Patterns store their literals as keys.

use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

const SLASH: u8 = 0xFF;
const PERCENT: u8 = 0xFD;
const NEITHER: u8 = 0xFE;

/// Captures are `u16` offsets. `http` allows no longer a URI than this.
pub(crate) const MAX_PATH_LEN: usize = u16::MAX as usize - 1;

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

/// Whether a raw path holds an escape, a dot segment or `//`.
pub(crate) fn needs_decoding(raw: &[u8]) -> bool {
    // With no early exit, the compiler vectorizes the first test.
    let pairs = || raw.iter().zip(raw.get(1..).unwrap_or_default());
    let may =
        pairs().fold(false, |may, (&a, &b)| may | (b == b'%') | (a == b'/') & ((b | 1) == b'/'));
    may && (pairs().any(|pair| matches!(pair, (_, b'%') | (b'/', b'/')))
        || raw.split(|&it| it == b'/').any(is_dot_segment))
}

/// What the trie walks: empty, or a `/` before each segment.
#[derive(Clone, Copy)]
pub(crate) struct Path<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) text: &'a [u8],
    /// As it came off the wire: nobody has looked for escapes or dot segments yet.
    pub(crate) is_raw: bool,
}

impl<'a> Path<'a> {
    #[inline]
    pub(crate) fn raw(path: &'a str) -> Self {
        Self { key: path.as_bytes(), text: path.as_bytes(), is_raw: true }
    }

    /// For a path that is known not to [need decoding](needs_decoding).
    pub(crate) fn plain(path: &'a str) -> Self {
        Self { is_raw: false, ..Self::raw(path) }
    }

    /// Looks at the text, so that `..%2F` counts.
    pub(crate) fn has_dot_segment(self) -> bool {
        self.text.contains(&b'.') && self.text.split(|&byte| byte == b'/').any(is_dot_segment)
    }

    /// The path with its trailing slash removed, or added in `buffer`. The root has no such twin.
    #[inline]
    pub(crate) fn twin(self, buffer: &'a mut Decoded) -> Option<Self> {
        match self.key {
            [] | [b'/'] => None,
            [key @ .., b'/'] => Some(Self { key, text: &self.text[..key.len()], ..self }),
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
    pub(crate) fn flattened_from(self, offset: usize) -> Option<Decoded> {
        let start = self.key.get(..=offset)?.iter().rposition(|&byte| byte == b'/')?;
        let (kept, rest) = self.text.split_at(start);
        if !self.key[start..].contains(&SLASH) && !rest.windows(2).any(|it| it == b"//") {
            return None;
        }
        let mut flat = Decoded { key: self.key[..start].into(), text: kept.into() };
        for &byte in rest {
            if byte != b'/' {
                flat.push(key_byte(byte), byte);
            } else if flat.key.last() != Some(&b'/') {
                flat.push(byte, byte);
            }
        }
        Some(flat)
    }

    /// Literals match the result in any ASCII case; constraints still see the text as sent.
    pub(crate) fn folded(self) -> Decoded {
        let mut folded = Decoded { key: self.key.into(), text: self.text.into() };
        folded.key.make_ascii_lowercase();
        folded
    }

    /// Where the separator at `offset` stands in `raw`, the path that this was decoded from.
    pub(crate) fn raw_offset(self, raw: &str, offset: usize) -> usize {
        if self.is_raw {
            return offset;
        }
        let before = self.key.iter().take(offset).filter(|&&byte| byte == b'/').count();
        raw.match_indices('/').nth(before).map_or(raw.len(), |(at, _)| at)
    }
}

type Buffer = SmallVec<[u8; 128]>;

/// The bytes behind a [`Path`] that is not the request's own. It is filled in place, as it is large.
#[derive(Default)]
pub(crate) struct Decoded {
    /// Empty if it equals the text.
    key: Buffer,
    text: Buffer,
}

impl Decoded {
    pub(crate) fn read(&mut self, raw: &str) -> Path<'_> {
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
        Path { key, text: &self.text, is_raw: false }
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
