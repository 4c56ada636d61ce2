//! Every server-side layer of tower and tower-http: on a route, on a group and before routing.

use std::io::Read;
use std::time::Duration;

use futures_util::future::{join_all, ready};
use futures_util::{FutureExt, StreamExt, TryFutureExt, stream};
use http::{HeaderName, HeaderValue, StatusCode};
use http_body_util::{BodyExt, Limited};
use tower::buffer::BufferLayer;
use tower::filter::{AsyncFilterLayer, FilterLayer};
use tower::limit::{ConcurrencyLimitLayer, GlobalConcurrencyLimitLayer, RateLimitLayer};
use tower::util::*;
use tower::{BoxError, Service};
use tower_http::*;
use tower_trie::{
    Body, Group, Handler, HttpLayer, Inner, IntoResponse, Rejection, Request, RequestExt, Response,
    Route, Router,
};

use crate::middleware::readiness::RetryServerErrors;
use crate::support::logs::Logs;
use crate::support::*;

const X: HeaderName = HeaderName::from_static("x");
const ONE: HeaderValue = HeaderValue::from_static("1");
const SECOND: Duration = Duration::from_secs(1);

fn placed<L: HttpLayer>(layer: impl Fn() -> L, handler: impl Handler) -> [Router; 3] {
    let route = || Route::any("/{*rest}", handler.clone());
    [
        build(Group::new().route(route().layer(layer()))),
        build(Group::new().layer(layer()).route(route())),
        Router::builder().before_routing(layer()).build(Group::new().route(route())).unwrap(),
    ]
}

/// Sends a request through the layer in each place, and compares what `read` finds in the reply.
async fn check<L: HttpLayer>(
    layer: impl Fn() -> L,
    handler: impl Handler,
    make: impl Fn() -> Request,
    read: impl Fn(Reply) -> String,
    expected: &str,
) {
    for (place, router) in placed(layer, handler).iter().enumerate() {
        assert_eq!(
            read(send(router, make()).await),
            expected,
            "{} in place {place}",
            std::any::type_name::<L>()
        );
    }
}

fn get() -> Request {
    request("GET /", &[], ())
}

fn with(name: &'static str, value: &'static str) -> impl Fn() -> Request {
    move || request("POST /", &[(name, value)], ())
}

fn status(reply: Reply) -> String {
    reply.status.as_str().into()
}

fn text(reply: Reply) -> String {
    reply.text
}

fn header(name: &str) -> impl Fn(Reply) -> String {
    move |reply| reply.header(name).unwrap_or("none").into()
}

async fn shows_headers(req: Request) -> String {
    format!("{:?}", req.headers())
}

async fn reads_body(mut req: Request) -> Result<bytes::Bytes, Rejection> {
    req.bytes().await
}

fn stalled() -> Body {
    Body::from_stream(stream::iter([Ok::<_, BoxError>("a")]).chain(stream::pending()))
}

