//! `format_errors`: a failure gets its format where it first leaves a handler or a layer, so that
//! every layer further out sees the response that the client will.

use std::sync::Arc;

use http::HeaderName;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http_body::Body as _;

use crate::message::{
    Body, Grpc, Matched, Rejection, RejectionRecord, Request, Response, TableHandle, set_headers,
};

use crate::table::{FormatterKind, RouteInfo};

const OF_THE_BODY: [HeaderName; 4] =
    [CONTENT_TYPE, CONTENT_LENGTH, CONTENT_ENCODING, TRANSFER_ENCODING];

pub(crate) type ErrorFormatter = Arc<dyn Fn(&Rejection) -> Response + Send + Sync>;

/// A group's `format_errors`.
#[derive(Clone)]
pub(crate) enum FormatErrorsHook {
    Plain(ErrorFormatter),
    /// It makes a format for each request.
    Reading(Arc<dyn Fn(&Request) -> ErrorFormatter + Send + Sync>),
}

impl FormatErrorsHook {
    pub(crate) fn for_request(&self, request: &Request) -> ErrorFormatter {
        match self {
            Self::Plain(shape) => shape.clone(),
            Self::Reading(make) => make(request),
        }
    }
}

/// Where to find a request's format once the request itself is gone.
pub(crate) enum ErrorFormat {
    At {
        handle: Arc<TableHandle>,
        endpoint: u32,
    },
    /// Boxed, so that this is no larger for those who do not use it.
    Made(Box<ErrorFormatter>),
}

impl ErrorFormat {
    #[inline]
    pub(crate) fn of_match(matched: &Matched) -> Option<Self> {
        let other = matched.extras.as_ref().and_then(|extras| extras.format_from);
        Self::at(&matched.handle, other.unwrap_or(matched.endpoint), matched.parent())
    }

    /// An endpoint's own, or else that of the mounts which lead to its router.
    #[inline]
    pub(crate) fn at(
        handle: &Arc<TableHandle>,
        endpoint: u32,
        parent: Option<&Matched>,
    ) -> Option<Self> {
        if handle.0.endpoint(endpoint).formatter_kind != FormatterKind::None {
            return Some(Self::At { handle: handle.clone(), endpoint });
        }
        Self::inherited(parent?)
    }

    fn inherited(parent: &Matched) -> Option<Self> {
        let owner = parent
            .with_ancestors()
            .find(|it| it.endpoint().formatter_kind != FormatterKind::None)?;
        Some(Self::At { handle: owner.handle.clone(), endpoint: owner.endpoint })
    }

    /// Each must be shown its request before that is passed on.
    #[inline]
    pub(crate) fn bind_to_request(format: &mut Option<Self>, request: &Request) {
        let Some(Self::At { handle, endpoint }) = format else { return };
        let endpoint = handle.0.endpoint(*endpoint);
        if endpoint.formatter_kind == FormatterKind::ReadsRequest {
            *format = Self::made(endpoint, request);
        }
    }

    /// As [`show`](Self::bind_to_request), for a request that the router answers with no match in it.
    #[inline]
    pub(crate) fn bind_to_unmatched_request(
        format: &mut Option<Self>,
        request: &mut Request,
        matched: impl FnOnce() -> Matched,
    ) {
        let Some(Self::At { handle, endpoint }) = format else { return };
        if handle.0.endpoint(*endpoint).formatter_kind == FormatterKind::ReadsRequest {
            request.extensions_mut().insert(matched());
            Self::bind_to_request(format, request);
        }
    }

    #[cold]
    fn made(endpoint: &RouteInfo, request: &Request) -> Option<Self> {
        Some(Self::Made(Box::new(
            endpoint.details.hooks.get::<FormatErrorsHook>()?.for_request(request),
        )))
    }

    #[inline]
    pub(crate) fn apply(&self, response: &mut Response) {
        if response.status().as_u16() >= 400 {
            self.replace(response);
        }
    }

    #[cold]
    fn replace(&self, response: &mut Response) {
        let shape = match self {
            Self::Made(shape) => shape,
            Self::At { handle, endpoint } => match handle.0.endpoint(*endpoint).details.hooks.get()
            {
                Some(FormatErrorsHook::Plain(shape)) => shape,
                _ => return,
            },
        };
        let Some(rejection) = still_plain(response) else { return };
        let failed = RejectionRecord { rejection: rejection.clone(), plain_len: None };
        let (new, body) = shape(rejection).into_parts();

        (*response.status_mut(), *response.body_mut()) = (new.status, body);
        for name in OF_THE_BODY {
            response.headers_mut().remove(name);
        }
        set_headers(response.headers_mut(), new.headers);
        response.extensions_mut().extend(new.extensions);
        response.extensions_mut().insert(failed);
    }
}

/// A gRPC client would read a failure's body as a message, and then never look at the status. A
/// format that speaks gRPC itself is left alone.
pub(crate) fn adapt_error_to_grpc(response: &mut Response) {
    let Some(RejectionRecord { rejection, .. }) = response.extensions().get() else { return };
    if Grpc::of(response.headers()).is_some() {
        return;
    }
    if response.status().as_u16() < 400 && !response.headers().contains_key(Grpc::STATUS) {
        *response.status_mut() = rejection.status();
    }
    *response.body_mut() = Body::empty();
    for name in OF_THE_BODY {
        response.headers_mut().remove(name);
    }
}

/// The rejection behind a response, unless it has a format or the user has made something else of it.
fn still_plain(response: &Response) -> Option<&Rejection> {
    let RejectionRecord { rejection, plain_len: Some(len) } = response.extensions().get()? else {
        return None;
    };
    let has_other_body = response.body().size_hint().exact().is_some_and(|it| it != *len);
    let has_other_type =
        response.headers().get(CONTENT_TYPE).is_some_and(|it| it != "text/plain; charset=utf-8");
    (response.status() == rejection.status() && !has_other_body && !has_other_type)
        .then_some(rejection)
}
