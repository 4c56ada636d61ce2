//! One request and its response, between hyper and the user's service.

use std::convert::Infallible;
use std::future::poll_fn;
use std::sync::Arc;

use futures_util::future::Either;
use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderValue, Method, StatusCode, Version};
use http_body::Body as _;
use hyper::body::Incoming;
use tower::BoxError;

use super::activity::{Activity, InFlight};
use super::detach::{self, ConnectionHold};
use super::download::Download;
use super::inbox::Inbox;
use super::leftover::{self, Terms, Verdict};
use super::target;
use super::upload::Upload;
use crate::message::{BodyUsage, Cancellable, Grpc, ServedConnection};
use crate::stack::{adapt_error_to_grpc, omit_body};
use crate::{Body, HttpService, IntoResponse, Rejection, RejectionKind, Request, Response};

/// What the response needs to know of its request.
struct Exchange {
    in_flight: InFlight,
    version: Version,
    is_head: bool,
    is_connect: bool,
    /// The client has said that the HTTP/1 connection closes. It matters only with a body.
    is_last: bool,
    body: Option<(Arc<Inbox>, Terms)>,
}

pub(super) fn service<S: HttpService>(
    activity: Arc<Activity>,
    service: S,
    hold: ConnectionHold,
) -> impl hyper::service::Service<
    Request<Incoming>,
    Response = Response<Download>,
    Error = Infallible,
    Future: Send + 'static,
> + Send {
    hyper::service::service_fn(move |request| {
        let (exchange, mut request) = Exchange::begin(&activity, request);
        if request.method().is_safe() {
            return Either::Left(respond(exchange, request, service.clone()));
        }
        let cancellable = Arc::new(detach::CancelReasons::default());
        request.extensions_mut().insert(Cancellable(cancellable.clone()));
        let body = exchange.body.as_ref().map(|(inbox, _)| inbox.clone());
        let slots = activity.stream_slots.get().cloned();
        let work = respond(exchange, request, service.clone());
        Either::Right(detach::run_to_response(work, body, cancellable, hold.clone(), slots))
    })
}

#[inline]
#[allow(clippy::manual_async_fn, reason = "an `async fn` would store its arguments twice")]
fn respond<S: HttpService>(
    exchange: Exchange,
    mut request: Request,
    mut service: S,
) -> impl Future<Output = Result<Response<Download>, Infallible>> + Send {
    async move {
        let failed = |error: S::Error| Into::<BoxError>::into(error).into_response();
        let is_grpc = Grpc::is_call(&request);
        let mut response = if let Err(cause) = target::check(&mut request) {
            refuse(cause, request, &service)
        } else if let Err(response) = poll_fn(|cx| service.poll_ready(cx).map_err(failed)).await {
            // A body that nobody has read must be dropped before the exchange can tell.
            drop(request);
            response
        } else {
            exchange.add_extensions(&mut request);
            service.call(request).await.map_or_else(failed, IntoResponse::into_response)
        };
        if is_grpc {
            adapt_error_to_grpc(&mut response);
        }
        let (response, owes_continue) = exchange.finish(response);
        if owes_continue {
            // hyper sends the 100 on its next poll, and only before the response.
            tokio::task::yield_now().await;
        }
        Ok(response)
    }
}

#[cold]
fn refuse(cause: &str, mut request: Request, service: &impl HttpService) -> Response {
    let mut response = Rejection::of(RejectionKind::Target, cause).into_response();
    if let Some(format) =
        crate::as_router(service).and_then(|router| router.0.root_format(&mut request))
    {
        format.apply(&mut response);
    }
    if request.version() != Version::HTTP_2 {
        close_after(&mut response, request.version());
    }
    response
}

fn close_after(response: &mut Response, version: Version) {
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    // To a response of another version, hyper would add `keep-alive` for an HTTP/1.0 client.
    *response.version_mut() = version;
}

fn says(headers: &HeaderMap, option: &str) -> bool {
    let values = headers.get_all(CONNECTION).into_iter();
    let mut options = values.flat_map(|it| it.as_bytes().split(|&byte| byte == b','));
    options.any(|it| it.trim_ascii().eq_ignore_ascii_case(option.as_bytes()))
}

