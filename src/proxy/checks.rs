//! Checks that decide which requests and responses the proxy refuses to pass on.

use http::header::{ALLOW, HOST, MAX_FORWARDS, TRANSFER_ENCODING};
use http::{HeaderMap, Method, StatusCode};

use super::hop::{is_websocket, list_items};
use crate::{IntoResponse, Rejection, RejectionKind, Request, Response};

/// Handles a request that must not reach an upstream, such as CONNECT or TRACE, by returning a response or an error for
/// it. Returns `None` if the request is to be forwarded. If an OPTIONS request is to be forwarded, this also decrements
/// its `Max-Forwards` header.
pub(super) fn respond_locally(request: &mut Request) -> Result<Option<Response>, Rejection> {
    if request.method() == Method::CONNECT || !has_supported_transfer_coding(request.headers()) {
        let cause = "CONNECT and transfer codings are not passed on";
        let rejection = Rejection::without_body(RejectionKind::Other, cause);
        return Ok(Some(rejection.with_status(StatusCode::NOT_IMPLEMENTED).into_response()));
    }
    if request.headers().get_all(HOST).iter().nth(1).is_some() {
        return Err(Rejection::of(RejectionKind::Target, "the request has more than one `Host`"));
    }
    // An upstream responds to TRACE by echoing the request. That would show the client any secret that `rewrite` or a
    // layer has added. TRACK does the same on Microsoft's IIS. The comparison ignores case, because some servers do.
    if ["TRACE", "TRACK"].iter().any(|echo| request.method().as_str().eq_ignore_ascii_case(echo)) {
        let allowed = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";
        return Ok(Some(Rejection::not_allowed().with_header(ALLOW, allowed).into_response()));
    }
    let is_options = request.method() == Method::OPTIONS;
    if let Some(value) = is_options.then(|| request.headers().get(MAX_FORWARDS)).flatten() {
        let digits = value.to_str().unwrap_or_default();
        if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(Rejection::new(StatusCode::BAD_REQUEST, "`Max-Forwards` is not a number"));
        }
        match digits.parse().unwrap_or(u64::MAX) {
            0 => return Ok(Some(StatusCode::NO_CONTENT.into_response())),
            hops => request.headers_mut().insert(MAX_FORWARDS, (hops - 1).into()),
        };
    }
    Ok(None)
}

/// Returns `Some` if the upstream's response cannot be passed on. The text says what the upstream did wrong, and
/// completes the log message "the upstream 10.0.0.1 ...".
pub(super) fn invalid_response_reason(
    response: &Response<impl http_body::Body>,
    is_websocket_request: bool,
) -> Option<&'static str> {
    let headers = response.headers();
    match response.status().as_u16() {
        101 if !(is_websocket_request && is_websocket(headers)) => {
            Some("switched to a protocol that was not asked for")
        }
        // A valid 407 needs a `Proxy-Authenticate` header. That header is hop-by-hop, so the proxy would remove it and
        // the client would get an invalid response.
        407 => Some("asked this proxy to authenticate itself"),
        600.. => Some("answered with a status that HTTP does not have"),
        _ if response.body().is_end_stream() || has_supported_transfer_coding(headers) => None,
        _ => Some("used a transfer coding other than plain chunked"),
    }
}

/// Returns `true` if `Transfer-Encoding` is absent or is exactly `chunked`. Even `chunked,` with a trailing comma gives
/// `false`.
///
/// hyper decodes only `chunked`, and the proxy removes `Transfer-Encoding`. A body in another coding, such as `gzip`,
/// would be passed on still encoded, with no header to say so.
fn has_supported_transfer_coding(headers: &HeaderMap) -> bool {
    headers.get_all(TRANSFER_ENCODING).iter().next_back().is_none_or(|last_line| {
        let last_coding = last_line.to_str().ok().and_then(|line| line.rsplit(',').next());
        last_coding.is_some_and(|coding| coding.trim().eq_ignore_ascii_case("chunked"))
            && list_items(headers, TRANSFER_ENCODING).count() == 1
    })
}
