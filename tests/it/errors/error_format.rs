//! One format for every failure.

use std::io::Read;
use std::time::Duration;

use http::StatusCode;
use serde_json::{Value, json};
use tower::{BoxError, service_fn};
use tower_http::compression::{CompressionLayer, predicate::SizeAbove};
use tower_http::cors::CorsLayer;
use tower_trie::middleware::{Breaker, Next, after_send, before, defaults, from_fn};
use tower_trie::{
    Files, Group, Html, IntoResponse, Rejection, RejectionKind, Request, RequestExt, Route,
    problem_json,
};

use crate::support::bodies::stalled;
use crate::support::logs::Logs;
use crate::support::net::{raw, start};
use crate::support::upstream::{dead, to, upstream};
use crate::support::*;

fn kind_and_field(it: &Rejection) -> impl IntoResponse + use<> {
    (it.status(), Html(format!("{:?} {}", it.kind(), it.field().unwrap_or("-"))))
}

#[derive(serde::Deserialize)]
#[allow(dead_code)]
struct Order {
    items: Vec<Line>,
}

#[derive(serde::Deserialize)]
#[allow(dead_code)]
struct Line {
    n: u8,
}

async fn refuses(_: Request) -> Result<Request, Rejection> {
    Err(Rejection::new(StatusCode::FORBIDDEN, "no").with_field("key"))
}

