//! Applies a group's `format_errors` to error responses.
//!
//! An error response is formatted as soon as it leaves the handler or layer that made it, so that every outer layer
//! sees the response that the client will get.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use http_body::Body as _;

use crate::message::{
    Body, GrpcVariant, Matched, Rejection, RejectionExtension, Request, Response, replace_body,
    set_headers,
};

/// The function that formats the errors of one request. It does not borrow the request, so it can still be called after
/// the handler has consumed the request.
#[derive(Clone)]
pub(crate) struct ErrorFormat(pub(crate) Arc<dyn Fn(&Rejection) -> Response + Send + Sync>);

/// The function that a group was given to format its errors.
#[derive(Clone)]
pub(crate) enum FormatErrorsHook {
    /// One format for all requests.
    Plain(ErrorFormat),
    /// A function that inspects each request, and returns the function that will format that request's errors.
    ReadsRequest(Arc<dyn Fn(&Request) -> ErrorFormat + Send + Sync>),
}

impl FormatErrorsHook {
    /// Returns the `format_errors` hook of the matched endpoint. If the endpoint has no hook, this searches the mounts
    /// of the outer routers, from the innermost outwards, and returns the first hook that it finds.
    #[inline]
    pub(crate) fn of_match(matched: &Matched) -> Option<&Self> {
        let error_format_endpoint =
            matched.extras.as_ref().and_then(|extras| extras.error_format_endpoint);
        let endpoint =
            matched.table().endpoint(error_format_endpoint.unwrap_or(matched.endpoint_id));
        match endpoint.has_error_format {
            true => endpoint.details.internal_data.get(),
            false => matched
                .parent()?
                .with_ancestors()
                .find_map(|outer| outer.endpoint().details.internal_data.get()),
        }
    }

    /// Returns the format for `request`. Call this before the request is passed on, since the hook may read it.
    pub(crate) fn for_request(&self, request: &Request) -> ErrorFormat {
        match self {
            Self::Plain(format) => format.clone(),
            Self::ReadsRequest(make_format) => make_format(request),
        }
    }
}

impl ErrorFormat {
    /// Returns the error format for a request when `matched` has not been inserted into the request's extensions.
    /// Inserting an extension allocates, so this inserts `matched` only if the user's hook needs to read the request.
    pub(crate) fn of_match_not_in_extensions(
        matched: Matched,
        request: &mut Request,
    ) -> Option<Self> {
        let hook = FormatErrorsHook::of_match(&matched)?.clone();
        if let FormatErrorsHook::ReadsRequest(_) = hook {
            request.extensions_mut().insert(matched);
        }
        Some(hook.for_request(request))
    }

    /// Formats the response, if it was made from a `Rejection` and has not been formatted or changed since.
    pub(crate) fn apply(&self, response: &mut Response) {
        if response.status().as_u16() < 400 {
            return;
        }
        let Some(rejection) = unformatted_rejection(response) else { return };
        let (mut formatted, body) = self.0(rejection).into_parts();
        *response.status_mut() = formatted.status;
        replace_body(response, body);
        set_headers(response.headers_mut(), formatted.headers);
        // The formatter might have built its response from a different `Rejection`. Discard that one, so that the
        // response's extensions keep the original rejection.
        formatted.extensions.remove::<RejectionExtension>();
        response.extensions_mut().extend(formatted.extensions);
        if let Some(record) = response.extensions_mut().get_mut::<RejectionExtension>() {
            record.plain_body_len = None;
        }
    }
}

/// Removes the body from an error response to a gRPC call, and makes sure that its status is an error.
///
/// If there were a body, a gRPC client would try to decode it as a gRPC message and would never look at the HTTP
/// status. If a `format_errors` function has already turned the response into a gRPC response, nothing is changed.
pub(crate) fn adapt_error_to_grpc(response: &mut Response) {
    let Some(RejectionExtension { rejection, .. }) = response.extensions().get() else { return };
    if GrpcVariant::from_content_type(response.headers()).is_some() {
        return;
    }
    if response.status().as_u16() < 400 && !response.headers().contains_key(GrpcVariant::STATUS) {
        *response.status_mut() = rejection.status();
    }
    replace_body(response, Body::empty());
}

/// Returns the rejection that a response was made from. Returns `None` if the response's status or its plain-text body
/// has been changed since.
fn unformatted_rejection(response: &Response) -> Option<&Rejection> {
    let record: &RejectionExtension = response.extensions().get()?;
    let (rejection, plain_body_len) = (&record.rejection, record.plain_body_len?);
    let has_same_len = response.body().size_hint().exact().is_none_or(|len| len == plain_body_len);
    let content_type = response.headers().get(CONTENT_TYPE);
    let is_plain_text = content_type.is_none_or(|value| value == "text/plain; charset=utf-8");
    (response.status() == rejection.status() && has_same_len && is_plain_text).then_some(rejection)
}
