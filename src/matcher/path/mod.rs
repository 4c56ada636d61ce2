//! Converts request paths to the form that the trie matches. This module imports nothing from the rest of the crate.
//! Start reading at `Path` below.
//!
//! Percent-decoding must not turn `%2F` into a separator: `/a%2Fb` has one segment. So a decoded path is stored in two
//! forms of the same length. `decoded_bytes` is the ordinary decoded path, from which parameter values are taken.
//! `bytes_for_matching` is the form that is split into segments and compared with patterns. In it, a decoded `/` or `%`
//! is replaced by a byte that UTF-8 never uses. Patterns store their literal text in that form too.

mod marks;
pub(crate) mod query;
pub(crate) mod windows;

use std::num::NonZeroU64;

use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

pub(crate) use marks::read_zero_padded;
use marks::{BYTES_PER_SCAN, ByteMasks};

/// The byte that replaces `%2F` when a path is decoded for matching, so that an escaped slash does not separate
/// segments. This byte never occurs in UTF-8 text, and neither do `ESCAPED_PERCENT` and `INVALID_BYTE`.
const ESCAPED_SLASH: u8 = 0xFF;
const ESCAPED_PERCENT: u8 = 0xFD;
/// The byte that replaces `%FF` and `%FD` when a path is decoded for matching. Those two escapes would otherwise decode
/// to `ESCAPED_SLASH` and `ESCAPED_PERCENT`, and be mistaken for an escaped slash or percent sign.
const INVALID_BYTE: u8 = 0xFE;

/// The maximum length of a path that can match a route, in bytes. The limit exists because offsets into the path are
/// stored as `u16`. The `http` crate has the same limit for a whole URI, so a request's path never exceeds it.
pub(crate) const MAX_PATH_LEN: usize = u16::MAX as usize - 1;

/// The distance between the starts of two consecutive 64-byte scans of a long path. The scans overlap by one byte, so
/// that a `//` or `..` on their boundary is not missed.
const SCAN_STEP: usize = BYTES_PER_SCAN - 1;

pub(crate) fn to_byte_for_matching(text: u8) -> u8 {
    match text {
        b'/' => ESCAPED_SLASH,
        b'%' => ESCAPED_PERCENT,
        ESCAPED_SLASH | ESCAPED_PERCENT => INVALID_BYTE,
        other => other,
    }
}

pub(crate) fn to_decoded_byte(comparable: u8) -> u8 {
    match comparable {
        ESCAPED_SLASH => b'/',
        ESCAPED_PERCENT => b'%',
        other => other,
    }
}

pub(crate) fn is_dot_segment(segment: &[u8]) -> bool {
    matches!(segment, b"." | b"..")
}

/// A decoded path, ready for matching. The path is empty, or has a `/` before each segment.
#[derive(Clone, Copy)]
pub(crate) struct Path<'a> {
    /// The decoded path in the form that is split into segments and compared with patterns. `%2F` is stored as
    /// `ESCAPED_SLASH`, so every `/` here is a real separator.
    pub(crate) bytes_for_matching: &'a [u8],
    /// The ordinary percent-decoded path, from which parameter values are taken. `%2F` is a `/` here.
    pub(crate) decoded_bytes: &'a [u8],
    /// A mask in which bit `n` is set if a segment ends at offset `n`. The mask covers only the start of the path: 127
    /// bytes if `if_normalized` created the path, and otherwise 64. Segment ends beyond that are found when they are
    /// needed.
    segment_ends: u128,
    /// `true` if the path is known to have no percent-escape, no `//` and no `.` or `..` segment. A file server and the
    /// router always split such a path into the same segments, so the router skips its checks for ambiguous paths.
    pub(crate) is_normalized: bool,
}