#[tokio::test]
async fn format_errors_applies_to_every_error_response() {
    let (_bound, dead) = dead();
    let routes = || {
        Group::new()
            .get("/param/{id}", async |req: Request| req.param::<u8>("id").map(drop))
            .get("/query", async |req: Request| req.query::<Line>().map(drop))
            .post("/form", async |mut req: Request| req.form::<Line>().await.map(drop))
            .post("/json", async |mut req: Request| req.json::<Order>().await.map(drop))
            .get("/panic", async || -> () { panic!("expected") })
            .get("/error", async || Err::<(), BoxError>("a cause".into()))
            .get("/never", std::future::pending::<()>)
            .route(Route::get("/guarded", echo).layer(before(refuses)))
            .route(Route::redirect("/old/{id}", "/new/{id:u64}", StatusCode::FOUND))
            .mount("/failing", service_fn(async |_| Err::<(), BoxError>("a cause".into())))
            .mount("/files", Files::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../src")))
            .mount("/proxy", to(&[dead]))
    };
    let usual =
        || Group::new().layer(defaults().timeout(Duration::from_millis(200)).body_limit(99));
    let routers = [
        build(usual().merge(routes()).format_errors(kind_and_field)),
        build(
            Group::new().format_errors(kind_and_field).mount("/", build(usual().merge(routes()))),
        ),
    ];
    let [json, form] =
        ["application/json", "application/x-www-form-urlencoded"].map(|it| [("content-type", it)]);
    for (line, headers, body, expected) in [
        ("GET /missing", &[][..], "", (404, "NotFound -")),
        ("GET /old/x", &[], "", (404, "NotFound -")),
        ("PUT /query", &[], "", (405, "MethodNotAllowed -")),
        ("GET /a/..", &[], "", (400, "Target -")),
        ("GET /param/x", &[], "", (400, "Param id")),
        ("GET /query", &[], "", (400, "Query n")),
        ("POST /form", &form, "n=x", (400, "Form n")),
        ("POST /json", &json, r#"{"items":1,"#, (400, "JsonSyntax -")),
        ("POST /json", &json, r#"{"items":[{"n":"x"}]}"#, (400, "JsonShape items[0].n")),
        ("POST /json", &json, r#"{"items":[{}]}"#, (400, "JsonShape items[0].n")),
        ("POST /json", &[], "{}", (415, "MediaType -")),
        ("POST /json", &[("content-encoding", "other")], "{}", (415, "MediaType -")),
        ("POST /json", &[json[0], ("content-encoding", "gzip")], "{}", (400, "BodyUnreadable -")),
        ("POST /json", &[("content-length", "100")], "{}", (413, "BodyTooLarge -")),
        ("POST /json", &json, "stalls", (408, "BodyTimeout -")),
        ("GET /guarded", &[], "", (403, "Other key")),
        ("GET /panic", &[], "", (500, "Panic -")),
        ("GET /error", &[], "", (500, "Internal -")),
        ("GET /failing", &[], "", (500, "Internal -")),
        ("GET /never", &[], "", (504, "Timeout -")),
        ("GET /files/missing", &[], "", (404, "NotFound -")),
        ("GET /files/lib.rs", &[("range", "bytes=999999-")], "", (416, "Other -")),
        ("GET /proxy", &[], "", (502, "Upstream -")),
        ("TRACE /proxy", &[("max-forwards", "0")], "", (405, "MethodNotAllowed -")),
        ("CONNECT /proxy", &[], "", (501, "Other -")),
    ] {
        for router in &routers {
            let body = if body == "stalls" { stalled() } else { body.into() };
            let reply = send(router, request(line, headers, body)).await;
            assert_eq!(reply.pair(), expected, "{line}");
            assert_eq!(reply.header("content-type"), Some("text/html; charset=utf-8"));
        }
    }
    let address = start(routers[0].clone()).await;
    assert!(raw(address, "GET / HTTP/1.1\r\n\r\n").await.ends_with("Target -"));
}

#[tokio::test]
async fn the_innermost_format_errors_wins_and_a_handlers_own_response_is_unchanged() {
    let rebuilds = async || {
        let mut response = Rejection::from(StatusCode::GONE).into_response();
        *response.body_mut() = "rebuilt".into();
        response
    };
    let theirs = upstream(async |_| (StatusCode::BAD_GATEWAY, "theirs")).await;
    let hooks = Group::new()
        .on_error(|_| (StatusCode::BAD_GATEWAY, "on_error"))
        .fallback(async || (StatusCode::NOT_FOUND, "fallback"))
        .method_not_allowed(async || Rejection::from(StatusCode::CONFLICT))
        .route(
            Route::get("/x", echo)
                .layer(tower::filter::FilterLayer::new(|_| Err::<Request, _>("no"))),
        );
    let inner = Group::new().format_errors(|it: &Rejection| (it.status(), "inner")).get("/x", echo);
    let router =
        build(
            Group::new()
                .format_errors(|it: &Rejection| (it.status(), "outer"))
                .layer(before(async |req: Request| {
                    if req.uri().query().is_some() { refuses(req).await } else { Ok(req) }
                }))
                .get("/own", async || StatusCode::NOT_FOUND)
                .get("/rebuilt", rebuilds)
                .mount("/proxy", to(&[theirs]))
                .mount("/mounted", build(inner.clone()))
                .nest("/inner", inner)
                .nest("/hooks", hooks),
        );
    for (line, expected) in [
        ("GET /missing", (404, "outer")),
        ("HEAD /missing", (404, "")),
        ("GET /inner/missing", (404, "inner")),
        ("GET /inner/x?refuse", (403, "inner")),
        ("GET /mounted/missing", (404, "inner")),
        ("GET /own", (404, "")),
        ("GET /rebuilt", (410, "rebuilt")),
        ("GET /proxy", (502, "theirs")),
        ("GET /hooks/x", (502, "on_error")),
        ("GET /hooks/y", (404, "fallback")),
        ("PUT /hooks/x", (409, "outer")),
    ] {
        assert_eq!(call(&router, line).await.pair(), expected, "{line}");
    }
}

#[tokio::test]
async fn headers_survive_and_outer_layers_see_the_formatted_response() {
    let (logs, trail) = (Logs::capture(), Trail::default());
    let (seen, compression) =
        (trail.clone(), || CompressionLayer::new().compress_when(SizeAbove::new(0)));
    let strict = |it: &Rejection| match it.kind() {
        RejectionKind::JsonShape => {
            problem_json(&it.clone().with_status(StatusCode::UNPROCESSABLE_ENTITY))
        }
        _ => problem_json(it),
    };
    let router = build(
        Group::new()
            .layer(after_send(move |sent| seen.push(sent.status().unwrap().as_u16())))
            .layer((compression(), CorsLayer::permissive(), defaults()))
            .layer_each(|_| Breaker::new().random(|| 0.0))
            .post("/json", async |mut req: Request| req.json::<Line>().await.map(drop))
            .get("/error", async || Err::<(), BoxError>("SECRET".into()))
            .route(Route::get("/tuple", echo).layer((compression(), before(refuses))))
            .format_errors(strict),
    );
    let ask = async |line| {
        let headers = [
            ("origin", "http://a"),
            ("accept-encoding", "gzip"),
            ("content-type", "application/json"),
        ];
        let reply = send(&router, request(line, &headers, "{}")).await;
        assert_eq!(reply.header("content-type"), Some("application/problem+json"));
        assert!(
            ["x-request-id", "access-control-allow-origin"]
                .iter()
                .all(|it| reply.header(it).is_some())
        );
        assert_eq!(trail.take(), [reply.status.as_str()]);
        let mut text = String::new();
        flate2::read::GzDecoder::new(&reply.bytes[..]).read_to_string(&mut text).unwrap();
        (serde_json::from_str::<Value>(&text).unwrap(), reply)
    };
    let (problem, _) = ask("POST /json").await;
    assert_eq!((&problem["status"], &problem["field"]), (&json!(422), &json!("n")));
    assert!(logs.take().contains("status_code=422"));
    assert_eq!(ask("PUT /json").await.1.header("allow"), Some("OPTIONS, POST"));
    assert_eq!(ask("GET /tuple").await.0["detail"], "no");

    let bare = json!({"type": "about:blank", "title": "Internal Server Error", "status": 500});
    for _ in 0..6 {
        assert_eq!(ask("GET /error").await.0, bare);
        assert_eq!(logs.take().matches("SECRET").count(), 1);
    }
    assert_eq!(ask("GET /error").await.1.header("retry-after"), Some("1"));
}

#[tokio::test]
async fn the_next_layer_out_sees_a_layers_failure_in_its_own_or_an_inherited_format() {
    let trail = Trail::default();
    let guarded = || {
        let seen = trail.clone();
        let watch = from_fn(move |req, next: Next| async move {
            let response = next.run(req).await;
            seen.push(response.headers()["content-type"].to_str().unwrap());
            response
        });
        Group::new().layer(watch).layer(before(refuses)).get("/", echo)
    };
    let (alone, own) = (build(guarded()), build(guarded().format_errors(problem_json)));
    let around = build(Group::new().mount("/m", alone.clone()).format_errors(problem_json));
    for _ in 0..2 {
        assert_eq!(trail.of(&alone, "GET /").await, ["text/plain; charset=utf-8"]);
        assert_eq!(trail.of(&own, "GET /").await, ["application/problem+json"]);
        assert_eq!(trail.of(&around, "GET /m").await, ["application/problem+json"]);
    }
}

#[tokio::test]
async fn layers_see_the_format_of_a_router_that_a_layer_has_put_around_them() {
    let trail = Trail::default();
    let seen = trail.clone();
    let watch = from_fn(move |req, next: Next| async move {
        let response = next.run(req).await;
        seen.push(response.headers()["content-type"].to_str().unwrap());
        response
    });
    let around = tower::layer::layer_fn(|inner: tower_trie::Inner| {
        build(Group::new().format_errors(problem_json).mount("/", inner))
    });
    let router =
        build(Group::new().layer(around).layer(watch).layer(before(refuses)).get("/", echo));
    assert_eq!(trail.of(&router, "GET /").await, ["application/problem+json"]);
}
