//! Hop-by-hop headers, which apply to one connection and must not be passed on (RFC 9110, section 7.6).

use std::collections::HashSet;

use http::header::{
    CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, HOST, PROXY_AUTHENTICATE, PROXY_AUTHORIZATION, TE,
    TRANSFER_ENCODING, UPGRADE, VIA,
};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Version};

use super::client_fields::OriginalClientHeaders;

const HOP_BY_HOP_HEADERS: [HeaderName; 9] = [
    CONNECTION,
    HeaderName::from_static("keep-alive"),
    HeaderName::from_static("proxy-connection"),
    PROXY_AUTHENTICATE,
    HeaderName::from_static("proxy-authentication-info"),
    PROXY_AUTHORIZATION,
    TE,
    TRANSFER_ENCODING,
    UPGRADE,
];

/// Removes the hop-by-hop fields from a message's headers, and later from its trailers.
pub(super) struct HopByHopFields {
    /// The names that the message's `Connection` header lists.
    names_in_connection_header: HashSet<HeaderName>,
    /// The headers that the client sent, or `None` if the message is a response. When a request's `Connection` header
    /// names another header, only the values that the client sent are removed. Otherwise a client could use
    /// `Connection` to remove a header that a layer has set.
    client_fields: Option<OriginalClientHeaders>,
}

impl HopByHopFields {
    /// Removes the hop-by-hop headers and any invalid `Content-Length`. Call `strip` on the returned value later, to
    /// remove the same fields from the message's trailers.
    pub(super) fn remove_from(
        headers: &mut HeaderMap,
        client: Option<OriginalClientHeaders>,
    ) -> Self {
        let names = list_items(headers, CONNECTION).flat_map(HeaderName::from_bytes);
        // Skip names such as `keep-alive`, which are always removed anyway. The set then usually stays empty, and needs
        // no allocation.
        let names = names.filter(|name| !HOP_BY_HOP_HEADERS.contains(name));
        let fields = Self { names_in_connection_header: names.collect(), client_fields: client };
        // If a message has both `Transfer-Encoding` and `Content-Length`, the `Content-Length` must be ignored and
        // might be wrong. `Transfer-Encoding` is hop-by-hop and is removed here. So remove `Content-Length` too, or the
        // next recipient would trust it.
        let has_transfer_coding = headers.contains_key(TRANSFER_ENCODING);
        fields.strip(headers);
        match single_content_length(headers).filter(|_| !has_transfer_coding) {
            Some(length) => headers.insert(CONTENT_LENGTH, length),
            None => headers.remove(CONTENT_LENGTH),
        };
        fields
    }

    pub(super) fn strip(&self, headers: &mut HeaderMap) {
        remove_where(headers, |name| HOP_BY_HOP_HEADERS.contains(name));
        if self.names_in_connection_header.is_empty() {
            return;
        }
        let is_named = |name: &HeaderName| self.names_in_connection_header.contains(name);
        match &self.client_fields {
            Some(client) => client.remove_where(headers, is_named),
            None => remove_where(headers, is_named),
        }
    }
}

/// Returns the `Content-Length` as a single value, if all its values are the same valid number.
///
/// HTTP/2 allows only one value. hyper validates `Content-Length` only in a message that has a body, so a 304 can
/// arrive here with invalid values.
fn single_content_length(headers: &HeaderMap) -> Option<HeaderValue> {
    let mut lengths = list_items(headers, CONTENT_LENGTH).map(|item| {
        let digits = std::str::from_utf8(item).ok().filter(|text| !text.starts_with('+'))?;
        digits.parse::<u64>().ok()
    });
    let first = lengths.next()??;
    lengths.all(|length| length == Some(first)).then(|| first.into())
}

pub(super) fn remove_where(headers: &mut HeaderMap, is_unwanted: impl Fn(&HeaderName) -> bool) {
    for name in Vec::from_iter(headers.keys().filter(|name| is_unwanted(name)).cloned()) {
        headers.remove(name);
    }
}

/// Returns the comma-separated items of all the header's lines, trimmed and without empty ones.
pub(super) fn list_items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter().map(HeaderValue::as_bytes);
    let items = lines.flat_map(|line| line.split(|&byte| byte == b','));
    items.map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

fn has_token(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    list_items(headers, name).any(|item| item.eq_ignore_ascii_case(token.as_bytes()))
}

/// Returns `true` if the headers ask for, or agree to, an upgrade to a WebSocket.
///
/// The proxy passes on no other kind of upgrade. After an upgrade to `h2c`, a client could send requests straight to
/// the upstream, past the router and its layers.
pub(super) fn is_websocket(headers: &HeaderMap) -> bool {
    has_token(headers, CONNECTION, "upgrade") && has_token(headers, UPGRADE, "websocket")
}

pub(super) fn add_websocket_headers(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// Rewrites a request's headers for the next hop: removes `Host` and the hop-by-hop headers, restores `TE`
/// and `Upgrade` where they apply, joins the cookies and adds `Via`.
pub(super) fn prepare_request(
    head: &mut Parts,
    client: OriginalClientHeaders,
    is_websocket: bool,
    is_http_1_only: bool,
) -> HopByHopFields {
    let headers = &mut head.headers;
    headers.remove(HOST);
    // `Expect` must be ignored in an HTTP/1.0 request. The proxy forwards the request as HTTP/1.1, so the upstream
    // would act on the header if it stayed.
    if head.version == Version::HTTP_10 {
        headers.remove(EXPECT);
    }
    let accepts_trailers = has_token(headers, TE, "trailers");
    let fields = HopByHopFields::remove_from(headers, Some(client));
    if accepts_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }
    if is_websocket {
        add_websocket_headers(headers);
    }
    // HTTP/1.1 requires `Connection: te` in a request that has `TE`. Add it only if the upstream is certain to use
    // HTTP/1. Over HTTP/2, hyper removes every header that `Connection` names. It would therefore remove `TE`, which
    // gRPC needs.
    if accepts_trailers && is_http_1_only {
        headers.append(CONNECTION, HeaderValue::from_static("te"));
    }
    // Join the cookies: HTTP/2 may send several `Cookie` headers, but HTTP/1.1 allows only one.
    if headers.get_all(COOKIE).iter().nth(1).is_some() {
        let cookies = Vec::from_iter(headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes));
        if let Ok(mut cookie) = HeaderValue::from_bytes(&cookies.join(&b"; "[..])) {
            cookie.set_sensitive(true);
            headers.insert(COOKIE, cookie);
        }
    }
    let via = match head.version {
        Version::HTTP_10 => "1.0 tower-trie",
        Version::HTTP_2 => "2 tower-trie",
        Version::HTTP_3 => "3 tower-trie",
        _ => "1.1 tower-trie",
    };
    headers.append(VIA, HeaderValue::from_static(via));
    fields
}
