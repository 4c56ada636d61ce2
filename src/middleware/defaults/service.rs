//! Takes one request through all the steps of `defaults()`. All the steps run in one future, which is cheaper than a
//! separate layer for each step.

use std::any::Any;
use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::FutureExt;
use http::{HeaderValue, Method};
use http_body::Body as _;
use tower::{Layer, Service, service_fn};
use tower_http::request_id::RequestId;
use tracing::Span;

use super::request_id::{REQUEST_ID, assign_request_id};
use super::timeout::Timeout;
use super::{Defaults, decompress, log};
use crate::message::{
    BodyUsage, DefaultsBodyLimit, DeferredChecks, GrpcVariant, Matched, check_declared_body_length,
    limit_body,
};
use crate::middleware::Outcome;
use crate::middleware::after_send::AfterSendGuard;
use crate::stack::{ErrorFormat, FormatErrorsHook, OnErrorHook, adapt_error_to_grpc};
use crate::{
    HttpService, Inner, IntoResponse, Rejection, RejectionKind, Request, Response, ResponseFuture,
};

impl<S: HttpService> Layer<S> for Defaults {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let (settings, mut inner) = (Arc::new(self.clone()), Inner::new(inner));
        Inner::new(service_fn(move |request| {
            DefaultsFuture::start(settings.clone(), &mut inner, request)
        }))
    }
}

/// The response future of `defaults()`, with the facts about the request that are needed when the response arrives.
struct DefaultsFuture {
    settings: Arc<Defaults>,
    span: Span,
    request_id: HeaderValue,
    method: Method,
    on_error: Option<OnErrorHook>,
    error_format: Option<ErrorFormat>,
    timeout: Timeout,
    /// Records why reading the request's body failed. `None` if the body cannot fail.
    body_usage: Option<BodyUsage>,
    /// `true` if the request is a gRPC call and this layer is not inside a router. Normally the router adapts error
    /// responses for gRPC clients. With no router around it, this layer must adapt them itself.
    is_grpc_outside_router: bool,
    /// Whether a router has found no route for the request.
    is_unmatched: bool,
    /// The future of the wrapped service. `None` once there is a response.
    inner_future: Option<ResponseFuture>,
}

impl DefaultsFuture {
    /// Prepares the request, and calls the wrapped service with it.
    fn start(settings: Arc<Defaults>, inner: &mut Inner, mut request: Request) -> Self {
        settings.mark_sensitive_headers(request.headers_mut());
        let request_id = assign_request_id(&mut request);
        request.extensions_mut().insert(DefaultsBodyLimit(settings.body_limit));
        let matched = Matched::of(request.extensions());
        let error_format =
            matched.and_then(FormatErrorsHook::of_match).map(|hook| hook.for_request(&request));
        let mut this = Self {
            span: log::request_span(&request, settings.logs_path),
            request_id,
            method: request.method().clone(),
            on_error: matched.and_then(OnErrorHook::of_match).cloned(),
            error_format,
            is_grpc_outside_router: matched.is_none() && GrpcVariant::is_call(&request),
            is_unmatched: matched.is_some_and(|matched| matched.route().is_none()),
            timeout: Timeout::start(&mut request, settings.timeout, settings.time_per_byte),
            body_usage: None,
            inner_future: None,
            settings,
        };
        let call_inner = || match limit_and_decompress(&mut request, &mut this.timeout) {
            Ok(body_usage) => {
                this.body_usage = body_usage;
                inner.call(request)
            }
            Err(rejection) => ResponseFuture::ready(rejection.into_response()),
        };
        let called = this.span.in_scope(|| {
            catch_unwind(AssertUnwindSafe(call_inner))
                .unwrap_or_else(|payload| ResponseFuture::ready(panic_response(payload)))
        });
        this.inner_future = Some(called);
        this
    }

