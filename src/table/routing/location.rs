//! The `Location` of the router's redirects.

use http::HeaderValue;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

/// A browser reads `\` as `/`, and a header is ASCII. Escaping either changes no match.
const UNSAFE_IN_PATH: &AsciiSet = &CONTROLS.add(b'\\');

/// Appends a piece of a request's raw path to a URL.
pub(crate) fn push_escaped(url: &mut String, raw: &str) {
    url.extend(utf8_percent_encode(raw, UNSAFE_IN_PATH));
}

pub(super) fn twin_of(path: &str) -> String {
    path.strip_suffix('/').map_or_else(|| format!("{path}/"), str::to_owned)
}

/// The raw segments of `path` once its dot segments are resolved as a browser resolves them.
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

/// The way from `from` to `to` that climbs least. It begins with a dot, so it can name no scheme
/// or host, and it holds under any prefix that was stripped from both.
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
    location([&start, &there[shared..].join("/"), ""], query)
}

/// The `Location` that adds or removes the trailing slash of `path`, which has no dot segment.
pub(crate) fn toggled_slash_location(path: &str, query: Option<&str>) -> HeaderValue {
    let (start, bare, end) = path.strip_suffix('/').map_or(("./", path, "/"), |it| ("../", it, ""));
    let last = bare.bytes().rposition(|byte| byte == b'/').map_or(0, |slash| slash + 1);
    location([start, &bare[last..], end], query)
}

fn location([start, raw, end]: [&str; 3], query: Option<&str>) -> HeaderValue {
    let len = start.len() + raw.len() + end.len() + query.map_or(0, |it| it.len() + 1);
    let mut location = String::with_capacity(len) + start;
    push_escaped(&mut location, raw);
    location += end;
    if let Some(query) = query {
        location.push('?');
        match query.bytes().all(|byte| byte.is_ascii_graphic()) {
            true => location += query,
            false => location.extend(utf8_percent_encode(query, CONTROLS)),
        }
    }
    HeaderValue::try_from(location).expect("control characters are escaped")
}
