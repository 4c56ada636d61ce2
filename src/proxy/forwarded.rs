//! Telling the upstream who asked: `Forwarded` (RFC 7239) and `X-Forwarded-*`.

use std::net::IpAddr;

use http::header::{FORWARDED, HOST};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::hop::remove_where;

const FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");
const PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// CGI and its heirs read `_` as `-`, so both spellings count.
pub(super) fn is_forwarding(name: &HeaderName) -> bool {
    let name = name.as_str();
    let is_ours = |name: &str| name.starts_with("x-forwarded") || name == "x-real-ip";
    name == FORWARDED || name.starts_with('x') && is_ours(&name.replace('_', "-"))
}

/// Removes `Host`, and returns the host that the client asked for if it is plain enough to quote.
pub(super) fn take_host(head: &mut Parts) -> Option<String> {
    let header = head.headers.remove(HOST);
    let host = match head.uri.authority() {
        Some(authority) => authority.as_str().rsplit('@').next()?,
        None => header.as_ref()?.to_str().ok()?,
    };
    let is_plain = host.bytes().all(|it| it.is_ascii_alphanumeric() || b".-_:[]".contains(&it));
    (is_plain && !host.is_empty()).then(|| host.to_owned())
}

pub(super) fn add(
    headers: &mut HeaderMap,
    peer: Option<IpAddr>,
    is_trusted: bool,
    host: Option<&str>,
    is_https: bool,
) {
    if !is_trusted {
        remove_where(headers, is_forwarding);
    }
    let proto = if is_https { "https" } else { "http" };
    let node = match peer {
        Some(IpAddr::V4(address)) => address.to_string(),
        Some(IpAddr::V6(address)) => format!("\"[{address}]\""),
        None => "unknown".to_owned(),
    };
    let quoted_host = host.map(|host| format!(";host=\"{host}\"")).unwrap_or_default();
    extend_list(headers, FORWARDED, &format!("for={node}{quoted_host};proto={proto}"));
    if let Some(peer) = peer {
        extend_list(headers, FOR, &peer.to_string());
    }
    if let Some(host) = host.and_then(|host| HeaderValue::from_str(host).ok()) {
        headers.entry(FORWARDED_HOST).or_insert(host);
    }
    headers.entry(PROTO).or_insert(HeaderValue::from_static(proto));
}

/// Sets `X-Forwarded-Prefix`, after the prefix that a trusted proxy further out has stripped.
pub(super) fn add_prefix(headers: &mut HeaderMap, prefix: &str) {
    let outer = headers.get(PREFIX).and_then(|it| it.to_str().ok()).unwrap_or_default();
    // A comma would make it a list.
    let whole = outer.trim_end_matches('/').to_owned() + &prefix.replace(',', "%2C");
    if let Some(whole) = HeaderValue::from_str(&whole).ok().filter(|it| !it.is_empty()) {
        headers.insert(PREFIX, whole);
    }
}

/// Leaves one line, since many servers read only the first.
fn extend_list(headers: &mut HeaderMap, name: HeaderName, last: &str) {
    let items: Vec<&[u8]> =
        headers.get_all(&name).iter().map(HeaderValue::as_bytes).chain([last.as_bytes()]).collect();
    if let Ok(list) = HeaderValue::from_bytes(&items.join(&b", "[..])) {
        headers.insert(name, list);
    }
}