    /// Waits for the wrapped service's response, a panic or the timeout, and then completes and logs the response.
    fn poll_response(&mut self, cx: &mut Context<'_>) -> Poll<Response> {
        let Some(inner_future) = &mut self.inner_future else { return Poll::Pending };
        let _entered = self.span.enter();
        let mut response = match catch_unwind(AssertUnwindSafe(|| inner_future.poll_unpin(cx))) {
            Ok(Poll::Ready(Ok(response))) => response,
            Ok(Poll::Pending) => {
                OnErrorHook::respond(self.on_error.as_ref(), ready!(self.timeout.poll_expired(cx)))
            }
            Err(payload) => panic_response(payload),
        };
        self.inner_future = None;
        if let Some(usage) = &self.body_usage {
            usage.replace_response_if_read_failed(&mut response);
        }
        if let Some(format) = &self.error_format {
            format.apply(&mut response);
        }
        if self.is_grpc_outside_router {
            adapt_error_to_grpc(&mut response);
        }
        let (latency, slow_after) = (self.timeout.elapsed(), self.settings.slow_request_threshold);
        log::log_response(&mut response, self.is_unmatched, latency, slow_after, &self.span);

        let id = response
            .headers_mut()
            .entry(REQUEST_ID)
            .or_insert_with(|| self.request_id.clone())
            .clone();
        response.extensions_mut().insert(RequestId::new(id));
        self.settings.mark_sensitive_headers(response.headers_mut());
        Poll::Ready(response)
    }
}

impl Future for DefaultsFuture {
    type Output = Result<Response, Infallible>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let response = ready!(self.poll_response(cx));
        if self.span.is_disabled() || response.body().is_in_memory() {
            return Poll::Ready(Ok(response));
        }
        // Keep the span open until the streamed body has been sent, so that it can record a failure of that body.
        let (span, has_failed) = (self.span.clone(), response.status().as_u16() >= 500);
        let guard =
            AfterSendGuard::new(self.method.clone(), None, move |sent| match sent.outcome() {
                Outcome::Failed if !has_failed => log::record_error(&span, "response_body"),
                Outcome::Dropped if !has_failed => log::record_error(&span, "cancelled"),
                Outcome::Ended | Outcome::Failed | Outcome::Dropped => {}
            });
        Poll::Ready(Ok(guard.attach_to(response, self.span.clone())))
    }
}

impl Drop for DefaultsFuture {
    fn drop(&mut self) {
        if self.inner_future.is_some() {
            log::log_cancellation(&self.span);
        }
    }
}

/// Limits the size of the request's body, decompresses the body, and applies the same limit to the decompressed size.
///
/// If decompression were left to an inner layer, a small compressed body could pass the limit here and then expand far
/// beyond it.
fn limit_and_decompress(
    request: &mut Request,
    timeout: &mut Timeout,
) -> Result<Option<BodyUsage>, Rejection> {
    if request.body().is_end_stream() {
        return Ok(None);
    }
    check_content_length(request)?;
    let usage = limit_body(request);
    if !decompress::should_decompress(request) {
        return Ok(usage);
    }
    decompress::decompress(request, Some(timeout))
}

/// Fails with a 413 if `Content-Length` is over the limit.
///
/// If the request might still reach a mounted router, that router's route could have a higher limit. In that case this
/// function does not fail. It stores itself in the request, and the mounted router calls it again after matching.
fn check_content_length(request: &mut Request) -> Result<(), Rejection> {
    let checked = check_declared_body_length(request);
    if checked.is_err() && !Matched::of(request.extensions()).is_some_and(Matched::is_final_match) {
        DeferredChecks::add(request, check_content_length);
        return Ok(());
    }
    checked
}

/// Turns a caught panic into a 500, whose logged cause is the panic's message.
#[cold]
fn panic_response(payload: Box<dyn Any + Send>) -> Response {
    let message =
        payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
    let message = message.unwrap_or("with no message");
    Rejection::of(RejectionKind::Panic, format_args!("panicked: {message}")).into_response()
}
