//! Makes the response for a request to `Files`: the file or parts of it, a redirect, or an error.

use std::sync::Arc;

use http::header::{
    ACCEPT_RANGES, ALLOW, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE,
    CONTENT_TYPE, ETAG, LAST_MODIFIED, LOCATION, VARY,
};
use http::{HeaderValue, Method, StatusCode};

use super::lookup::{FoundFile, LookupResult, find};
use super::preconditions::Validators;
use super::settings::Settings;
use super::{range, routing};
use crate::table::toggled_slash_location;
use crate::{Body, IntoResponse, Rejection, RejectionKind, Request, RequestExt, Response};

pub(super) async fn respond(settings: &Arc<Settings>, mut request: Request) -> Response {
    let is_get_or_head = matches!(*request.method(), Method::GET | Method::HEAD);
    let (found, depends_on_accept) = match find(settings, &mut request, is_get_or_head).await {
        Ok(found) => found,
        Err(error) => return Rejection::internal(error).into_response(),
    };
    let varies = [(depends_on_accept, "accept"), (settings.is_precompressed, "accept-encoding")];
    let not_allowed = || ([(ALLOW, "GET,HEAD")], Rejection::not_allowed()).into_response();
    let mut response = match found {
        LookupResult::Nothing => match routing::fall_back(request).await {
            Some(response) => response,
            None if is_get_or_head => Rejection::not_found().into_response(),
            None => not_allowed(),
        },
        LookupResult::File(_) | LookupResult::Directory if !is_get_or_head => not_allowed(),
        // Redirect to the path with a slash. `ServeDir` sees the path without the mount's prefix, so its own
        // `Location` would be wrong.
        LookupResult::Directory => {
            let uri = request.original_uri();
            let location = [(LOCATION, toggled_slash_location(uri.path(), uri.query()))];
            (StatusCode::TEMPORARY_REDIRECT, location).into_response()
        }
        LookupResult::File(file) => send_file(settings, *file, &request),
    };
    for (_, name) in varies.into_iter().filter(|&(applies, _)| applies) {
        response.headers_mut().append(VARY, HeaderValue::from_static(name));
    }
    response
}

/// Responds with the whole file, with the ranges that the request asks for, or with a 304, 412 or 416.
pub(super) fn send_file(settings: &Settings, file: FoundFile, request: &Request) -> Response {
    let (content, headers) = (&file.content, request.headers());
    let is_page = file.media_type.starts_with("text/html");
    // For an HTML page, an unchanged date does not always mean unchanged content, so it must not always give a 304. The
    // date is not trusted if a tool such as `tar` might have set it. It is also not trusted in a single-page app, where
    // `index.html` might be sent for a path that used to have a different file.
    let is_last_modified_reliable =
        !(is_page && (settings.is_spa || content.may_have_backdated_mtime()));
    let validators = Validators::new(content, is_last_modified_reliable);
    let cache_control = match is_page {
        true => Some(&settings.page_cache_control),
        false => settings.cache_control.as_ref(),
    };
    let mut response = Response::builder().header(ETAG, &validators.etag);
    if let Some(value) = cache_control {
        response = response.header(CACHE_CONTROL, value);
    }
    if let Some(date) = validators.last_modified {
        response = response.header(LAST_MODIFIED, date.to_string());
    }
    match validators.check_preconditions(headers) {
        Some(status @ StatusCode::NOT_MODIFIED) => {
            return response.status(status).body(Body::empty()).into_response();
        }
        Some(status) => return rejection(status, "the file has changed").into_response(),
        None => {}
    }

    let (len, media_type) = (content.len(), file.media_type_with_charset());
    let takes_ranges = request.method() == Method::GET && validators.satisfies_if_range(headers);
    // Send a precompressed file whole if several ranges are asked for. `Content-Encoding` would apply to the
    // multipart boundaries too, which are not compressed.
    let parts = (takes_ranges.then(|| range::requested_ranges(headers, len)).flatten())
        .filter(|parts| parts.len() < 2 || file.coding.is_none());
    if parts.is_some() {
        response = response.status(StatusCode::PARTIAL_CONTENT);
    }
    let (media_type, sent_len, body) = match (parts.as_deref(), content.bytes()) {
        (None, _) if request.method() == Method::HEAD => {
            (media_type, len, Body::for_head_response())
        }
        (None, Some(bytes)) => (media_type, len, bytes.clone().into()),
        (None, None) => (media_type, len, Body::from_stream(content.read(0..len))),
        (Some([]), _) => {
            let cause = rejection(StatusCode::RANGE_NOT_SATISFIABLE, "the file has no such range");
            return ([(CONTENT_RANGE, format!("bytes */{len}"))], cause).into_response();
        }
        (Some([part]), _) => {
            response = response.header(CONTENT_RANGE, range::content_range(part, len));
            (media_type, part.end - part.start, Body::from_stream(content.read(part.clone())))
        }
        (Some(parts), _) => range::multipart(content, parts, &media_type),
    };
    if let Some(coding) = &file.coding {
        response = response.header(CONTENT_ENCODING, coding);
    }
    let response = response.header(CONTENT_TYPE, media_type).header(CONTENT_LENGTH, sent_len);
    response.header(ACCEPT_RANGES, "bytes").body(body).into_response()
}

/// Returns an error whose response has an empty body, unless the user has set `format_errors` to generate one.
fn rejection(status: StatusCode, cause: &'static str) -> Rejection {
    Rejection::without_body(RejectionKind::Other, cause).with_status(status)
}
