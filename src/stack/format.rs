//! Applies a group's `format_errors` to error responses.
//!
//! An error response is formatted as soon as it leaves the handler or layer that made it, so that every outer layer
//! sees the response that the client will get.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use http_body::Body as _;

use crate::message::{
    Body, Grpc, Matched, Rejection, RejectionRecord, Request, Response, TableHandle, replace_body,
    set_headers,
};
use crate::table::FormatterKind;

pub(crate) type ErrorFormatter = Arc<dyn Fn(&Rejection) -> Response + Send + Sync>;

/// The function that a group was given to format its errors.
#[derive(Clone)]
pub(crate) enum FormatErrorsHook {
    /// One formatter for all requests.
    Plain(ErrorFormatter),
    /// A function that reads each request, and returns the formatter for it.
    ReadsRequest(Arc<dyn Fn(&Request) -> ErrorFormatter + Send + Sync>),
}

impl FormatErrorsHook {
    pub(crate) fn for_request(&self, request: &Request) -> ErrorFormatter {
        match self {
            Self::Plain(formatter) => formatter.clone(),
            Self::ReadsRequest(make_formatter) => make_formatter(request),
        }
    }
}

/// A handle to a request's error formatter, which still works after the request has been given to its handler.
pub(crate) enum ErrorFormat {
    /// The formatter is the `format_errors` function that the routing table stores for this endpoint.
    OfEndpoint { handle: Arc<TableHandle>, endpoint: u32 },
    /// The formatter was made for this one request, by a function that reads the request. The extra box keeps the enum
    /// two words in size.
    OfRequest(Box<ErrorFormatter>),
}

impl ErrorFormat {
    /// Returns the error format of the matched endpoint. If it has none, returns that of the innermost mount, in an
    /// outer router, that has one. The caller must then pass the result to [`bind_to_request`](Self::bind_to_request).
    #[inline]
    pub(crate) fn of_match(matched: &Matched) -> Option<Self> {
        let error_format_endpoint =
            matched.extras.as_ref().and_then(|extras| extras.error_format_endpoint);
        Self::of_endpoint(matched, error_format_endpoint.unwrap_or(matched.endpoint))
            .or_else(|| Self::inherited_from(matched.parent()?))
    }

    fn inherited_from(parent: &Matched) -> Option<Self> {
        parent.with_ancestors().find_map(|matched| Self::of_endpoint(matched, matched.endpoint))
    }

    #[inline]
    fn of_endpoint(matched: &Matched, endpoint: u32) -> Option<Self> {
        let has_format = matched.table().endpoint(endpoint).formatter_kind != FormatterKind::None;
        has_format.then(|| Self::OfEndpoint { handle: matched.handle.clone(), endpoint })
    }

    /// Does the work of `of_match` and `bind_to_request` for a request whose extensions do not contain `matched`.
    /// Inserting an extension allocates, so `matched` is inserted only if the user's function reads the request.
    pub(crate) fn of_unstored_match(matched: Matched, request: &mut Request) -> Option<Self> {
        let format = Self::of_match(&matched)?;
        if !format.reads_request() {
            return Some(format);
        }
        request.extensions_mut().insert(matched);
        format.for_request(request)
    }

    /// If the user's format function needs the request, calls it now and stores the resulting formatter in `format`.
    /// This cannot wait for the response, because by then the handler has consumed the request.
    #[inline]
    pub(crate) fn bind_to_request(format: &mut Option<Self>, request: &Request) {
        if let Some(unbound) = format.as_ref().filter(|format| format.reads_request()) {
            *format = unbound.for_request(request);
        }
    }

    #[inline]
    fn reads_request(&self) -> bool {
        let Self::OfEndpoint { handle, endpoint } = self else { return false };
        handle.0.endpoint(*endpoint).formatter_kind == FormatterKind::ReadsRequest
    }

    #[cold]
    fn for_request(&self, request: &Request) -> Option<Self> {
        Some(Self::OfRequest(Box::new(self.hook()?.for_request(request))))
    }

    fn hook(&self) -> Option<&FormatErrorsHook> {
        let Self::OfEndpoint { handle, endpoint } = self else { return None };
        handle.0.endpoint(*endpoint).details.internal_data.get()
    }

    /// Formats the response, if it was made from a `Rejection` and has not been formatted or changed since.
    #[inline]
    pub(crate) fn apply(&self, response: &mut Response) {
        if response.status().as_u16() >= 400 {
            self.format_error(response);
        }
    }

    #[cold]
    fn format_error(&self, response: &mut Response) {
        let formatter = match (self, self.hook()) {
            (Self::OfRequest(formatter), _) => formatter,
            (_, Some(FormatErrorsHook::Plain(formatter))) => formatter,
            (_, Some(FormatErrorsHook::ReadsRequest(_)) | None) => return,
        };
        let Some(rejection) = unformatted_rejection(response) else { return };
        let record = RejectionRecord { rejection: rejection.clone(), plain_body_len: None };
        let (formatted, body) = formatter(rejection).into_parts();
        *response.status_mut() = formatted.status;
        replace_body(response, body);
        set_headers(response.headers_mut(), formatted.headers);
        response.extensions_mut().extend(formatted.extensions);
        response.extensions_mut().insert(record);
    }
}

/// Removes the body from an error response to a gRPC call, and makes sure that its status is an error.
///
/// A gRPC client would read the body as a message, and then never look at the status. A response that a formatter has
/// already made into a gRPC response is left alone.
pub(crate) fn adapt_error_to_grpc(response: &mut Response) {
    let Some(RejectionRecord { rejection, .. }) = response.extensions().get() else { return };
    if Grpc::from_content_type(response.headers()).is_some() {
        return;
    }
    if response.status().as_u16() < 400 && !response.headers().contains_key(Grpc::STATUS) {
        *response.status_mut() = rejection.status();
    }
    replace_body(response, Body::empty());
}

/// Returns the rejection that a response was made from, if the response still has its status and its plain text.
fn unformatted_rejection(response: &Response) -> Option<&Rejection> {
    let record: &RejectionRecord = response.extensions().get()?;
    let (rejection, plain_body_len) = (&record.rejection, record.plain_body_len?);
    let has_same_len = response.body().size_hint().exact().is_none_or(|len| len == plain_body_len);
    let content_type = response.headers().get(CONTENT_TYPE);
    let is_plain_text = content_type.is_none_or(|value| value == "text/plain; charset=utf-8");
    (response.status() == rejection.status() && has_same_len && is_plain_text).then_some(rejection)
}
