//! Telling the upstream who the client is, in `Forwarded` (RFC 7239) and `X-Forwarded-*`.

use std::net::IpAddr;

use http::header::{FORWARDED, HOST};
use http::{HeaderMap, HeaderName};

use crate::message::TrustedOrigin;
use crate::{Request, RequestExt};

/// The most addresses that are passed on to the upstream. Without a limit, a client in a trusted range
/// could list thousands, and `Forwarded` repeats the host for each.
const MAX_ADDRESSES: usize = 16;

/// Returns `true` for `Forwarded`, `X-Forwarded-*` and `X-Real-IP`. Spellings with `_` or `.` count too,
/// because CGI and PHP read those characters as `-`.
pub(super) fn is_forwarding_header(name: &HeaderName) -> bool {
    let name = name.as_str();
    let is_reserved = |name: &str| name.starts_with("x-forwarded") || name == "x-real-ip";
    name == FORWARDED || name.starts_with('x') && is_reserved(&name.replace(['_', '.'], "-"))
}

/// Returns the `Forwarded` and `X-Forwarded-*` headers to send with `request`. Both are written from the
/// same addresses, host and scheme, so they always agree.
pub(super) fn headers_for(request: &Request, is_https: bool, prefix: Option<&str>) -> HeaderMap {
    let origin = TrustedOrigin::of(request.extensions());
    let host = origin.and_then(|origin| origin.host.as_deref()).or_else(|| request_host(request));
    let scheme = if is_https { "https" } else { request.scheme() };
    let addresses = address_chain(request, origin);

    // Repeat the host and the scheme in each element of `Forwarded`, since an upstream may read any one.
    let quoted_host = host.map(|host| format!(";host=\"{host}\"")).unwrap_or_default();
    let element = |index| match addresses.get(index) {
        Some(IpAddr::V4(address)) => format!("for={address}{quoted_host};proto={scheme}"),
        Some(IpAddr::V6(address)) => format!("for=\"[{address}]\"{quoted_host};proto={scheme}"),
        None => format!("for=unknown{quoted_host};proto={scheme}"),
    };
    // Write each list on one line, since many servers read only a header's first line.
    let fields = [
        ("forwarded", &*Vec::from_iter((0..addresses.len().max(1)).map(element)).join(", ")),
        ("x-forwarded-for", &Vec::from_iter(addresses.iter().map(IpAddr::to_string)).join(", ")),
        ("x-forwarded-host", host.unwrap_or_default()),
        ("x-forwarded-proto", scheme),
        ("x-forwarded-prefix", prefix.unwrap_or_default()),
    ];
    (fields.into_iter().filter(|(_, value)| !value.is_empty()))
        .filter_map(|(name, value)| Some((HeaderName::from_static(name), value.parse().ok()?)))
        .collect()
}

/// Returns the client's address, followed by those of the nearest proxies that the request has passed.
fn address_chain(request: &Request, origin: Option<&TrustedOrigin>) -> Vec<IpAddr> {
    let Some(origin) = origin else { return Vec::from_iter(request.client_ip()) };
    let mut addresses = Vec::from_iter(origin.addresses.iter().rev().copied());
    if addresses.len() > MAX_ADDRESSES {
        addresses.drain(1..=addresses.len() - MAX_ADDRESSES);
    }
    addresses
}

/// Returns the host of the request's URI or `Host` header, unless it has characters that need escaping.
fn request_host(request: &Request) -> Option<&str> {
    let host = match request.uri().authority() {
        Some(authority) => authority.as_str().rsplit('@').next()?,
        None => request.headers().get(HOST)?.to_str().ok()?,
    };
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte);
    (host.bytes().all(is_plain) && !host.is_empty()).then_some(host)
}
