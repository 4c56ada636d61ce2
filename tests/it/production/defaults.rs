//! The layers of `defaults()`.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt, stream};
use http::StatusCode;
use http_body_util::BodyExt;
use tokio::time::{Instant, sleep};
use tower::ServiceExt;
use tower::limit::ConcurrencyLimitLayer;
use tower_http::decompression::RequestDecompressionLayer;
use tower_trie::middleware::{TimeLimit, defaults};
use tower_trie::{Body, BodyError, BodyLimit, Group, PeerAddr, Request, RequestExt, Route};

use crate::support::logs::Logs;
use crate::support::net::{assert_websocket_echoes, start, websocket_echo};
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test]
async fn the_access_log_has_the_pattern_and_no_secret() {
    let logs = Logs::capture();
    let layer =
        || defaults().slow_after(Duration::MAX).sensitive_header("x-token".parse().unwrap());
    let shows_headers = async |req: Request| format!("{:?}", req.headers());
    let headers = [
        ("authorization", "SECRET"),
        ("cookie", "SECRET"),
        ("x-token", "SECRET"),
        ("user-agent", "a\"b"),
        ("x-request-id", "id-1"),
    ];
    let mut get = request("GET /u/7?key=SECRET", &headers, ());
    get.extensions_mut().insert(PeerAddr(([192, 0, 2, 1], 9).into()));
    let reply = send(&build(Group::new().layer(layer()).get("/u/{id}", shows_headers)), get).await;

    let log = logs.take();
    assert!(
        !log.contains("SECRET") && !reply.text.contains("SECRET") && log.lines().count() == 1,
        "{log}"
    );
    for field in [
        "INFO",
        r#"otel.name="GET /u/{id}""#,
        r#"http.request.method="GET""#,
        r#"http.route="/u/{id}""#,
        r#"url.path="/u/7""#,
        r#"network.protocol.version="1.1""#,
        "client.address=192.0.2.1",
        r#"user_agent.original="a\"b""#,
        r#"request_id="id-1""#,
        "http.response.status_code=200",
        "http.server.request.duration=",
    ] {
        assert!(log.contains(field), "{field}: {log}");
    }

    call(
        &build(Group::new().layer(layer().log_path(false).slow_after(Duration::ZERO))),
        "INVENTED /SECRET",
    )
    .await;
    let log = logs.take();
    assert!(
        log.contains("WARN")
            && log.contains("answered slowly")
            && log.contains("_OTHER")
            && log.contains("=404"),
        "{log}"
    );
    assert!(!log.contains("SECRET") && !log.contains("http.route"), "{log}");
}

#[tokio::test]
async fn a_request_id_is_kept_only_if_it_is_plain() {
    let router = build(
        Group::new()
            .layer(defaults())
            .get("/", async |req: Request| req.headers()["x-request-id"].as_bytes().to_vec()),
    );
    for (sent, is_kept) in
        [("abc-123", true), ("", false), ("a b", false), ("<b>", false), (&"x".repeat(129), false)]
    {
        let reply = send(&router, request("GET /", &[("x-request-id", sent)], ())).await;
        assert_eq!(reply.header("x-request-id"), Some(&*reply.text));
        assert!(if is_kept { reply.text == sent } else { reply.text.len() == 36 }, "{sent}");
    }
}

#[tokio::test]
async fn a_panic_is_a_logged_500_and_a_cancelled_request_is_logged() {
    let logs = Logs::capture();
    let router = build(
        Group::new()
            .layer(defaults())
            .get("/panic", async || -> () { panic!("line\nbreak") })
            .get("/never", std::future::pending::<()>),
    );
    let reply = call(&router, "GET /panic").await;
    assert_eq!((reply.pair(), reply.header("x-request-id").is_some()), ((500, ""), true));
    assert!(logs.take().lines().any(|it| it.contains("ERROR")
        && it.contains("/panic")
        && it.contains("panicked: line\\nbreak")));

    assert!(router.oneshot(request("GET /never", &[], ())).now_or_never().is_none());
    assert!(logs.take().lines().any(|it| it.contains("/never") && it.contains("cancelled")));
}

