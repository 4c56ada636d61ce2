//! What belongs to one hop alone (RFC 9110, section 7.6).

use std::collections::HashSet;

use http::header::{
    ALLOW, CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, HOST, MAX_FORWARDS, PROXY_AUTHENTICATE,
    PROXY_AUTHORIZATION, TE, TRANSFER_ENCODING, UPGRADE, VIA,
};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Version};

use crate::message::ClientFields;
use crate::{IntoResponse, Rejection, RejectionKind, Request, Response};

const ALWAYS: [HeaderName; 9] = [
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

/// Removes the fields that end at this hop from a message's headers, and later from its trailers.
pub(super) struct HopFields {
    /// The names in the message's `Connection`.
    named: HashSet<HeaderName>,
    /// For a request, the fields that the client sent. Its `Connection` removes no others.
    client: Option<ClientFields>,
}

impl HopFields {
    pub(super) fn remove_from(headers: &mut HeaderMap, client: Option<ClientFields>) -> Self {
        let named =
            tokens(headers, CONNECTION).filter_map(|name| HeaderName::from_bytes(name).ok());
        let fields = Self { named: named.collect(), client };
        // The coding overrides a length, which would become the truth once it is gone.
        let is_coded = headers.contains_key(TRANSFER_ENCODING);
        fields.strip(headers);
        match sole_length(headers).filter(|_| !is_coded) {
            Some(length) => headers.insert(CONTENT_LENGTH, length),
            None => headers.remove(CONTENT_LENGTH),
        };
        fields
    }

    pub(super) fn strip(&self, headers: &mut HeaderMap) {
        remove_where(headers, |name| ALWAYS.contains(name));
        let is_named = |name: &HeaderName| self.named.contains(name);
        match &self.client {
            Some(client) => client.remove_where(headers, is_named),
            None => remove_where(headers, is_named),
        }
    }
}

/// HTTP/2 allows only one. hyper checks them only where they frame a body, so not in a 304.
fn sole_length(headers: &HeaderMap) -> Option<HeaderValue> {
    let number = |it: &[u8]| {
        let digits = std::str::from_utf8(it).ok().filter(|it| !it.starts_with('+'))?;
        digits.parse::<u64>().ok()
    };
    let mut lengths = tokens(headers, CONTENT_LENGTH).map(number);
    let first = lengths.next()??;
    lengths.all(|it| it == Some(first)).then(|| first.into())
}

pub(super) fn remove_where(headers: &mut HeaderMap, is_unwanted: impl Fn(&HeaderName) -> bool) {
    for name in Vec::from_iter(headers.keys().filter(|name| is_unwanted(name)).cloned()) {
        headers.remove(name);
    }
}

fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lists = headers
        .get_all(name)
        .into_iter()
        .flat_map(|value| value.as_bytes().split(|&it| it == b','));
    lists.map(<[u8]>::trim_ascii).filter(|token| !token.is_empty())
}

fn has_token(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    tokens(headers, name).any(|it| it.eq_ignore_ascii_case(token.as_bytes()))
}

/// No other upgrade is passed: over `h2c` a client could send requests that the router never sees.
pub(super) fn is_websocket(headers: &HeaderMap) -> bool {
    has_token(headers, CONNECTION, "upgrade") && has_token(headers, UPGRADE, "websocket")
}

pub(super) fn name_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// hyper undoes only `chunked`, and only with nothing after it, not even a comma. Dropping the header
/// would mislabel any other body.
fn has_known_coding(headers: &HeaderMap) -> bool {
    headers.get_all(TRANSFER_ENCODING).iter().next_back().is_none_or(|last| {
        let last = last.to_str().ok().and_then(|it| it.rsplit(',').next());
        last.is_some_and(|it| it.trim().eq_ignore_ascii_case("chunked"))
            && tokens(headers, TRANSFER_ENCODING).count() == 1
    })
}

/// What an upstream did, if its answer cannot be passed on.
pub(super) fn fault_of(response: &Response<impl http_body::Body>) -> Option<&'static str> {
    match response.status().as_u16() {
        // Its challenge is for this hop, and a 407 must have one.
        407 => Some("asked this proxy to authenticate itself"),
        600.. => Some("answered with a status that HTTP does not have"),
        _ if response.body().is_end_stream() || has_known_coding(response.headers()) => None,
        _ => Some("used a transfer coding other than plain chunked"),
    }
}

fn not_implemented(cause: &'static str) -> Response {
    let rejection = Rejection::without_body(RejectionKind::Other, cause);
    rejection.with_status(StatusCode::NOT_IMPLEMENTED).into_response()
}

/// The answer to a request that must go no further. Counts down `Max-Forwards` in one that may.
pub(super) fn answer_here(request: &mut Request) -> Result<Option<Response>, Rejection> {
    if request.method() == Method::CONNECT || !has_known_coding(request.headers()) {
        return Ok(Some(not_implemented("CONNECT and transfer codings are not passed on")));
    }
    if request.headers().get_all(HOST).iter().nth(1).is_some() {
        return Err(Rejection::of(RejectionKind::Target, "the request has more than one `Host`"));
    }
    // The upstream would echo the request, with any secret that `rewrite` or a layer has added.
    // TRACK is the same on IIS, and some servers ignore a method's case.
    if ["TRACE", "TRACK"].iter().any(|echo| request.method().as_str().eq_ignore_ascii_case(echo)) {
        let usual = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";
        return Ok(Some(Rejection::not_allowed().with_header(ALLOW, usual).into_response()));
    }
    if request.method() != Method::OPTIONS {
        return Ok(None);
    }
    let Some(value) = request.headers().get(MAX_FORWARDS) else { return Ok(None) };
    let digits =
        value.to_str().ok().filter(|it| !it.is_empty() && it.bytes().all(|it| it.is_ascii_digit()));
    let digits = digits
        .ok_or_else(|| Rejection::new(StatusCode::BAD_REQUEST, "`Max-Forwards` is not a number"))?;
    Ok(match digits.parse().unwrap_or(u64::MAX).checked_sub(1) {
        Some(left) => {
            request.headers_mut().insert(MAX_FORWARDS, left.into());
            None
        }
        None => Some(StatusCode::NO_CONTENT.into_response()),
    })
}

pub(super) fn prepare_request(
    head: &mut Parts,
    client: ClientFields,
    is_websocket: bool,
    is_http_1_only: bool,
) -> HopFields {
    let headers = &mut head.headers;
    headers.remove(HOST);
    // It means nothing there, and would in the HTTP/1.1 that is sent on.
    if head.version == Version::HTTP_10 {
        headers.remove(EXPECT);
    }
    let takes_trailers = has_token(headers, TE, "trailers");
    let fields = HopFields::remove_from(headers, Some(client));
    if takes_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }
    if is_websocket {
        name_websocket(headers);
    }
    // hyper's HTTP/2 client would remove the `TE` that this names, which gRPC needs.
    if takes_trailers && is_http_1_only {
        headers.append(CONNECTION, HeaderValue::from_static("te"));
    }
    // HTTP/2 may split the header, and HTTP/1.1 allows one.
    if headers.get_all(COOKIE).iter().nth(1).is_some() {
        let crumbs: Vec<&[u8]> =
            headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
        if let Ok(mut cookie) = HeaderValue::from_bytes(&crumbs.join(&b"; "[..])) {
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
