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

    let mut location = match here.len() - shared {
        0 => "./".to_owned(),
        levels => "../".repeat(levels),
    };
    push_escaped(&mut location, &there[shared..].join("/"));
    if let Some(query) = query {
        location.push('?');
        location.extend(utf8_percent_encode(query, CONTROLS));
    }
    HeaderValue::try_from(location).expect("control characters are escaped")
}

/// The `Location` that adds or removes the trailing slash of `uri`.
#[cfg(feature = "files")]
pub(crate) fn twin_location(uri: &http::Uri) -> HeaderValue {
    relative_location(uri.path(), &twin_of(uri.path()), uri.query())
}
