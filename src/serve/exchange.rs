//! Passes one request from hyper to the user's service, and prepares the response for hyper.

use std::convert::Infallible;
use std::future::poll_fn;
use std::sync::Arc;

use futures_util::future::Either;
use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Version};
use http_body::Body as _;
use hyper::body::Incoming;
use tower::BoxError;

use super::detach::{self, CancelPermissions, ConnectionTaskGuard};
use super::request_body::RequestBody;
use super::response_body::ResponseBody;
use super::shared::{InFlightGuard, SharedConnection};
use super::shared_body::SharedBody;
use super::unread_body::{self, BodyHeaders, UnreadBodyDecision};
use super::{executor, target};
use crate::message::{BodyUsage, Cancellable, GrpcVariant, ServedConnection};
use crate::stack::{adapt_error_to_grpc, omit_body};
use crate::{Body, HttpService, IntoResponse, Rejection, RejectionKind, Request, Response};

/// The parts of a request that are still needed when the service has returned its response.
struct Exchange {
    in_flight: InFlightGuard,
    version: Version,
    is_head: bool,
    is_connect: bool,
    body: Option<(Arc<SharedBody>, BodyHeaders)>,
}

/// Wraps the user's service as the hyper service for one connection.
pub(super) fn hyper_service<S: HttpService>(
    connection: Arc<SharedConnection>,
    service: S,
    hold: ConnectionTaskGuard,
) -> impl hyper::service::Service<
    Request<Incoming>,
    Response = Response<ResponseBody>,
    Error = Infallible,
    Future: Send + 'static,
> + Send {
    hyper::service::service_fn(move |request| {
        // Moving a `Request` copies many bytes. So `begin` only borrows the head, which is moved just once, into the
        // future that `respond` returns.
        let (mut head, body) = Request::into_parts(request);
        let (exchange, body) = Exchange::begin(&connection, &mut head, body);
        if head.method.is_safe() {
            return Either::Left(respond(exchange, head, body, service.clone()));
        }
        let cancel_permissions = Arc::new(CancelPermissions::default());
        head.extensions.insert(Cancellable(cancel_permissions.clone()));
        let shared_body = exchange.body.as_ref().map(|(body, _)| body.clone());
        let slots = connection.stream_slots.get().cloned();
        let work = respond(exchange, head, body, service.clone());
        Either::Right(detach::run_to_response(
            work,
            shared_body,
            cancel_permissions,
            hold.clone(),
            slots,
        ))
    })
}

#[inline]
#[allow(clippy::manual_async_fn, reason = "an `async fn` would store its arguments twice")]
fn respond<S: HttpService>(
    exchange: Exchange,
    head: Parts,
    body: Body,
    mut service: S,
) -> impl Future<Output = Result<Response<ResponseBody>, Infallible>> + Send {
    let mut request = Request::from_parts(head, body);
    async move {
        let failed = |error: S::Error| Into::<BoxError>::into(error).into_response();
        let is_grpc = GrpcVariant::is_call(&request);
        let mut response = if let Err(cause) = target::check(&mut request) {
            reject_target(cause, request, &service)
        } else if let Err(response) = poll_fn(|cx| service.poll_ready(cx).map_err(failed)).await {
            // Drop the request's body now, so that `Exchange::finish` sees that no handler will
            // read it.
            drop(request);
            response
        } else {
            exchange.add_extensions(&mut request);
            service.call(request).await.map_or_else(failed, IntoResponse::into_response)
        };
        if is_grpc {
            adapt_error_to_grpc(&mut response);
        }
        let (response, needs_continue) = exchange.finish(response);
        if needs_continue {
            // Yield once, so that hyper sends `100 Continue`. hyper does that at its next poll, but
            // only if it has not been given the response yet.
            tokio::task::yield_now().await;
        }
        Ok(response)
    }
}

/// Returns the 400 for an invalid target or `Host`, in the router's error format if `service` is a router.
#[cold]
fn reject_target(cause: &str, mut request: Request, service: &impl HttpService) -> Response {
    let mut response = Rejection::of(RejectionKind::Target, cause).into_response();
    if let Some(format) =
        crate::as_router(service).and_then(|router| router.0.root_error_format(&mut request))
    {
        format.apply(&mut response);
    }
    if request.version() != Version::HTTP_2 {
        set_connection_close(&mut response, request.version());
    }
    response
}

fn set_connection_close(response: &mut Response, request_version: Version) {
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    // Give the response the request's HTTP version. Otherwise an HTTP/1.0 request could get a response that is marked
    // as HTTP/1.1, and hyper would add `Connection: keep-alive` to it.
    *response.version_mut() = request_version;
}

/// Returns `true` if a `Connection` header lists `option`.
fn has_connection_option(headers: &HeaderMap, option: &str) -> bool {
    let values = headers.get_all(CONNECTION).into_iter();
    let mut listed = values.flat_map(|value| value.as_bytes().split(|&byte| byte == b','));
    listed.any(|listed| listed.trim_ascii().eq_ignore_ascii_case(option.as_bytes()))
}