impl Exchange {
    #[inline]
    fn begin(activity: &Arc<Activity>, request: Request<Incoming>) -> (Self, Request) {
        let (mut parts, body) = request.into_parts();
        let (version, has_body) = (parts.version, !body.is_end_stream());
        let (in_flight, number) = activity.begin(version == Version::HTTP_2, has_body);
        let (is_head, is_connect) = (parts.method == Method::HEAD, parts.method == Method::CONNECT);
        let mut exchange =
            Self { in_flight, version, is_head, is_connect, is_last: false, body: None };
        if !has_body {
            return (exchange, Request::from_parts(parts, Body::empty()));
        }
        let headers = &parts.headers;
        exchange.is_last =
            says(headers, "close") || version == Version::HTTP_10 && !says(headers, "keep-alive");
        let terms = Terms {
            expects_continue: version == Version::HTTP_11 && headers.contains_key(EXPECT),
            has_length: body.size_hint().exact().is_some(),
        };
        let inbox = Inbox::new(body, activity.clone(), number, version == Version::HTTP_2);
        exchange.body = Some((inbox.clone(), terms));
        let usage = BodyUsage::of(&mut parts.extensions);
        (exchange, Body::adopt(Request::from_parts(parts, Body::new(Upload::new(inbox, usage)))))
    }

    /// In the stream's own task, whose thread will free them too.
    #[inline]
    fn add_extensions(&self, request: &mut Request) {
        crate::on_arrival(request);
        let (connection, extensions) = (&self.in_flight.activity, request.extensions_mut());
        extensions.insert(ServedConnection(connection.clone()));
        if let Some(facts) = connection.facts.get() {
            facts.add_to(extensions);
        }
    }

    /// Also gives whether the client may be waiting for a `100 Continue` that it should get.
    #[inline]
    fn finish(self, mut response: Response) -> (Response<Download>, bool) {
        let Self { in_flight, version, is_head, is_connect, is_last, body } = self;
        let (status, is_http_2) = (response.status(), version == Version::HTTP_2);
        if matches!(status.as_u16(), 204 | 205 | 304) {
            remove_content(&mut response);
        } else if is_head {
            omit_body(&mut response);
        }
        let is_tunnel = is_connect && status.is_success();
        if is_http_2 && is_tunnel {
            return (response.map(|_| Download::tunnel(in_flight)), false);
        }
        // A tunnel takes the connection over as an upgrade does.
        let status = if is_tunnel { StatusCode::SWITCHING_PROTOCOLS } else { status };
        let may_close = !is_http_2 && status != StatusCode::SWITCHING_PROTOCOLS;
        let ends_1_0 = version == Version::HTTP_10 && ends_http_1_0(&response);
        let (verdict, expects_continue) =
            body.map_or_else(<(Verdict, _)>::default, |(inbox, terms)| {
                let is_last = is_last || ends_1_0 || says(response.headers(), "close");
                (leftover::judge(inbox, terms, status, is_last), terms.expects_continue)
            });
        let Verdict { must_close, is_wanted, answering } = verdict;
        // If a body is left over, the verdict is final.
        let takes_leave = || answering.is_none() && in_flight.activity.takes_leave();
        if may_close && (must_close || ends_1_0 || takes_leave()) {
            close_after(&mut response, version);
        }
        if is_http_2 && response.body().size_hint().exact().is_some() {
            in_flight.activity.offer_room();
        }
        let download = |body| Download::new(body, is_http_2, in_flight, answering);
        (response.map(download), is_wanted && expects_continue)
    }
}

/// HTTP/1.0 has no chunks, so only a close can end a body of unknown length.
fn ends_http_1_0(response: &Response) -> bool {
    let (headers, body) = (response.headers(), response.body());
    let has_length = body.size_hint().exact().is_some() || headers.contains_key(CONTENT_LENGTH);
    says(headers, "close") || !(has_length || body.is_end_stream())
}

/// Over HTTP/2, hyper would send it. A 304 may still state the length that a 200 would have had.
fn remove_content(response: &mut Response) {
    *response.body_mut() = Body::empty();
    response.headers_mut().remove(TRANSFER_ENCODING);
    if response.status() != StatusCode::NOT_MODIFIED {
        response.headers_mut().remove(CONTENT_LENGTH);
    }
}
