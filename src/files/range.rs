//! Parses the `Range` header, and makes the body for several ranges (RFC 9110, section 14).

use std::ops::Range;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use http::HeaderMap;
use http::header::RANGE;

use super::content::FileContent;
use crate::Body;

/// A request with more ranges than this is probably abuse, and gets the whole file.
const MAX_RANGES: usize = 200;

/// Returns the requested ranges of a file of `len` bytes, in the order of the request and with overlaps merged.
///
/// If the list is empty, the caller must respond with a 416. If the result is `None`, the caller must send the whole
/// file.
pub(super) fn requested_ranges(headers: &HeaderMap, len: u64) -> Option<Vec<Range<u64>>> {
    let mut lines = headers.get_all(RANGE).iter();
    let line = lines.next().filter(|_| lines.next().is_none() && len > 0)?.to_str().ok()?;
    let (_, set) = line.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
    let specs = set.split(',').map(str::trim_ascii).filter(|spec| !spec.is_empty());
    if specs.clone().nth(MAX_RANGES).is_some() {
        return None;
    }
    let mut parts: Vec<Range<u64>> = Vec::new();
    for spec in specs {
        let Some(mut new) = parse_range(spec, len) else { return Some(Vec::new()) };
        if new.is_empty() {
            continue;
        }
        let touches =
            |old: &Range<u64>, new: &Range<u64>| old.start <= new.end && new.start <= old.end;
        let position = parts.iter().position(|old| touches(old, &new)).unwrap_or(parts.len());
        parts.retain(|old| {
            let is_merged = touches(old, &new);
            if is_merged {
                new = old.start.min(new.start)..old.end.max(new.end);
            }
            !is_merged
        });
        parts.insert(position, new);
    }
    Some(parts)
}

/// Parses one range, such as `0-99`, `100-` or `-50`. Returns `None` if it is invalid, and an empty range if it lies
/// outside the file.
fn parse_range(spec: &str, len: u64) -> Option<Range<u64>> {
    let number = |text: &str| {
        let is_digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        is_digits.then(|| text.parse().unwrap_or(u64::MAX))
    };
    Some(match spec.split_once('-')? {
        ("", suffix) => len.saturating_sub(number(suffix)?)..len,
        (first, "") => number(first)?..len,
        (first, last) => {
            let (first, last) =
                number(first).zip(number(last)).filter(|(first, last)| first <= last)?;
            first..last.saturating_add(1).min(len)
        }
    })
}

/// The value of `Content-Range` for `part` of a file of `len` bytes.
pub(super) fn content_range(part: &Range<u64>, len: u64) -> String {
    format!("bytes {}-{}/{len}", part.start, part.end - 1)
}

/// Makes a `multipart/byteranges` body of several ranges. Returns its media type, its length and the body.
pub(super) fn multipart(
    content: &FileContent,
    parts: &[Range<u64>],
    media_type: &str,
) -> (String, u64, Body) {
    let boundary = format!("{:032x}", fastrand::u128(..));
    let end = format!("\r\n--{boundary}--\r\n");
    let (mut len, mut pieces) = (end.len() as u64, Vec::new());
    let text = |text: String| stream::iter([Ok(Bytes::from(text))]).boxed();
    for part in parts {
        let range = content_range(part, content.len());
        let head = format!(
            "\r\n--{boundary}\r\nContent-Type: {media_type}\r\nContent-Range: {range}\r\n\r\n"
        );
        len += head.len() as u64 + (part.end - part.start);
        pieces.extend([text(head), content.read(part.clone())]);
    }
    pieces.push(text(end));
    let body = Body::from_stream(stream::iter(pieces).flatten());
    (format!("multipart/byteranges; boundary={boundary}"), len, body)
}
