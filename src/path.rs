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
}

type Buffer = SmallVec<[u8; 128]>;

#[derive(Clone, Default)]
pub(crate) struct Decoded {
    key: Buffer,
    text: Buffer,
}

impl Decoded {
    pub(crate) fn new(raw: &str) -> Self {
        if !raw.contains('%') {
            let text = Buffer::from_slice(raw.as_bytes());
            return Self { key: text.clone(), text };
        }
        let mut path = Self::default();
        for segment in raw.split('/').skip(1) {
            path.push(b'/', b'/');
            percent_decode_str(segment).for_each(|byte| path.push(key_byte(byte), byte));
        }
        path
    }

    /// A host name as a path with a segment for each label.
    pub(crate) fn from_host(host: &str) -> Self {
        let mut path = Self::default();
        path.push(b'/', b'/');
        for byte in host.bytes().map(|byte| byte.to_ascii_lowercase()) {
            path.push(if byte == b'.' { b'/' } else { byte }, byte);
        }
        path
    }

    fn push(&mut self, key: u8, text: u8) {
        self.key.push(key);
        self.text.push(text);
    }

    pub(crate) fn as_path(&self) -> Path<'_> {
        Path { key: &self.key, text: &self.text, is_raw: false }
    }

    /// Looks at the text, so that `..%2F` counts.
    pub(crate) fn has_dot_segment(&self) -> bool {
        self.text.split(|&byte| byte == b'/').any(is_dot_segment)
    }

    /// The path with its trailing slash added or removed. The root has no such twin.
    pub(crate) fn twin(&self) -> Option<Self> {
        let mut twin = self.clone();
        match self.key[..] {
            [] | [b'/'] => return None,
            [.., b'/'] => {
                twin.key.pop();
                twin.text.pop();
            }
            _ if self.key.len() == MAX_PATH_LEN => return None,
            _ => twin.push(b'/', b'/'),
        }
        Some(twin)
    }

    pub(crate) fn ends_in_escaped_slash(&self) -> bool {
        self.key.last() == Some(&SLASH)
    }

    /// The path as a file server reads it from the segment at `offset` on, with `%2F` splitting and
    /// `//` merged, if that differs.
    pub(crate) fn flattened_from(&self, offset: usize) -> Option<Self> {
        let start = self.key.get(..=offset)?.iter().rposition(|&byte| byte == b'/')?;
        let (kept, rest) = self.text.split_at(start);
        let mut flat = Self { key: self.key[..start].into(), text: kept.into() };
        for &byte in rest {
            if byte != b'/' {
                flat.push(key_byte(byte), byte);
            } else if flat.key.last() != Some(&b'/') {
                flat.push(byte, byte);
            }
        }
        (flat.key != self.key).then_some(flat)
    }

    /// Literals match the result in any ASCII case; constraints still see the text as sent.
    pub(crate) fn folded(&self) -> Self {
        let mut folded = self.clone();
        folded.key.make_ascii_lowercase();
        folded
    }

    /// Where the separator at `offset` stands in `raw`, the path that this was decoded from.
    pub(crate) fn raw_offset(&self, raw: &str, offset: usize) -> usize {
        let before = self.key.iter().take(offset).filter(|&&byte| byte == b'/').count();
        raw.match_indices('/').nth(before).map_or(raw.len(), |(at, _)| at)
    }
}
