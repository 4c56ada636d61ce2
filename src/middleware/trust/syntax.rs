//! Parsing the values of `Forwarded` (RFC 7239) and of `X-Forwarded-*`.

use std::borrow::Cow;
use std::net::IpAddr;

use http::HeaderMap;

use crate::table::Host;

/// Returns the comma-separated entries of the header `name` in reverse order. If the header has several lines, the
/// entries of all of them are returned.
pub(super) fn entries_last_first<'a>(
    headers: &'a HeaderMap,
    name: &str,
) -> impl Iterator<Item = &'a [u8]> {
    headers.get_all(name).into_iter().rev().flat_map(|line| split_from_right(line.as_bytes(), b','))
}

/// Splits `list` at each `separator` that is outside quotes, and yields the items from right to left.
///
/// The client writes the left part of the list, and proxies append their entries on the right. If parsing began on the
/// left, a client could send an unclosed quote, and the proxies' entries would be read as part of the quoted text.
fn split_from_right(list: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let (mut at, mut is_quoted) = (list.len(), false);
    let items = list.rsplit(move |&byte| {
        at -= 1;
        let backslashes = || list[..at].iter().rev().take_while(|&&byte| byte == b'\\').count();
        is_quoted ^= byte == b'"' && backslashes() % 2 == 0;
        byte == separator && !is_quoted
    });
    items.map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

/// Returns the value of the parameter `name` in one element of `Forwarded`.
///
/// Returns `None` if the parameter appears twice. A client may have injected one of the two, by sending a `Host` such
/// as `a;for=1.2.3.4` that the proxy copied without quotes.
pub(super) fn forwarded_parameter<'a>(element: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let mut values = split_from_right(element, b';').filter_map(|pair| {
        let (start, rest) = pair.split_at_checked(name.len())?;
        rest.strip_prefix(b"=").filter(|_| start.eq_ignore_ascii_case(name.as_bytes()))
    });
    values.next().filter(|_| values.next().is_none())
}

/// Removes the quotes around a value, and the backslashes inside them. No valid address, host or scheme
/// contains a backslash, so an escaped backslash needs no special case.
fn unquote(value: &[u8]) -> Option<Cow<'_, str>> {
    let value = std::str::from_utf8(value).ok()?;
    Some(match value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(quoted) if quoted.contains('\\') => quoted.replace('\\', "").into(),
        quoted => quoted.unwrap_or(value).into(),
    })
}

/// Parses an IP address, which may have quotes, brackets and a port.
pub(super) fn parse_address(node: &[u8]) -> Option<IpAddr> {
    let node = unquote(node)?;
    let without_port = || {
        let name_and_port = node.rsplit_once(':').filter(|(_, port)| is_port(port));
        let name = name_and_port.map_or(&*node, |(name, _)| name);
        match name.strip_prefix('[') {
            Some(bracketed) => bracketed.strip_suffix(']')?.parse().ok(),
            None => name.parse().ok().filter(IpAddr::is_ipv4),
        }
    };
    node.parse().ok().or_else(without_port).map(|address: IpAddr| address.to_canonical())
}

/// Returns `true` for a port number, or for an obfuscated port such as `_abc` (RFC 7239, section 6.3).
fn is_port(port: &str) -> bool {
    let is_name_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    port.starts_with('_') && port.bytes().all(is_name_byte)
        || port.bytes().all(|byte| byte.is_ascii_digit())
}

/// Parses a scheme as `http` or `https`. Some proxies write `ws` or `wss` for a WebSocket's handshake.
pub(super) fn parse_scheme(proto: &[u8]) -> Option<&'static str> {
    let proto = unquote(proto)?;
    let known = [("https", "https"), ("http", "http"), ("wss", "https"), ("ws", "http")];
    known.into_iter().find(|(name, _)| proto.eq_ignore_ascii_case(name)).map(|(_, scheme)| scheme)
}

pub(super) fn parse_host(host: &[u8]) -> Option<Box<str>> {
    unquote(host).filter(|host| Host::parse(host).is_some()).map(Box::from)
}
