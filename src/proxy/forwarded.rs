//! Builds the `Forwarded` (RFC 7239) and `X-Forwarded-*` headers, which tell the upstream who the client is.

use std::net::IpAddr;

use http::header::{FORWARDED, HOST};
use http::{HeaderName, HeaderValue};
use smallvec::SmallVec;

use crate::message::TrustedOrigin;
use crate::{Request, RequestExt};

/// The maximum number of addresses that the proxy lists in `Forwarded` and `X-Forwarded-For`. Without a limit, a client
/// with a trusted IP address could supply thousands of addresses. `Forwarded` repeats the host with each address, so
/// that header would become huge.
const MAX_ADDRESSES: usize = 16;
/// The initial capacity for the value of `Forwarded`. It is enough for one address and a host of the usual length.
const USUAL_FORWARDED_LEN: usize = 128;

const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const X_FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
const X_FORWARDED_PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");

/// Returns `true` for `Forwarded`, `X-Forwarded-*` and `X-Real-IP`. Spellings with `_` or `.` count too,
/// because CGI and PHP read those characters as `-`.
pub(super) fn is_forwarding_header(name: &HeaderName) -> bool {
    let name = name.as_str();
    let is_reserved = |name: &str| name.starts_with("x-forwarded") || name == "x-real-ip";
    name == FORWARDED || name.starts_with('x') && is_reserved(&name.replace(['_', '.'], "-"))
}

/// Returns the `Forwarded` and `X-Forwarded-*` headers to send with `request`. Both are written from the
/// same addresses, host and scheme, so they always agree.
pub(super) fn forwarding_headers(
    request: &Request,
    is_https: bool,
    prefix: Option<&str>,
) -> impl Iterator<Item = (HeaderName, HeaderValue)> + use<> {
    let origin = TrustedOrigin::of(request.extensions());
    let host = origin.and_then(|origin| origin.host.as_deref()).or_else(|| request_host(request));
    let scheme = if is_https { "https" } else { request.scheme() };

    // Write each list on one line, since many servers read only a header's first line.
    let (mut forwarded, mut forwarded_for) =
        (String::with_capacity(USUAL_FORWARDED_LEN), String::new());
    // `Forwarded` has one element for each address. Put the host and the scheme in every element, because upstreams
    // differ in which element they read.
    let mut add_element = |separator: &str, node: &[&str]| {
        forwarded.extend([separator, "for="]);
        forwarded.extend(node.iter().copied());
        if let Some(host) = host {
            forwarded.extend([";host=\"", host, "\""]);
        }
        forwarded.extend([";proto=", scheme]);
    };
    for address in address_chain(request, origin) {
        let separator = if forwarded_for.is_empty() { "" } else { ", " };
        let text = address.to_string();
        match address {
            IpAddr::V4(_) => add_element(separator, &[&text]),
            IpAddr::V6(_) => add_element(separator, &["\"[", &text, "]\""]),
        }
        forwarded_for.extend([separator, &text]);
    }
    if forwarded_for.is_empty() {
        add_element("", &["unknown"]);
    }
    let to_value = |text: &str| if text.is_empty() { None } else { text.parse().ok() };
    let fields = [
        (FORWARDED, forwarded.try_into().ok()),
        (X_FORWARDED_FOR, to_value(&forwarded_for)),
        (X_FORWARDED_HOST, host.and_then(to_value)),
        (X_FORWARDED_PROTO, Some(HeaderValue::from_static(scheme))),
        (X_FORWARDED_PREFIX, prefix.and_then(to_value)),
    ];
    fields.into_iter().filter_map(|(name, value)| Some((name, value?)))
}

/// Returns the client's address, followed by the addresses of the proxies that the request has passed through. If the
/// list would exceed `MAX_ADDRESSES`, the proxies farthest from this server are left out.
fn address_chain(request: &Request, origin: Option<&TrustedOrigin>) -> SmallVec<[IpAddr; 3]> {
    let Some(origin) = origin else { return SmallVec::from_iter(request.client_ip()) };
    let mut addresses = SmallVec::from_iter(origin.addresses.iter().rev().copied());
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