#[tokio::test(start_paused = true)]
async fn the_timeout_covers_queueing_and_a_route_can_raise_it() {
    let slow = || sleep(40 * SECOND);
    let raised = Route::get("/raised", slow).data(TimeLimit(Duration::MAX));
    let group = Group::new()
        .layer(defaults())
        .layer(ConcurrencyLimitLayer::new(1))
        .get("/usual", slow)
        .get("/quick", echo)
        .route(raised);
    let router =
        build(group.on_error(|error| (tower_trie::Rejection::from(error).status(), "custom")));
    let start = Instant::now();
    assert_eq!(
        (call(&router, "GET /usual").await.pair(), start.elapsed()),
        ((504, "custom"), 30 * SECOND)
    );
    let (raised, queued) =
        tokio::join!(biased; call(&router, "GET /raised"), call(&router, "GET /quick"));
    assert_eq!((raised.status, queued.status), (StatusCode::OK, StatusCode::GATEWAY_TIMEOUT));
}

#[tokio::test(start_paused = true)]
async fn an_event_stream_outlives_the_timeout() {
    let ticks = async || {
        Body::from_stream(
            stream::iter(0..3)
                .then(async |_| Ok::<_, BodyError>((sleep(60 * SECOND).await, "tick").1)),
        )
    };
    assert_eq!(
        call(&build(Group::new().layer(defaults()).get("/", ticks)), "GET /").await.text,
        "tickticktick"
    );
}

#[tokio::test]
async fn an_upgraded_connection_outlives_the_timeout() {
    let address = start(build(
        Group::new().layer(defaults().timeout(SECOND).body_limit(1)).get("/", websocket_echo),
    ))
    .await;
    assert_websocket_echoes(&format!("ws://{address}/")).await;
}

#[tokio::test]
async fn the_body_limit_holds_for_any_framing_and_after_decompression() {
    let streams = async |req: Request| {
        req.into_body().collect().await.map(|body| body.to_bytes().len().to_string())
    };
    let reads = async |mut req: Request| req.bytes().await.map(|bytes| bytes.len().to_string());
    let limit = 3 << 20;
    let raised = Route::post("/raised", streams).data(BodyLimit(limit + 1));
    let group =
        Group::new().layer(defaults().body_limit(limit)).layer(RequestDecompressionLayer::new());
    let router = build(group.post("/streams", streams).post("/reads", reads).route(raised));
    for (path, len, status) in [
        ("streams", limit, 200),
        ("streams", limit + 1, 413),
        ("reads", limit, 200),
        ("reads", limit + 1, 413),
        ("raised", limit + 1, 200),
    ] {
        let (line, bytes) = (format!("POST /{path}"), vec![0; len]);
        for post in [
            request(&line, &[("content-length", &len.to_string())], bytes.clone()),
            request(&line, &[], chunks([bytes.clone()])),
            request(&line, &[("content-encoding", "gzip")], gzip(&bytes)),
        ] {
            let reply = send(&router, post).await;
            assert!(
                reply.status == status && (status != 200 || reply.text == len.to_string()),
                "{path} {len}: {}",
                reply.status
            );
        }
    }
    assert_eq!(
        send(&router, request("POST /reads", &[("content-encoding", "gzip")], "not gzip"))
            .await
            .status,
        400
    );
    assert_eq!(
        send(&router, request("POST /reads", &[("content-encoding", "other")], "x")).await.status,
        415
    );
}

#[tokio::test]
async fn compressed_bodies_are_read_whole_or_rejected() {
    let router =
        build(Group::new().layer(defaults()).post("/", async |mut req: Request| req.bytes().await));
    let post = async |codings: &[&str], body: Vec<u8>| {
        let headers = Vec::from_iter(codings.iter().map(|it| ("content-encoding", *it)));
        send(&router, request("POST /", &headers, body)).await
    };
    assert_eq!(
        post(&["GZIP"], [gzip(b"first,"), gzip(b"second")].concat()).await.text,
        "first,second"
    );
    assert_eq!(post(&["Identity"], b"plain".into()).await.text, "plain");
    assert_eq!(post(&["gzip", "gzip"], gzip(&gzip(b"twice"))).await.status, 415);
    assert_eq!(post(&["gzip"], gzip(b"cut short")[..15].into()).await.status, 400);
}