impl Exchange {
    /// Counts the request as in flight. Wraps hyper's body in a `SharedBody`, so that the server
    /// can still read or discard it if the handler does not.
    #[inline]
    fn begin(connection: &Arc<SharedConnection>, head: &mut Parts, body: Incoming) -> (Self, Body) {
        let (version, has_body) = (head.version, !body.is_end_stream());
        let (in_flight, number) = connection.begin_request(version == Version::HTTP_2, has_body);
        let (is_head, is_connect) = (head.method == Method::HEAD, head.method == Method::CONNECT);
        let mut exchange = Self { in_flight, version, is_head, is_connect, body: None };
        if !has_body {
            return (exchange, Body::empty());
        }
        let headers = BodyHeaders {
            expects_continue: version == Version::HTTP_11 && head.headers.contains_key(EXPECT),
            has_length: body.size_hint().exact().is_some(),
            closes_connection: has_connection_option(&head.headers, "close")
                || version == Version::HTTP_10
                    && !has_connection_option(&head.headers, "keep-alive"),
        };
        let shared = SharedBody::new(body, connection.clone(), number, version == Version::HTTP_2);
        exchange.body = Some((shared.clone(), headers));
        let mut body =
            Body::new(RequestBody::new(shared, BodyUsage::get_or_insert(&mut head.extensions)));
        body.mark_as_sent_by_client();
        (exchange, body)
    }

    /// Adds the connection's extensions, such as the peer's address, to the request.
    ///
    /// This work is not done in `begin`, for speed. Over HTTP/2, `begin` runs in the connection's task, while this
    /// method runs in the stream's task, which also drops the request. Freeing memory is faster on the thread that
    /// allocated it.
    #[inline]
    fn add_extensions(&self, request: &mut Request) {
        crate::record_client_headers(request);
        let (connection, extensions) = (&self.in_flight.connection, request.extensions_mut());
        if let Some(facts) = connection.facts.get() {
            // Replace the request's extensions with a clone of the connection's, and then add back the ones that the
            // request already had. The clone has spare capacity, so this order usually avoids growing the map.
            let earlier = std::mem::replace(extensions, facts.extensions.clone());
            extensions.extend(earlier);
        }
        extensions.insert(ServedConnection(connection.clone()));
    }

    /// Removes the body if the response must not have one, and decides whether the connection stays open. Returns the
    /// response, and a `bool` that is `true` if the client should first get a `100 Continue`.
    #[inline]
    fn finish(self, mut response: Response) -> (Response<ResponseBody>, bool) {
        let Self { in_flight, version, is_head, is_connect, body } = self;
        let (status, is_http_2) = (response.status(), version == Version::HTTP_2);
        if matches!(status.as_u16(), 204 | 205 | 304) {
            remove_content(&mut response);
        } else if is_head {
            omit_body(&mut response);
        }
        let is_tunnel = is_connect && status.is_success();
        if is_http_2 && is_tunnel {
            // The response's body normally holds the `in_flight` guard, but hyper drops the body of
            // a CONNECT response. Hand the guard to the tunnel's task instead.
            executor::store_guard_for_tunnel(in_flight);
            return (response.map(|_| ResponseBody::default()), false);
        }
        // After a successful CONNECT over HTTP/1, the tunnel takes over the connection, just as a WebSocket does after
        // a 101. So the decisions below treat the response as a 101.
        let status = if is_tunnel { StatusCode::SWITCHING_PROTOCOLS } else { status };
        let may_close = !is_http_2 && status != StatusCode::SWITCHING_PROTOCOLS;
        let ends_by_close = version == Version::HTTP_10 && must_close_http_1_0(&response);
        let decision = body.map_or_else(UnreadBodyDecision::default, |(body, mut headers)| {
            headers.closes_connection |=
                ends_by_close || has_connection_option(response.headers(), "close");
            unread_body::decide_unread_body(body, headers, status)
        });
        let UnreadBodyDecision { must_close, needs_continue, signals } = decision;
        // `signals` is `Some` if a background task is still reading the request's body. In that case
        // `decide_unread_body` has already decided whether to close, so do not decide again.
        let chooses_to_close = || signals.is_none() && in_flight.connection.decide_to_close();
        if may_close && (must_close || ends_by_close || chooses_to_close()) {
            set_connection_close(&mut response, version);
        }
        if is_http_2 && response.body().size_hint().exact().is_some() {
            in_flight.connection.close_if_slot_needed();
        }
        let wrap = |body| ResponseBody::new(body, is_http_2, in_flight, signals);
        (response.map(wrap), needs_continue)
    }
}

/// Returns `true` if an HTTP/1.0 connection must close after this response. HTTP/1.0 has no chunked
/// encoding, so only closing can end a body of unknown length.
fn must_close_http_1_0(response: &Response) -> bool {
    let (headers, body) = (response.headers(), response.body());
    let has_length = body.size_hint().exact().is_some() || headers.contains_key(CONTENT_LENGTH);
    has_connection_option(headers, "close") || !(has_length || body.is_end_stream())
}

/// Removes the body of a 204, 205 or 304 response. These must have no body, but over HTTP/2 hyper would send it anyway.
/// A 304 keeps its `Content-Length`, because there the header describes the body that a 200 would have had.
fn remove_content(response: &mut Response) {
    *response.body_mut() = Body::empty();
    response.headers_mut().remove(TRANSFER_ENCODING);
    if response.status() != StatusCode::NOT_MODIFIED {
        response.headers_mut().remove(CONTENT_LENGTH);
    }
}