impl<'a> Path<'a> {
    /// Wraps `raw` without copying it, if a quick scan shows that it needs no decoding or further checks. Returns
    /// `None` if `raw` might contain a percent-escape, `//`, a `.` or `..` segment, or `..` as a parameter's value. The
    /// caller must then use [`DecodedPath::read`].
    #[inline(always)]
    pub(crate) fn if_normalized(raw: &'a str) -> Option<Self> {
        let (comparable, marks) = (raw.as_bytes(), ByteMasks::scan(raw.as_bytes(), 0));
        if !(marks.needs_no_normalizing() && raw.starts_with('/'))
            || cfg!(windows) && windows::has_backslash_or_colon(raw)
        {
            return None;
        }
        let mut segment_ends = marks.segment_ends(comparable.len()).into();
        if comparable.len() >= BYTES_PER_SCAN {
            segment_ends |= u128::from(scan_after_first_64_bytes(comparable)?) << SCAN_STEP;
        }
        Some(Self {
            bytes_for_matching: comparable,
            decoded_bytes: comparable,
            segment_ends,
            is_normalized: true,
        })
    }

    fn new(comparable: &'a [u8], text: &'a [u8]) -> Self {
        Self {
            bytes_for_matching: comparable,
            decoded_bytes: text,
            segment_ends: scan_segment_ends(comparable, 0).into(),
            is_normalized: false,
        }
    }

    /// Returns a mask of the segment ends after the offset `at`, where bit 0 is the offset `at + 1`. The mask is zero
    /// if the path has ended, or if no segment ends within 64 bytes.
    #[inline(always)]
    pub(crate) fn segment_ends_after(self, at: usize) -> u64 {
        match self.segment_ends.checked_shr(at as u32 + 1).unwrap_or(0) as u64 {
            0 if at < self.bytes_for_matching.len() => {
                scan_segment_ends(self.bytes_for_matching, at + 1)
            }
            ends => ends,
        }
    }

    /// Returns the offset of the next slash after the one at `at`, or the path's length if there is none.
    pub(crate) fn next_slash(self, at: usize) -> usize {
        let end_in = |at: usize| {
            Some(at + 1 + NonZeroU64::new(self.segment_ends_after(at))?.trailing_zeros() as usize)
        };
        (at..self.bytes_for_matching.len())
            .step_by(BYTES_PER_SCAN)
            .find_map(end_in)
            .unwrap_or(self.bytes_for_matching.len())
    }

    /// Returns `true` if the path has a `.` or `..` segment. An escaped slash counts as a separator, as in `..%2F`.
    pub(crate) fn has_dot_segment(self) -> bool {
        self.decoded_bytes.contains(&b'.')
            && self.decoded_bytes.split(|&byte| byte == b'/').any(is_dot_segment)
            || cfg!(windows) && windows::has_parent_segment(self.decoded_bytes)
    }

    /// Removes the path's trailing slash if it has one, and otherwise adds one. A path with an added slash is stored in
    /// `buffer`. Returns `None` if the path is `/` or empty, or if the result would be too long.
    #[inline]
    pub(crate) fn with_slash_toggled(self, buffer: &'a mut DecodedPath) -> Option<Self> {
        match self.bytes_for_matching {
            [] | [b'/'] => None,
            [comparable @ .., b'/'] => {
                let last_end =
                    1_u128.checked_shl(self.bytes_for_matching.len() as u32).unwrap_or(0);
                let segment_ends = self.segment_ends & !last_end;
                Some(Self {
                    bytes_for_matching: comparable,
                    decoded_bytes: &self.decoded_bytes[..comparable.len()],
                    segment_ends,
                    ..self
                })
            }
            _ if self.bytes_for_matching.len() == MAX_PATH_LEN => None,
            _ => {
                let with_slash = |bytes: &[u8], into: &mut PathBytes| {
                    into.extend_from_slice(bytes);
                    into.push(b'/');
                };
                with_slash(self.decoded_bytes, &mut buffer.decoded_bytes);
                if !std::ptr::eq(self.bytes_for_matching, self.decoded_bytes) {
                    with_slash(self.bytes_for_matching, &mut buffer.bytes_for_matching);
                }
                Some(buffer.as_path())
            }
        }
    }

