//! One request's way through the layer, as a single future.

use std::any::Any;
use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::FutureExt;
use http::{HeaderMap, HeaderValue, Method};
use tower::Service;
use tower_http::request_id::RequestId;
use tracing::Span;

use super::body;
use super::id::{self, REQUEST_ID};
use super::timeout::Timeout;
use super::{Defaults, log};
use crate::message::{BodyUsage, DefaultsBodyLimit, Grpc, Matched};
use crate::middleware::Outcome;
use crate::middleware::after_send::Report;
use crate::stack::{ErrorFormat, OnErrorHook, adapt_error_to_grpc};
use crate::{Inner, IntoResponse, Rejection, RejectionKind, Request, Response, ResponseFuture};

pub(super) struct Visit {
    settings: Arc<Defaults>,
    span: Span,
    id: HeaderValue,
    method: Method,
    on_error: Option<OnErrorHook>,
    format: Option<ErrorFormat>,
    timeout: Timeout,
    /// Holds the body's failure, if the body can fail.
    usage: Option<BodyUsage>,
    /// A gRPC call that no router further out knows of.
    is_unrouted_grpc: bool,
    has_route: bool,
    /// Gone once it has answered.
    inside: Option<ResponseFuture>,
}

impl Visit {
    pub(super) fn begin(settings: Arc<Defaults>, inner: &mut Inner, mut request: Request) -> Self {
        settings.hide_secrets(request.headers_mut());
        let id = id::assign(&mut request);
        let span = log::span(&request, settings.logs_path);
        let matched = Matched::of(request.extensions());
        let on_error = matched.and_then(OnErrorHook::of_match).cloned();
        let mut format = matched.and_then(ErrorFormat::of_match);
        ErrorFormat::bind_to_request(&mut format, &request);
        let has_route = matched.is_none_or(|it| it.route().is_some());
        let is_unrouted_grpc = matched.is_none() && Grpc::is_call(&request);
        request.extensions_mut().insert(DefaultsBodyLimit(settings.body_limit));
        let mut timeout = Timeout::start(&mut request, settings.timeout, settings.time_per_byte);
        let method = request.method().clone();

        let mut usage = None;
        let enter = || match body::bound(&mut request, &mut timeout) {
            Ok(of_body) => {
                usage = of_body;
                inner.call(request)
            }
            Err(rejection) => ResponseFuture::ready(rejection.into_response()),
        };
        let inside = span.in_scope(|| {
            catch_unwind(AssertUnwindSafe(enter))
                .unwrap_or_else(|payload| ResponseFuture::ready(answer_panic(payload)))
        });
        let inside = Some(inside);
        Self {
            settings,
            span,
            id,
            method,
            on_error,
            format,
            timeout,
            usage,
            is_unrouted_grpc,
            has_route,
            inside,
        }
    }

    fn poll_response(&mut self, cx: &mut Context<'_>) -> Poll<Response> {
        let Some(inside) = &mut self.inside else { return Poll::Pending };
        let _entered = self.span.enter();
        let mut response = match catch_unwind(AssertUnwindSafe(|| inside.poll_unpin(cx))) {
            Ok(Poll::Ready(Ok(response))) => response,
            Ok(Poll::Pending) => {
                OnErrorHook::respond(self.on_error.as_ref(), ready!(self.timeout.poll_expired(cx)))
            }
            Err(payload) => answer_panic(payload),
        };
        self.inside = None;
        if let Some(usage) = &self.usage {
            usage.correct_response(&mut response);
        }
        if let Some(format) = &self.format {
            format.apply(&mut response);
        }
        if self.is_unrouted_grpc {
            adapt_error_to_grpc(&mut response);
        }
        let (latency, slow_after) = (self.timeout.elapsed(), self.settings.slow_after);
        log::answered(&mut response, self.has_route, latency, slow_after, &self.span);

        let id =
            response.headers_mut().entry(REQUEST_ID).or_insert_with(|| self.id.clone()).clone();
        response.extensions_mut().insert(RequestId::new(id));
        self.settings.hide_secrets(response.headers_mut());
        Poll::Ready(response)
    }
}

impl Future for Visit {
    type Output = Result<Response, Infallible>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let response = ready!(self.poll_response(cx));
        if self.span.is_disabled() || response.body().is_in_memory() {
            return Poll::Ready(Ok(response));
        }
        // The span lasts until the body has been sent.
        let (span, has_failed) = (self.span.clone(), response.status().as_u16() >= 500);
        let report = Report::new(self.method.clone(), None, move |sent| match sent.outcome() {
            Outcome::Failed if !has_failed => log::failed(&span, "response_body"),
            Outcome::Dropped if !has_failed => log::failed(&span, "cancelled"),
            _ => {}
        });
        Poll::Ready(Ok(report.in_span(self.span.clone()).watch(response)))
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        if self.inside.is_some() {
            log::cancelled(&self.span);
        }
    }
}

impl Defaults {
    fn hide_secrets(&self, headers: &mut HeaderMap) {
        for (name, value) in headers {
            if self.sensitive.contains(name) {
                value.set_sensitive(true);
            }
        }
    }
}

#[cold]
fn answer_panic(payload: Box<dyn Any + Send>) -> Response {
    let message =
        payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
    Rejection::of(
        RejectionKind::Panic,
        format_args!("panicked: {}", message.unwrap_or("with no message")),
    )
    .into_response()
}
