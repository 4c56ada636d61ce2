//! Errors, formats, the log and links, where they meet other features.

use std::collections::BTreeMap;

use anyhow::Context;
use http::StatusCode;
use tower_trie::middleware::after;
#[cfg(feature = "full")]
use tower_trie::middleware::defaults;
#[cfg(feature = "full")]
use tower_trie::openapi::Info;
use tower_trie::typed::{Form, Query};
use tower_trie::{
    Group, HandlerError, IntoResponse, Json, Rejection, Request, RequestExt, Response, Route, When,
    problem_json,
};

use crate::support::alloc::allocations;
use crate::support::logs::Logs;
use crate::support::*;

#[cfg(feature = "full")]
#[tokio::test]
async fn the_access_log_has_no_text_that_a_client_sent_as_a_key() {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    #[expect(dead_code)]
    struct Login {
        password: Option<String>,
    }
    let group = Group::new()
        .layer(defaults())
        .post("/login", async |_: Form<Login>| {})
        .get("/reset", async |_: Query<Login>| {})
        .get("/quotas", async |_: Query<BTreeMap<String, u8>>| {})
        .post("/json", async |_: Json<Login>| {});
    let (router, logs, mut leaks) = (build(group), Logs::capture(), Vec::new());
    for (line, media_type, body) in [
        // What `curl -d` sends.
        ("POST /login", "application/x-www-form-urlencoded", r#"{"password":"hunter2"}"#),
        ("GET /reset?hunter2", "text/plain", ""),
        ("GET /quotas?hunter2=many", "text/plain", ""),
        ("POST /json", "application/json", r#"{"hunter2":1}"#),
    ] {
        let reply = send(&router, request(line, &[("content-type", media_type)], body)).await;
        assert_eq!(reply.status, 400);
        leaks.extend(Some(logs.take()).filter(|it| it.contains("hunter2")));
    }
    assert!(leaks.is_empty(), "{leaks:#?}");
}

#[cfg(feature = "full")]
#[tokio::test]
async fn the_access_log_does_not_take_a_handlers_404_for_a_missing_route() {
    let router = build(Group::new().layer(defaults()).get("/", async || StatusCode::NOT_FOUND));
    let logs = Logs::capture();
    call(&router, "GET /").await;
    let log = logs.take();
    assert!(log.contains("answered") && !log.contains("rejection"), "{log}");
}

struct Site(&'static str);

#[tokio::test]
async fn a_format_reads_the_same_request_with_a_layer_and_without() {
    let read = |req: &Request| {
        format!("{:?} {}", req.data::<Site>().ok().map(|it| it.0), req.original_uri())
    };
    let report = || Route::get("/report", echo).when(When::accepts("text/csv"));
    let group = Group::new()
        .data(Site("shop"))
        .format_errors_with(read, |it, known| (it.status(), known.clone()))
        .route(report())
        .mount("/inner", build(Group::new().route(report())));
    let layered = build(group.clone().layer(after(async |it: Response| it)));
    let (bare, mut seen, mut expected) = (build(group), Vec::new(), Vec::new());
    for target in ["/%2e%2e", "/report", "/inner/report"] {
        for router in [&layered, &bare] {
            let request = request(&format!("GET {target}"), &[("accept", "image/png")], ());
            seen.push(send(router, request).await.text);
            expected.push(format!("Some(\"shop\") {target}"));
        }
    }
    assert_eq!(seen, expected);
}

#[cfg(feature = "full")]
#[test]
fn a_format_that_reads_its_groups_data_can_be_described() {
    let group = Group::new()
        .data(Site("shop"))
        .format_errors_with(|req| req.shared::<Site>().unwrap(), |it, site| (it.status(), site.0))
        .post("/", tower_trie::openapi::described(async |_: Json<u8>| {}));
    assert_eq!(build(group).openapi(Info::new("Shop", "1"))["paths"].as_object().unwrap().len(), 1);
}

/// The example of `format_errors_with`.
#[cfg(feature = "full")]
#[tokio::test]
async fn an_error_format_can_put_the_request_id_in_a_500() {
    let id = |req: &Request| Some(req.headers().get("x-request-id")?.to_str().ok()?.to_owned());
    let group = Group::new()
        .layer(defaults())
        .format_errors_with(id, |it, id| {
            problem_json(&it.clone().with_member("request_id", id.clone()))
        })
        .get("/", async || HandlerError::from("the disk is full"));
    let reply = call(&build(group), "GET /").await;
    assert!(reply.text.contains(reply.header("x-request-id").unwrap()), "{}", reply.text);
}

#[test]
fn a_long_context_leaves_the_root_cause_in_the_log() {
    let query = format!("in SELECT {} FROM users", ["users.a_column"; 32].join(", "));
    let error = Err::<(), _>(std::io::Error::other("the disk is full")).context(query).unwrap_err();
    let logs = Logs::capture();
    HandlerError::from(error).into_response();
    let log = logs.take();
    assert!(log.contains("the disk is full"), "{log}");
}

#[test]
fn the_context_around_a_5xx_rejection_is_logged() {
    let rejection = Rejection::from(std::io::Error::other("the disk is full"));
    let error = Err::<(), _>(rejection).context("in saving invoice 7").unwrap_err();
    let logs = Logs::capture();
    HandlerError::from(error).into_response();
    let log = logs.take();
    assert!(log.contains("the disk is full") && log.contains("invoice 7"), "{log}");
}

#[test]
fn a_rejection_is_still_the_root_cause_of_its_chain() {
    let rejection = Rejection::new(StatusCode::CONFLICT, "that name is taken");
    let error = Err::<(), _>(rejection).context("in signing up").unwrap_err();
    assert_eq!(error.root_cause().to_string(), "that name is taken");
    assert_eq!(
        error.root_cause().downcast_ref().map(Rejection::status),
        Some(StatusCode::CONFLICT)
    );
}

#[tokio::test]
async fn a_value_given_to_url_overrides_the_requests_parameter_in_a_mounted_router() {
    let link = async |req: Request| req.absolute_url("https", "home", [("tenant", "zed")]);
    let shop = Group::new().host("{tenant}.example.com").route(Route::get("/", link).name("home"));
    let router = build(Group::new().host("{tenant}.example.com").mount("/shop", build(shop)));
    let reply = call(&router, "GET http://acme.example.com/shop/").await;
    assert_eq!(reply.text, "https://zed.example.com/shop/");
}

#[tokio::test]
async fn url_inherits_no_value_from_a_prefix_with_another_constraint() {
    let link = async |req: Request| format!("{:?}", req.url("team", []).ok());
    let group = Group::new()
        .nest("/{id:u64}", Group::new().get("/invoice", link))
        .nest("/{id}", Group::new().route(Route::get("/members", echo).name("team")));
    assert_eq!(call(&build(group), "GET /7/invoice").await.text, "None");
}

#[cfg(feature = "full")]
#[tokio::test]
async fn a_link_with_all_its_values_costs_no_more_under_a_prefix() {
    let link = async |req: Request| {
        allocations(|| req.url("post", [("lang", "de"), ("id", "7")]).unwrap()).0.to_string()
    };
    let post = |pattern| Group::new().route(Route::get(pattern, link).name("post"));
    let flat = build(post("/{lang:[a-z]{2}}/posts/{id}"));
    let nested = build(Group::new().nest("/{lang:[a-z]{2}}", post("/posts/{id}")));
    let [flat, nested] =
        [call(&flat, "GET /de/posts/1").await, call(&nested, "GET /de/posts/1").await];
    assert_eq!(nested.text, flat.text);
}

#[tokio::test]
async fn a_layer_that_hands_back_a_copy_of_the_headers_doubles_no_cookie() {
    let stamp = async |response: Response| {
        let mut headers = response.headers().clone();
        headers.insert("server", http::HeaderValue::from_static("shop"));
        (headers, response)
    };
    let group = Group::new().layer(after(stamp)).get("/", async || [("set-cookie", "a=1")]);
    let reply = call(&build(group), "GET /").await;
    assert_eq!(Vec::from_iter(reply.headers.get_all("set-cookie")), ["a=1"]);
}