    pub(crate) fn ends_in_escaped_slash(self) -> bool {
        self.bytes_for_matching.last() == Some(&ESCAPED_SLASH)
    }

    /// Returns the path as a file server would interpret it, with `%2F` as a separator and `//` as one slash:
    /// `/a%2Fb//c` becomes `/a/b/c`. The conversion starts at the segment that contains the byte `offset`, and leaves
    /// earlier segments as they are. Returns `None` if nothing changes.
    pub(crate) fn as_file_server_sees(self, offset: usize) -> Option<DecodedPath> {
        let start =
            self.bytes_for_matching.get(..=offset)?.iter().rposition(|&byte| byte == b'/')?;
        let (kept, rest) = self.decoded_bytes.split_at(start);
        if !self.bytes_for_matching[start..].contains(&ESCAPED_SLASH)
            && !rest.windows(2).any(|pair| pair == b"//")
        {
            return None;
        }
        let mut flat = DecodedPath {
            bytes_for_matching: self.bytes_for_matching[..start].into(),
            decoded_bytes: kept.into(),
        };
        for &byte in rest {
            if byte != b'/' {
                flat.push(to_byte_for_matching(byte), byte);
            } else if flat.bytes_for_matching.last() != Some(&b'/') {
                flat.push(byte, byte);
            }
        }
        Some(flat)
    }

    /// Returns the decoded `prefix` followed by this path, or `None` if the result is too long.
    pub(crate) fn with_prefix(self, prefix: &str) -> Option<DecodedPath> {
        let mut buffer = DecodedPath::default();
        let prefix = buffer.read(prefix);
        let join = |a: &[u8], b: &[u8]| a.iter().chain(b).copied().collect();
        let whole = DecodedPath {
            bytes_for_matching: join(prefix.bytes_for_matching, self.bytes_for_matching),
            decoded_bytes: join(prefix.decoded_bytes, self.decoded_bytes),
        };
        (whole.bytes_for_matching.len() <= MAX_PATH_LEN).then_some(whole)
    }

    /// Returns a copy of the path for case-insensitive matching. Only `bytes_for_matching`, which is compared with a
    /// pattern's literal text, is converted to ASCII lower case. `decoded_bytes` is unchanged, because constraints must
    /// see parameter values in their original case.
    pub(crate) fn to_lowercase(self) -> DecodedPath {
        let mut folded = DecodedPath {
            bytes_for_matching: self.bytes_for_matching.into(),
            decoded_bytes: self.decoded_bytes.into(),
        };
        folded.bytes_for_matching.make_ascii_lowercase();
        folded
    }

    /// Converts the `offset` of a slash in this decoded path to its offset in `raw`, the path before decoding.
    pub(crate) fn raw_offset(self, raw: &str, offset: usize) -> usize {
        if std::ptr::eq(self.bytes_for_matching, raw.as_bytes()) {
            return offset;
        }
        let before =
            self.bytes_for_matching.iter().take(offset).filter(|&&byte| byte == b'/').count();
        raw.match_indices('/').nth(before).map_or(raw.len(), |(at, _)| at)
    }
}

#[cold]
#[inline(never)]
fn scan_segment_ends(comparable: &[u8], start: usize) -> u64 {
    ByteMasks::scan(comparable, start).segment_ends(comparable.len() - start)
}

