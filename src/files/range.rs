//! Byte ranges (RFC 9110, section 14).

use std::ops::Range;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use http::HeaderMap;
use http::header::RANGE;

use super::content::Content;
use crate::Body;

/// More than this is a sign of abuse, and gets the whole file.
const MOST_RANGES: usize = 200;

/// The parts of `len` bytes that are asked for, in that order, with overlaps merged. With no part it
/// is a 416. `None` means that the whole is to be sent.
pub(super) fn wanted(headers: &HeaderMap, len: u64) -> Option<Vec<Range<u64>>> {
    let mut lines = headers.get_all(RANGE).iter();
    let line = lines.next().filter(|_| lines.next().is_none() && len > 0)?.to_str().ok()?;
    let (_, set) = line.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
    let specs = set.split(',').map(str::trim_ascii).filter(|it| !it.is_empty());
    if specs.clone().nth(MOST_RANGES).is_some() {
        return None;
    }
    let mut parts: Vec<Range<u64>> = Vec::new();
    for spec in specs {
        let Some(mut new) = read_spec(spec, len) else { return Some(Vec::new()) };
        if new.is_empty() {
            continue;
        }
        let touches =
            |old: &Range<u64>, new: &Range<u64>| old.start <= new.end && new.start <= old.end;
        let place = parts.iter().position(|old| touches(old, &new)).unwrap_or(parts.len());
        parts.retain(|old| {
            let is_merged = touches(old, &new);
            if is_merged {
                new = old.start.min(new.start)..old.end.max(new.end);
            }
            !is_merged
        });
        parts.insert(place, new);
    }
    Some(parts)
}

/// `None` if it is invalid, and empty if it cannot be satisfied.
fn read_spec(spec: &str, len: u64) -> Option<Range<u64>> {
    let number = |text: &str| {
        let is_digits = !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit());
        is_digits.then(|| text.parse().unwrap_or(u64::MAX))
    };
    Some(match spec.split_once('-')? {
        ("", suffix) => len.saturating_sub(number(suffix)?)..len,
        (first, "") => number(first)?..len,
        (first, last) => {
            let (first, last) = number(first).zip(number(last)).filter(|it| it.0 <= it.1)?;
            first..last.saturating_add(1).min(len)
        }
    })
}

pub(super) fn content_range(part: &Range<u64>, len: u64) -> String {
    format!("bytes {}-{}/{len}", part.start, part.end - 1)
}

/// Several parts as one body, with its media type and its length.
pub(super) fn multipart(
    content: &Content,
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