#[tokio::test]
async fn layers_that_change_headers_or_extensions() {
    use {sensitive_headers::*, set_header::*};

    check(|| SetRequestHeaderLayer::overriding(X, ONE), shows_headers, get, text, r#"{"x": "1"}"#)
        .await;
    check(|| SetResponseHeaderLayer::overriding(X, ONE), echo, get, header("x"), "1").await;
    check(
        || request::SetMultipleRequestHeadersLayer::<Request>::overriding(vec![(X, ONE).into()]),
        shows_headers,
        get,
        text,
        r#"{"x": "1"}"#,
    )
    .await;
    check(
        || response::SetMultipleResponseHeadersLayer::<Response>::overriding(vec![(X, ONE).into()]),
        echo,
        get,
        header("x"),
        "1",
    )
    .await;
    check(
        || propagate_header::PropagateHeaderLayer::new(X),
        echo,
        with("x", "2"),
        header("x"),
        "2",
    )
    .await;
    check(|| set_status::SetStatusLayer::new(StatusCode::GONE), echo, get, status, "410").await;
    check(
        || SetSensitiveHeadersLayer::new([X]),
        shows_headers,
        with("x", "2"),
        text,
        r#"{"x": Sensitive}"#,
    )
    .await;
    check(
        || SetSensitiveRequestHeadersLayer::new([X]),
        shows_headers,
        with("x", "2"),
        text,
        r#"{"x": Sensitive}"#,
    )
    .await;
    check(
        || SetSensitiveResponseHeadersLayer::new([X]),
        async |_| [(X, ONE)],
        get,
        |it| format!("{:?}", it.headers[X]),
        "Sensitive",
    )
    .await;
    let ids = || {
        (
            request_id::SetRequestIdLayer::new(X, request_id::MakeRequestUuid),
            request_id::PropagateRequestIdLayer::new(X),
        )
    };
    check(ids, echo, get, |it| it.headers[X].len().to_string(), "36").await;
    let reads_extension = async |req: Request| req.extensions().get::<u8>().unwrap().to_string();
    check(|| add_extension::AddExtensionLayer::new(7_u8), reads_extension, get, text, "7").await;
    let trim = normalize_path::NormalizePathLayer::trim_trailing_slash;
    check(
        trim,
        async |req: Request| req.uri().to_string(),
        || crate::support::request("GET /a/", &[], ()),
        text,
        "/a",
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn layers_that_respond_with_a_default_body() {
    use validate_request::ValidateRequestHeaderLayer;

    let preflight = || {
        request(
            "OPTIONS /",
            &[("origin", "http://a"), ("access-control-request-method", "PUT")],
            (),
        )
    };
    check(
        cors::CorsLayer::permissive,
        echo,
        preflight,
        header("access-control-allow-methods"),
        "*",
    )
    .await;
    check(csrf::CsrfLayer::new, echo, with("sec-fetch-site", "cross-site"), status, "403").await;
    check(
        || ValidateRequestHeaderLayer::accept("application/json"),
        echo,
        with("accept", "text/html"),
        status,
        "406",
    )
    .await;
    let refuse = |_: Request| ready(Err::<Request, _>(StatusCode::UNAUTHORIZED.into_response()));
    check(|| auth::AsyncRequireAuthorizationLayer::new(refuse), echo, get, status, "401").await;
    let timeout = || timeout::TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, SECOND);
    check(timeout, |_| std::future::pending::<()>(), get, status, "408").await;
}

#[tokio::test(start_paused = true)]
async fn layers_that_change_the_request_body() {
    let limit = || limit::RequestBodyLimitLayer::new(4);
    let long = || request("POST /", &[], chunks([b"abc".into(), b"de".into()]));
    check(limit, reads_body, long, status, "413").await;
    check(limit, echo, with("content-length", "5"), status, "413").await;
    check(
        || map_request_body::MapRequestBodyLayer::new(|body| Limited::new(body, 4)),
        reads_body,
        long,
        status,
        "413",
    )
    .await;
    let zipped = || request("POST /", &[("content-encoding", "gzip")], gzip(b"plain"));
    check(decompression::RequestDecompressionLayer::new, reads_body, zipped, text, "plain").await;
    check(
        || (limit(), decompression::RequestDecompressionLayer::new()),
        reads_body,
        zipped,
        status,
        "413",
    )
    .await;
    let stalls = || request("POST /", &[], stalled());
    check(|| timeout::RequestBodyTimeoutLayer::new(SECOND), reads_body, stalls, status, "400")
        .await;
    check(|| timeout::RequestBodyDeadlineLayer::new(SECOND), reads_body, stalls, status, "400")
        .await;
}

#[tokio::test(start_paused = true)]
async fn layers_that_change_the_response_body() {
    let unzip = |reply: Reply| {
        let mut text = String::new();
        flate2::read::GzDecoder::new(&reply.bytes[..]).read_to_string(&mut text).unwrap();
        text.len().to_string()
    };
    check(
        compression::CompressionLayer::new,
        async |_| "x".repeat(99),
        with("accept-encoding", "gzip"),
        unzip,
        "99",
    )
    .await;
    check(
        decompression::DecompressionLayer::new,
        async |_| ([("content-encoding", "gzip")], gzip(b"plain")),
        get,
        text,
        "plain",
    )
    .await;
    check(
        || map_response_body::MapResponseBodyLayer::new(|_| String::from("other")),
        echo,
        get,
        text,
        "other",
    )
    .await;
    check(
        catch_panic::CatchPanicLayer::new,
        async |_| -> () { panic!("expected") },
        get,
        status,
        "500",
    )
    .await;

    let logs = Logs::capture();
    check(
        trace::TraceLayer::new_for_http,
        echo,
        get,
        |_| logs.take().matches("finished processing").count().to_string(),
        "1",
    )
    .await;

    let timeouts = placed(|| timeout::ResponseBodyTimeoutLayer::new(SECOND), async |_| stalled());
    let deadlines = placed(|| timeout::ResponseBodyDeadlineLayer::new(SECOND), async |_| stalled());
    for mut router in timeouts.into_iter().chain(deadlines) {
        assert!(router.call(get()).await.unwrap().into_body().collect().await.is_err());
    }
}

#[tokio::test]
async fn layers_that_watch_a_request_to_its_end() {
    let (layer, counter) = metrics::InFlightRequestsLayer::pair();
    for mut router in placed(|| layer.clone(), echo) {
        let response = router.call(get()).await;
        assert_eq!(counter.get(), 1);
        drop(response);
        assert_eq!(counter.get(), 0);
    }
    let trail = Trail::default();
    let on_drop = || {
        let trail = trail.clone();
        on_early_drop::OnEarlyDropLayer::builder().on_future_drop(move |_: &Request| {
            let trail = trail.clone();
            move || trail.push("dropped")
        })
    };
    for mut router in placed(on_drop, |_| std::future::pending::<()>()) {
        assert!(router.call(get()).now_or_never().is_none());
        assert_eq!(trail.take(), ["dropped"]);
    }
}

#[tokio::test(start_paused = true)]
async fn towers_layers_that_limit() {
    /// The status and the second of each answer to three requests that take a second each.
    async fn timings<L: HttpLayer>(layer: impl Fn() -> L, expected: [(u16, u64); 3]) {
        for router in placed(layer, Gauge::default().handler()) {
            let start = tokio::time::Instant::now();
            let timed =
                async |_| (send(&router, get()).await.status.as_u16(), start.elapsed().as_secs());
            assert_eq!(
                join_all((0..3).map(timed)).await,
                expected,
                "{}",
                std::any::type_name::<L>()
            );
        }
    }
    let two_at_once = [(200, 1), (200, 1), (200, 2)];
    timings(|| ConcurrencyLimitLayer::new(2), two_at_once).await;
    timings(|| GlobalConcurrencyLimitLayer::new(2), two_at_once).await;
    timings(|| (BufferLayer::new(8), RateLimitLayer::new(2, SECOND)), two_at_once).await;
    timings(
        || {
            (
                BufferLayer::new(8),
                tower::spawn_ready::SpawnReadyLayer::new(),
                ConcurrencyLimitLayer::new(2),
            )
        },
        two_at_once,
    )
    .await;
    timings(
        || (tower::load_shed::LoadShedLayer::new(), ConcurrencyLimitLayer::new(2)),
        [(200, 1), (200, 1), (503, 0)],
    )
    .await;
    timings(|| tower::timeout::TimeoutLayer::new(SECOND / 2), [(504, 0); 3]).await;
}

#[tokio::test]
async fn towers_layers_that_map_filter_and_retry() {
    let gone = || BoxError::from(Rejection::new(StatusCode::GONE, "gone"));
    check(
        || MapRequestLayer::new(|req: Request| req.map(|_| String::from("new"))),
        reads_body,
        get,
        text,
        "new",
    )
    .await;
    check(|| MapResponseLayer::new(|_: Response| "new"), echo, get, text, "new").await;
    check(|| MapResultLayer::new(move |_| Err::<Response, _>(gone())), echo, get, status, "410")
        .await;
    check(
        || MapFutureLayer::new(|it: tower_trie::ResponseFuture| it.map_ok(|_| "new")),
        echo,
        get,
        text,
        "new",
    )
    .await;
    check(
        || AndThenLayer::new(async |_| Ok::<_, std::convert::Infallible>("new")),
        echo,
        get,
        text,
        "new",
    )
    .await;
    check(|| ThenLayer::new(async |_| Ok::<_, BoxError>("new")), echo, get, text, "new").await;
    check(
        || FilterLayer::new(move |_: Request| Err::<Request, _>(gone())),
        echo,
        get,
        status,
        "410",
    )
    .await;
    check(
        || AsyncFilterLayer::new(move |_: Request| ready(Err::<Request, _>(gone()))),
        echo,
        get,
        status,
        "410",
    )
    .await;
    check(
        || {
            (
                MapErrLayer::new(move |_| gone()),
                FilterLayer::new(|_: Request| Err::<Request, _>("no")),
            )
        },
        echo,
        get,
        status,
        "410",
    )
    .await;

    let stamp = || set_header::SetResponseHeaderLayer::overriding(X, ONE);
    check(
        || BoxCloneServiceLayer::<Inner, Request, _, _>::new(stamp()),
        echo,
        get,
        header("x"),
        "1",
    )
    .await;
    check(
        || BoxCloneSyncServiceLayer::<Inner, Request, _, _>::new(stamp()),
        echo,
        get,
        header("x"),
        "1",
    )
    .await;
    check(
        || (BufferLayer::new(1), BoxLayer::<Inner, Request, _, _>::new(stamp())),
        echo,
        get,
        header("x"),
        "1",
    )
    .await;

    let trail = Trail::default();
    let fails_every_other_time = async move |_| {
        let has_failed = !trail.take().is_empty();
        if has_failed { StatusCode::OK } else { (trail.push("failed"), StatusCode::BAD_GATEWAY).1 }
    };
    check(
        || tower::retry::RetryLayer::new(RetryServerErrors),
        fails_every_other_time,
        get,
        status,
        "200",
    )
    .await;
}
