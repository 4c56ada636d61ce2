//! Validates a request's target and `Host` header. A server must do this, and hyper does not
//! (RFC 9112, section 3.2, and RFC 9113, section 8.3.1).

use std::net::Ipv6Addr;

use http::header::HOST;
use http::{HeaderValue, Method, Uri, Version};

use crate::Request;

/// Validates the request's target and `Host` header. On failure, returns the message for a 400 response. If an HTTP/1
/// request's target names a different host from its `Host` header, this replaces the header with the target's host.
pub(super) fn check<B>(request: &mut Request<B>) -> Result<(), &'static str> {
    let (method, uri, version) = (request.method(), request.uri(), request.version());
    let mut hosts = request.headers().get_all(HOST).iter();
    let host = match (hosts.next(), hosts.next()) {
        (_, Some(_)) => return Err("the request has more than one `Host`"),
        (None, _) if version == Version::HTTP_11 => return Err("the request has no `Host`"),
        (None, _) => None,
        (Some(host), _) => {
            Some(split_port(host.as_bytes()).ok_or("`Host` is not a host and a port")?)
        }
    };
    let is_authority_form = uri.scheme().is_none() && uri.authority().is_some();
    if version != Version::HTTP_2 && is_authority_form != (method == Method::CONNECT) {
        return Err("CONNECT, and no other method, takes a host and a port as its target");
    }
    if uri.path() == "*" && method != Method::OPTIONS {
        return Err("only OPTIONS takes `*` as its target");
    }
    let Some(authority) = uri.authority() else { return Ok(()) };
    let target = split_port(authority.as_str().as_bytes())
        .filter(|(name, _)| !name.is_empty())
        .ok_or("the target's authority is not a host and a port")?;
    if host.is_none_or(|host| is_same_authority(host, target, uri)) {
        return Ok(());
    }
    if version == Version::HTTP_2 {
        return Err("`Host` differs from `:authority`");
    }
    if let Ok(host) = HeaderValue::from_str(authority.as_str()) {
        request.headers_mut().insert(HOST, host);
    }
    Ok(())
}

type NameAndPort<'a> = (&'a [u8], &'a [u8]);

/// Marks the bytes that a host name may contain without percent-encoding (RFC 3986, section 3.2.2).
const IS_NAME_BYTE: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric()
            || matches!(byte, b'!' | b'$' | b'&'..=b'.' | b';' | b'=' | b'_' | b'~');
        byte += 1;
    }
    table
};

/// Splits an authority into its host and its port, either of which may be empty. Returns `None` if the
/// authority is not of the form `uri-host [ ":" port ]`.
fn split_port(authority: &[u8]) -> Option<NameAndPort<'_>> {
    let digits = authority.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let (name, port) = match authority.split_at(authority.len() - digits) {
        ([name @ .., b':'], port) => (name, port),
        _ => (authority, &[][..]),
    };
    let is_allowed = |(at, byte): (usize, &u8)| {
        IS_NAME_BYTE[usize::from(*byte)]
            || *byte == b'%'
                && name.get(at + 1..at + 3).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit))
    };
    let is_valid = match name {
        [b'[', address @ .., b']'] => {
            std::str::from_utf8(address).ok()?.parse::<Ipv6Addr>().is_ok()
        }
        _ => name.iter().enumerate().all(is_allowed),
    };
    is_valid.then_some((name, port))
}

/// Compares two authorities. A missing port stands for the default port of the URI's scheme.
fn is_same_authority(a: NameAndPort<'_>, b: NameAndPort<'_>, uri: &Uri) -> bool {
    let default_port: &[u8] = if uri.scheme_str() == Some("https") { b"443" } else { b"80" };
    let [a_port, b_port] = [a.1, b.1].map(|port| if port.is_empty() { default_port } else { port });
    a.0.eq_ignore_ascii_case(b.0) && a_port == b_port
}
