//! Any error in a handler, what a rejection can carry, and who is told of it.

use std::error::Error;
use std::panic::{RefUnwindSafe, UnwindSafe};

use anyhow::Context;
use http::StatusCode;
use http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use serde_json::{Value, json};
use tower::BoxError;
#[cfg(feature = "full")]
use tower_trie::middleware::defaults;
use tower_trie::middleware::{after, before};
use tower_trie::typed::Query;
use tower_trie::{
    Group, HandlerError, IntoResponse, Rejection, RejectionKind, Request, RequestExt, Response,
    Route, problem_json,
};

use crate::support::logs::Logs;
use crate::support::*;

/// As thiserror's `#[error(transparent)]`.
#[derive(Debug)]
struct Transparent(Rejection);

impl std::fmt::Display for Transparent {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl Error for Transparent {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.0.source()
    }
}

#[tokio::test]
async fn a_rejection_inside_another_error_is_sent_unchanged() {
    let wrappers: [fn(Rejection) -> BoxError; 7] = [
        |it| it.into(),
        |it| anyhow::Error::from(it).into(),
        |it| anyhow::anyhow!(it).into(),
        |it| Err::<(), _>(it).context("in reading").context("in serving").unwrap_err().into(),
        |it| anyhow::Error::from_boxed(anyhow::Error::from(it).into()).into(),
        |it| std::io::Error::other(anyhow::Error::from(it)).into(),
        |it| Transparent(it).into(),
    ];
    let refusal = |req: Request| req.param::<u8>("id").unwrap_err().with_member("code", 7);
    let plain = build(
        Group::new()
            .format_errors(problem_json)
            .get("/{id}", async move |req: Request| refusal(req)),
    );
    let expected = call(&plain, "GET /x").await;
    assert!(
        expected.status == 400 && expected.text.ends_with(r#""field":"id","code":7}"#),
        "{expected:?}"
    );
    for wrap in wrappers {
        let group = Group::new()
            .format_errors(problem_json)
            .get("/{id}", async move |req: Request| HandlerError::from(wrap(refusal(req))))
            .put("/{id}", async move |req: Request| wrap(refusal(req)));
        for line in ["GET /x", "PUT /x"] {
            assert_eq!(call(&build(group.clone()), line).await.pair(), expected.pair());
        }
    }
}

#[tokio::test]
async fn any_other_error_is_a_500_that_is_logged_with_its_causes_and_its_line() {
    let line = line!() + 2;
    async fn fails() -> Result<(), HandlerError> {
        "x".parse::<u8>().context("the secret is broken")?;
        Ok(())
    }
    let logs = Logs::capture();
    assert_eq!(call(&build(Group::new().get("/", fails)), "GET /").await.pair(), (500, ""));
    let log = logs.take();
    assert!(
        log.contains(&format!("handler_errors.rs:{line}:"))
            && log.contains("the secret is broken: invalid digit"),
        "{log}"
    );
}

#[tokio::test]
async fn problem_json_shows_members_but_no_other_value_nor_the_cause_of_a_5xx() {
    fn is_unwind_safe(_: &(impl UnwindSafe + RefUnwindSafe)) {}
    struct Hidden(u8);
    let rejection = Rejection::new(StatusCode::CONFLICT, "taken")
        .with_data(Hidden(1))
        .with_data(Hidden(2))
        .with_member("type", "https://example.com/taken")
        .with_member("status", 200)
        .with_member("a\"b", json!({"name": ["blank"]}))
        .with_member("unwritable", std::collections::BTreeMap::from([((1, 2), 3)]))
        .with_kind(RejectionKind::Form);
    is_unwind_safe(&rejection);
    assert_eq!((rejection.data().map(|Hidden(it)| *it), rejection.data::<u8>()), (Some(2), None));
    assert_eq!((rejection.kind(), rejection.status()), (RejectionKind::Form, StatusCode::CONFLICT));
    let expected = r#"{"type":"https://example.com/taken","title":"Conflict","status":409,"detail":"taken","a\"b":{"name":["blank"]}}"#;
    assert_eq!(Reply::read(problem_json(&rejection)).await.text, expected);
    let ours = Reply::read(problem_json(&rejection.with_status(StatusCode::BAD_GATEWAY))).await;
    assert_eq!(
        ours.text,
        r#"{"type":"https://example.com/taken","title":"Bad Gateway","status":502,"a\"b":{"name":["blank"]}}"#
    );
}

#[cfg(feature = "full")]
#[tokio::test]
async fn a_format_that_reads_the_request_does_so_for_every_failure() {
    let read = |req: &Request| {
        let header = |name| Some(req.headers().get(name)?.to_str().unwrap().to_owned());
        json!([header("x-mark"), header("x-request-id"), req.route().map(|it| it.pattern())])
    };
    let refuses = || before(async |_| Err::<Request, _>(Rejection::from(StatusCode::FORBIDDEN)));
    let group = Group::new()
        .format_errors_with(read, |it, known| {
            problem_json(&it.clone().with_member("known", known.clone()))
        })
        .get("/handler", async || Rejection::from(StatusCode::GONE))
        .get("/panic", async || -> () { panic!("on purpose") })
        .route(Route::get("/layer", echo).layer(refuses()))
        .mount(
            "/inner",
            build(Group::new().get("/{n}", async |req: Request| req.param::<u8>("n").map(drop))),
        );
    for has_defaults in [false, true] {
        let router =
            build(if has_defaults { group.clone().layer(defaults()) } else { group.clone() });
        for (line, route) in [
            ("GET /handler", Some("/handler")),
            ("GET /layer", Some("/layer")),
            ("GET /inner/x", Some("/{n}")),
            ("GET /nowhere", None),
            ("PUT /handler", None),
            ("GET /%2e%2e", None),
        ] {
            let reply = send(&router, request(line, &[("x-mark", line)], ())).await;
            let problem: Value = serde_json::from_str(&reply.text).unwrap();
            assert_eq!(problem["known"], json!([line, reply.header("x-request-id"), route]));
            assert_eq!(reply.header("x-request-id").is_some(), has_defaults);
        }
    }
    let tells_id = group.layer(defaults()).nest("/own", {
        let read = |req: &Request| req.headers().get("x-request-id").cloned();
        let format = |it: &Rejection, id: &Option<http::HeaderValue>| {
            (it.status(), format!("{:?}", id.as_ref().unwrap()))
        };
        Group::new()
            .format_errors_with(read, format)
            .get("", async || -> () { panic!("on purpose") })
    });
    let reply = call(&build(tells_id), "GET /own").await;
    assert_eq!(reply.pair(), (500, &*format!("{:?}", reply.header("x-request-id").unwrap())));
}

#[cfg(feature = "full")]
#[tokio::test]
async fn the_access_log_has_a_rejections_kind_and_field_but_not_its_value() {
    #[derive(serde::Deserialize)]
    #[expect(dead_code)]
    struct Login {
        remember: bool,
    }
    let router = build(Group::new().layer(defaults()).get("/", async |_: Query<Login>| {}));
    let logs = Logs::capture();
    assert!(call(&router, "GET /?remember=hunter2").await.text.contains("hunter2"));
    let log = logs.take();
    assert!(
        log.contains(r#"rejection.kind=query rejection.field="remember""#)
            && !log.contains("hunter2"),
        "{log}"
    );
    call(&router, "GET /?remember=1").await;
    let log = logs.take();
    assert!(log.contains("answered") && !log.contains("rejection"), "{log}");
    call(&router, "GET /nowhere").await;
    assert!(logs.take().contains("rejection.kind=not_found"));
}

/// A subscriber is global, so each case runs this test again in a process of its own.
#[test]
fn with_no_subscriber_a_5xxs_cause_goes_to_standard_error() {
    if let Ok(case) = std::env::var("SUBSCRIBER") {
        if case == "some" {
            Logs::install();
        }
        Rejection::new(StatusCode::BAD_REQUEST, "their fault").into_response();
        Rejection::new(StatusCode::INTERNAL_SERVER_ERROR, "our fault").into_response();
        return;
    }
    let written = |case: &str| {
        let mut test = std::process::Command::new(std::env::current_exe().unwrap());
        test.args(["with_no_subscriber_a_5xxs_cause", "--nocapture"]).env("SUBSCRIBER", case);
        String::from_utf8(test.output().unwrap().stderr).unwrap()
    };
    let expected = "tower-trie: 500 Internal Server Error: our fault\n";
    assert_eq!([written("none"), written("some")], [expected, ""]);
}

#[tokio::test]
async fn a_layers_cookie_and_vary_stand_beside_the_handlers() {
    let own = || [("set-cookie", "theme=dark"), ("vary", "cookie"), ("cache-control", "private")];
    let added = || {
        [
            ("set-cookie", "session=7"),
            ("set-cookie", "seen=1"),
            ("vary", "origin"),
            ("cache-control", "no-store"),
        ]
    };
    let as_map = move || added().into_response().headers().clone();
    let route = || Route::get("/", async move || (own(), "ok"));
    for route in [
        route().layer(after(async move |response| (added(), response))),
        route().layer(after(async move |response| (as_map(), response))),
        route().layer(after(async move |response| (StatusCode::OK, added(), response))),
    ] {
        let reply = call(&build(Group::new().route(route)), "GET /").await;
        let lines = |name| {
            Vec::from_iter(reply.headers.get_all(name).iter().map(|it| it.to_str().unwrap()))
        };
        assert_eq!(lines("set-cookie"), ["theme=dark", "session=7", "seen=1"]);
        assert_eq!(
            (lines("vary"), lines("cache-control")),
            (vec!["cookie", "origin"], vec!["no-store"])
        );
    }
}

#[test]
fn the_listing_shows_a_hook_by_its_functions_name() {
    #[expect(clippy::extra_unused_type_parameters, reason = "it shows in the name")]
    async fn login<T>(req: Request) -> Result<Request, (StatusCode, String)> {
        Ok(req)
    }
    async fn stamp(response: Response) -> Response {
        response
    }
    let group = Group::new()
        .layer(before(login::<(u8, fn() -> u8)>))
        .layer((after(stamp), before(login::<u8>)));
    let router = build(group.get("/", echo));
    let layers = Vec::from_iter(router.routes().next().unwrap().layers());
    assert_eq!(layers, ["before(login<(u8, fn() -> u8)>)", "(after(stamp), before(login<u8>))"]);
}

#[tokio::test]
async fn a_rejections_headers_are_sent_in_any_format_and_stay_text() {
    let refusal = |challenge: &'static str| {
        let plain =
            Rejection::from(StatusCode::UNAUTHORIZED).with_header(CONTENT_TYPE, "text/html");
        HandlerError::from(
            plain.with_header(WWW_AUTHENTICATE, "Basic").with_header(WWW_AUTHENTICATE, challenge),
        )
    };
    let group = Group::new()
        .get("/", async move || refusal("Bearer"))
        .get("/split", async move || refusal("a\r\nb: c"));
    for (group, media_type) in [
        (group.clone(), "text/plain; charset=utf-8"),
        (group.format_errors(problem_json), "application/problem+json"),
    ] {
        let router = build(group);
        let reply = call(&router, "GET /").await;
        assert_eq!((reply.status.as_u16(), reply.header("content-type")), (401, Some(media_type)));
        assert_eq!(Vec::from_iter(reply.headers.get_all(WWW_AUTHENTICATE)), ["Basic", "Bearer"]);
        assert_eq!(call(&router, "GET /split").await.status, 500);
    }
}
