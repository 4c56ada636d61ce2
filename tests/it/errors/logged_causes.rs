//! A 5xx's cause goes to the log, and no way of displaying the error gives it to a client.

use std::error::Error;

use anyhow::Context;
use http::StatusCode;
use tower::{BoxError, service_fn};
#[cfg(feature = "full")]
use tower_trie::middleware::defaults;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{Body, Group, HandlerError, Rejection, Request, ResponseExt, problem_json};

use crate::support::logs::Logs;
use crate::support::{build, call, request, send};

const SECRET: &str = "postgres://app:secret@db";

fn failure() -> Rejection {
    Rejection::new(StatusCode::INTERNAL_SERVER_ERROR, SECRET)
}

#[test]
fn only_a_5xx_displays_its_reason_phrase_in_place_of_its_cause() {
    for status in (400..600).map(|code| StatusCode::from_u16(code).unwrap()) {
        let rejection = Rejection::new(status, SECRET);
        let shown = match status.is_server_error() {
            true => status.canonical_reason().unwrap_or("Server Error"),
            false => SECRET,
        };
        assert_eq!((rejection.to_string(), rejection.cause()), (shown.into(), SECRET.into()));
        assert_eq!(rejection.source().unwrap().to_string(), shown);
        assert_eq!(HandlerError::from(rejection.clone()).to_string(), shown);
        assert!(format!("{rejection:?}").contains(SECRET));
    }
}

#[cfg(feature = "full")]
#[tokio::test]
async fn a_format_that_displays_the_rejection_sends_no_cause_and_the_log_has_it_once() {
    async fn panics(_: Request) {
        panic!("{SECRET}")
    }
    let failing =
        service_fn(async |_: Request| Err::<tower_trie::Response, BoxError>(SECRET.into()));
    let app = Group::new()
        .layer(defaults())
        .format_errors(|rejection: &Rejection| (rejection.status(), rejection.to_string()))
        .get("/rejection", |_: Request| async { failure() })
        .get("/io", |_: Request| async { HandlerError::from(std::io::Error::other(SECRET)) })
        .get("/converted", |_: Request| async { HandlerError::from(failure()) })
        .get("/anyhow", |_: Request| async { HandlerError::from(anyhow::Error::from(failure())) })
        .get("/context", |_: Request| async {
            HandlerError::from(Err::<(), _>(failure()).context("saving").unwrap_err())
        })
        .get("/panic", panics)
        .mount("/service", failing);
    let (router, logs) = (build(app), Logs::capture());
    for path in ["rejection", "io", "converted", "anyhow", "context", "panic", "service"] {
        let reply = call(&router, &format!("GET /{path}")).await;
        assert_eq!(reply.pair(), (500, "Internal Server Error"), "{path}");
        let log = logs.take();
        assert_eq!(log.matches(SECRET).count(), 1, "{log}");
        assert!(!log.contains("Internal Server Error"), "{log}");
        assert_eq!(log.contains(&format!("saving: {SECRET}")), path == "context", "{log}");
    }
}

#[tokio::test]
async fn a_cause_is_logged_once_whether_on_error_displays_the_error_or_passes_it_on() {
    let failing = || {
        let service = service_fn(async |_: Request| Err::<tower_trie::Response, _>(failure()));
        Group::new().mount("/", service)
    };
    let logs = Logs::capture();
    for (app, text) in [
        (failing().on_error(|error| error.to_string()), "Internal Server Error"),
        (failing().on_error(Rejection::from), ""),
    ] {
        assert_eq!(call(&build(app), "GET /").await.text, text);
        assert_eq!(logs.take().matches(SECRET).count(), 1);
    }
}

#[tokio::test]
async fn a_response_body_that_fails_in_a_layer_is_a_logged_500_and_a_request_body_a_400() {
    let broken = || Body::from_stream(futures_util::stream::iter([Err::<String, _>(SECRET)]));
    let buffer = from_fn(async |req: Request, next: Next| {
        Ok::<_, Rejection>(next.run(req).await.into_bytes().await?)
    });
    let echo = async |req: Request| req.into_body();
    let router = build(Group::new().layer(buffer).get("/", async move || broken()).post("/", echo));
    let logs = Logs::capture();
    assert_eq!(call(&router, "GET /").await.pair(), (500, ""));
    assert!(logs.take().contains(SECRET));
    assert_eq!(send(&router, request("POST /", &[], broken())).await.status, 400);
}

#[tokio::test]
async fn a_cause_that_reaches_on_error_inside_another_error_is_logged_once() {
    let wrappers: [fn() -> BoxError; 3] = [
        || anyhow::Error::from(failure()).into(),
        || anyhow::Error::from(failure()).context("saving").into(),
        || std::io::Error::other(failure()).into(),
    ];
    let logs = Logs::capture();
    for wrap in wrappers {
        let failing = || {
            let service = service_fn(move |_: Request| async move { Err::<(), _>(wrap()) });
            Group::new().mount("/", service)
        };
        for app in [
            failing(),
            failing().on_error(|error| format!("{error:#}")),
            failing().on_error(Rejection::from),
            failing().on_error(HandlerError::from),
            failing().on_error(|error| problem_json(&error.into())),
        ] {
            assert!(!call(&build(app), "GET /").await.text.contains(SECRET));
            assert_eq!(logs.take().matches(SECRET).count(), 1, "{:?}", wrap());
        }
    }
}

#[tokio::test]
async fn problem_json_logs_a_cause_once_as_a_format_or_when_a_handler_calls_it() {
    let app = Group::new()
        .format_errors(problem_json)
        .get("/formatted", async || failure())
        .get("/called", async || problem_json(&failure()));
    let (router, logs) = (build(app), Logs::capture());
    for path in ["formatted", "called"] {
        assert!(!call(&router, &format!("GET /{path}")).await.text.contains(SECRET));
        assert_eq!(logs.take().matches(SECRET).count(), 1, "{path}");
    }
}
