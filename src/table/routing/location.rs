//! Builds the `Location` header of the router's redirects. The location is always relative, so it cannot name another
//! host, and it stays correct behind a proxy that strips a prefix.

use http::HeaderValue;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

/// The ASCII bytes to percent-encode when a request's path is copied into a URL. Non-ASCII bytes are always encoded.
/// The backslash is included because a browser would read it as `/`. Encoding does not change which route a path
/// matches.
const UNSAFE_IN_PATH: &AsciiSet = &CONTROLS.add(b'\\');

/// Appends part of a request's path to `url`. Existing percent-escapes are kept.
pub(crate) fn push_escaped(url: &mut String, raw: &str) {
    url.extend(utf8_percent_encode(raw, UNSAFE_IN_PATH));
}

pub(super) fn toggle_trailing_slash(path: &str) -> String {
    path.strip_suffix('/').map_or_else(|| format!("{path}/"), str::to_owned)
}

/// Returns the segments of `path`, still percent-encoded, after resolving `.` and `..` as a browser does.
pub(super) fn resolve_dots(path: &str) -> Vec<&str> {
    let mut kept = Vec::new();
    let mut segments = path.split('/').skip(1).peekable();
    while let Some(segment) = segments.next() {
        if percent_decode_str(segment).eq(*b"..") {
            kept.pop();
        } else if percent_decode_str(segment).ne(*b".") {
            kept.push(segment);
            continue;
        }
        if segments.peek().is_none() {
            kept.push("");
        }
    }
    kept
}

/// Returns the shortest relative URL that leads from the path `from` to the path `to`. The URL begins with `./` or
/// `../`, so a client cannot read it as a scheme or a host.
pub(super) fn relative_location(from: &str, to: &str, query: Option<&str>) -> HeaderValue {
    let mut here = resolve_dots(from);
    here.pop();
    let there: Vec<&str> = to.split('/').skip(1).collect();
    let folders = &there[..there.len().saturating_sub(1)];
    let shared = here.iter().zip(folders).take_while(|(a, b)| a == b).count();

    let start = match here.len() - shared {
        0 => "./".to_owned(),
        levels => "../".repeat(levels),
    };
    location_header([&start, &there[shared..].join("/"), ""], query)
}

/// Returns the relative URL that adds or removes the trailing slash of `path`. The path must have no dot segment.
pub(crate) fn toggled_slash_location(path: &str, query: Option<&str>) -> HeaderValue {
    let (start, bare, end) =
        path.strip_suffix('/').map_or(("./", path, "/"), |bare| ("../", bare, ""));
    let last = bare.bytes().rposition(|byte| byte == b'/').map_or(0, |slash| slash + 1);
    location_header([start, &bare[last..], end], query)
}

fn location_header([start, raw, end]: [&str; 3], query: Option<&str>) -> HeaderValue {
    let len = start.len() + raw.len() + end.len() + query.map_or(0, |query| query.len() + 1);
    let mut location = String::with_capacity(len) + start;
    push_escaped(&mut location, raw);
    location += end;
    if let Some(query) = query {
        location.push('?');
        location.extend(utf8_percent_encode(query, CONTROLS));
    }
    HeaderValue::try_from(location).expect("control characters are escaped")
}
