//! Telling the upstream who the client is, in `Forwarded` (RFC 7239) and `X-Forwarded-*`.

use std::net::IpAddr;

use http::header::{FORWARDED, HOST};
use http::{HeaderMap, HeaderName};

use crate::message::TrustedOrigin;
use crate::{Request, RequestExt};

/// The most addresses that are passed on. Each repeats the host in `Forwarded`, and a client in a
/// trusted range can name thousands.
const MOST_ADDRESSES: usize = 16;

/// Whether a field claims to say who the client is. CGI reads `_` as `-`, and PHP also `.`.
pub(super) fn is_forwarding(name: &HeaderName) -> bool {
    let name = name.as_str();
    let is_ours = |name: &str| name.starts_with("x-forwarded") || name == "x-real-ip";
    name == FORWARDED || name.starts_with('x') && is_ours(&name.replace(['_', '.'], "-"))
}

/// The forwarding headers to send with `request`. Both families are written from the same facts,
/// so they agree.
pub(super) fn headers_for(request: &Request, is_https: bool, prefix: Option<&str>) -> HeaderMap {
    let vouched = TrustedOrigin::of(request.extensions());
    let host = vouched.and_then(|vouched| vouched.host.as_deref()).or_else(|| own_host(request));
    let scheme = if is_https { "https" } else { request.scheme() };
    let addresses = addresses(request, vouched);

    // An upstream may read any element, so each has the host and the scheme.
    let quoted_host = host.map(|host| format!(";host=\"{host}\"")).unwrap_or_default();
    let element = |index| match addresses.get(index) {
        Some(IpAddr::V4(address)) => format!("for={address}{quoted_host};proto={scheme}"),
        Some(IpAddr::V6(address)) => format!("for=\"[{address}]\"{quoted_host};proto={scheme}"),
        None => format!("for=unknown{quoted_host};proto={scheme}"),
    };
    // Each list is one line, since many servers read only the first.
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

/// The client's address, and then those of the proxies that the request has passed.
fn addresses(request: &Request, vouched: Option<&TrustedOrigin>) -> Vec<IpAddr> {
    let Some(vouched) = vouched else { return Vec::from_iter(request.client_ip()) };
    let mut addresses = Vec::from_iter(vouched.addresses.iter().rev().copied());
    if addresses.len() > MOST_ADDRESSES {
        addresses.drain(1..=addresses.len() - MOST_ADDRESSES);
    }
    addresses
}

/// The host that the peer asked for, if it is plain enough to quote.
fn own_host(request: &Request) -> Option<&str> {
    let host = match request.uri().authority() {
        Some(authority) => authority.as_str().rsplit('@').next()?,
        None => request.headers().get(HOST)?.to_str().ok()?,
    };
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte);
    (host.bytes().all(is_plain) && !host.is_empty()).then_some(host)
}