#[tokio::test]
async fn decompression_keeps_trailers_and_rejects_what_it_would_drop() {
    let reads = async |req: Request| {
        let body = req.into_body().collect().await?;
        Ok::<_, BodyError>(format!("{:?} {:?}", body.trailers().cloned(), body.to_bytes()))
    };
    let router = build(Group::new().layer(defaults()).post("/", reads));
    let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut zlib, b"text").unwrap();
    let brotli = b"\x8B\x01\x80text\x03".to_vec();
    for (coding, packed) in
        [("gzip", gzip(b"text")), ("deflate", zlib.finish().unwrap()), ("br", brotli)]
    {
        let post = async |bytes: Vec<u8>| {
            let trailers = http::HeaderMap::from_iter([("sum".parse().unwrap(), 42.into())]);
            let body = chunks([bytes]).with_trailers(async { Some(Ok(trailers)) });
            send(&router, request("POST /", &[("content-encoding", coding)], Body::new(body))).await
        };
        assert_eq!(post(packed.clone()).await.text, r#"Some({"sum": "42"}) b"text""#, "{coding}");
        for excess in [&b"x"[..], b"much more than the header of a member"] {
            assert_eq!(post([&packed, excess].concat()).await.status, 400, "{coding}");
        }
        assert_eq!(post(packed[..packed.len() - 1].into()).await.status, 400, "{coding}");
    }
    let refused = send(&router, request("POST /", &[("content-encoding", "other")], "x")).await;
    assert!(refused.header("accept-encoding").unwrap().contains("gzip"));
}

#[tokio::test]
async fn the_span_follows_opentelemetrys_conventions() {
    let logs = Logs::capture();
    let inner = Group::new()
        .layer(defaults())
        .any("/u/{id}", async || StatusCode::BAD_GATEWAY)
        .get("/never", std::future::pending::<()>);
    let router = build(Group::new().mount("/t/{tenant}", build(inner)));
    for (line, fields) in [
        (
            "INVENTED /t/a/u/7?SECRET",
            &[
                r#"otel.name="HTTP /t/{tenant}/u/{id}""#,
                r#"method="_OTHER" http.request.method_original="INVENTED""#,
                r#"url.scheme="http" url.path="/t/a/u/7" url.query="REDACTED""#,
                r#"server.address="a.test" server.port=81"#,
                r#"otel.status_code="error" error.type="502""#,
            ][..],
        ),
        ("INVENTED /t/a/missing", &[r#"otel.name="HTTP" "#]),
        (
            "QUERY https://b.test/t/a/u/7",
            &[r#"method="QUERY" http.route"#, "\"https\"", "port=443"],
        ),
        ("GET /t/a/never", &[r#"error.type="cancelled""#]),
    ] {
        router.clone().oneshot(request(line, &[("host", "a.test:81")], ())).now_or_never();
        let log = logs.take();
        assert!(fields.iter().all(|it| log.contains(it)) && !log.contains("SECRET"), "{log}");
        assert_eq!(log.contains("error.type"), !line.ends_with("missing"), "{log}");
    }
}

#[tokio::test]
async fn a_truncated_gzip_body_fails_again_for_the_next_reader() {
    let reads_twice = async |mut req: Request| {
        assert!(req.bytes().await.is_err());
        req.into_body().collect().await.map(|body| body.to_bytes())
    };
    let router = build(Group::new().layer(defaults()).post("/", reads_twice));
    let post =
        request("POST /", &[("content-encoding", "gzip")], gzip(b"cut short")[..15].to_vec());
    assert_eq!(send(&router, post).await.status, 400);
}