/// Scans the part of a long path after its first 64 bytes, and returns the mask of segment ends in the next 64 bytes.
/// Returns `None` if the rest of the path contains `%`, `//`, `..`, `/.` or `./`. Such a path needs decoding or further
/// checks.
#[inline(never)]
fn scan_after_first_64_bytes(comparable: &[u8]) -> Option<u64> {
    let second = ByteMasks::scan(comparable, SCAN_STEP);
    let mut further = (2 * SCAN_STEP..comparable.len()).step_by(SCAN_STEP);
    (second.needs_no_normalizing()
        && further.all(|start| ByteMasks::scan(comparable, start).needs_no_normalizing()))
    .then(|| second.segment_ends(comparable.len() - SCAN_STEP))
}

type PathBytes = SmallVec<[u8; 128]>;

/// The storage for a [`Path`] that was percent-decoded or otherwise changed. The struct holds its bytes inline, so it
/// is large and costly to move. Callers therefore create an empty `DecodedPath` and let `read` fill it in place.
#[derive(Default)]
pub(crate) struct DecodedPath {
    /// The form of the path that is compared with patterns, in which `%2F` is not a `/`. Left empty if it would equal
    /// `decoded_bytes`.
    bytes_for_matching: PathBytes,
    decoded_bytes: PathBytes,
}

impl DecodedPath {
    /// Percent-decodes `raw` into this buffer, which must be empty. A path with no `%` is borrowed instead.
    pub(crate) fn read<'a>(&'a mut self, raw: &'a str) -> Path<'a> {
        if !raw.as_bytes().contains(&b'%') {
            return Path::new(raw.as_bytes(), raw.as_bytes());
        }
        let (mut rest, mut len, mut has_reserved_byte) = (raw.as_bytes(), 0, false);
        self.decoded_bytes.extend_from_slice(rest);
        let text = &mut *self.decoded_bytes;
        while let Some(at) = rest.iter().position(|&byte| byte == b'%') {
            let (byte, after) = decode_escape(&rest[at + 1..]);
            text[len..len + at].copy_from_slice(&rest[..at]);
            text[len + at] = byte;
            (rest, len, has_reserved_byte) =
                (after, len + at + 1, has_reserved_byte | (to_byte_for_matching(byte) != byte));
        }
        text[len..len + rest.len()].copy_from_slice(rest);
        self.decoded_bytes.truncate(len + rest.len());
        if has_reserved_byte {
            for segment in raw.split('/').skip(1) {
                self.bytes_for_matching.push(b'/');
                self.bytes_for_matching
                    .extend(percent_decode_str(segment).map(to_byte_for_matching));
            }
        }
        self.as_path()
    }

    /// Converts a host name to a lower-case path with one segment for each label, so that a trie can match it:
    /// `API.example.com` is matched as `/api/example/com`.
    pub(crate) fn read_host(&mut self, host: &str) -> Path<'_> {
        self.decoded_bytes.push(b'/');
        self.decoded_bytes.extend_from_slice(host.as_bytes());
        self.decoded_bytes.make_ascii_lowercase();
        self.bytes_for_matching.extend_from_slice(&self.decoded_bytes);
        self.bytes_for_matching
            .iter_mut()
            .for_each(|byte| *byte = if *byte == b'.' { b'/' } else { *byte });
        self.as_path()
    }

    fn push(&mut self, comparable: u8, text: u8) {
        self.bytes_for_matching.push(comparable);
        self.decoded_bytes.push(text);
    }

    #[inline]
    pub(crate) fn as_path(&self) -> Path<'_> {
        let comparable = if self.bytes_for_matching.is_empty() {
            &self.decoded_bytes
        } else {
            &self.bytes_for_matching
        };
        Path::new(comparable, &self.decoded_bytes)
    }
}

/// Decodes the two hex digits that follow a `%`, and returns the byte and the remaining text. A `%` without two hex
/// digits is kept as it is.
fn decode_escape(text: &[u8]) -> (u8, &[u8]) {
    let digit = |at: usize| char::from(*text.get(at)?).to_digit(16);
    match (digit(0), digit(1)) {
        (Some(high), Some(low)) => ((high * 16 + low) as u8, &text[2..]),
        _ => (b'%', text),
    }
}
