//! The answers in the document, against those that the router gives.

use std::collections::BTreeSet;

use bytes::Bytes;
use http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::openapi::{DescribeResponse, Doc, described};
use tower_trie::typed::{Form, Path, Query};
use tower_trie::{
    BodyLimit, Created, Group, Html, IntoResponse, Json, NoContent, Redirect, Rejection,
    RejectionKind, Response, Route, When, WithStatus, problem_json,
};

use crate::support::described::*;
use crate::support::*;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
struct Note {
    n: u8,
}

#[derive(Serialize, JsonSchema)]
struct Complaint {
    error: String,
}

struct Taken;

impl IntoResponse for Taken {
    fn into_response(self) -> Response {
        (StatusCode::CONFLICT, Json(Complaint { error: "taken".into() })).into_response()
    }
}

impl DescribeResponse for Taken {
    fn describe() -> Doc {
        Doc::new().response_with::<Json<Complaint>>(StatusCode::CONFLICT, "It is taken.")
    }
}

/// Each status with each of its media types.
fn listed(operation: &Value) -> BTreeSet<String> {
    let lines = |(status, response): (&String, &Value)| match &keys(&response["content"])[..] {
        [] => vec![status.clone()],
        all => all.iter().map(|it| format!("{status} {it}")).collect(),
    };
    operation["responses"].as_object().unwrap().iter().flat_map(lines).collect()
}

fn seen(reply: &Reply) -> String {
    let media_type = reply.header("content-type").and_then(|it| it.split(';').next());
    format!("{} {}", reply.status.as_u16(), media_type.unwrap_or_default()).trim().into()
}

#[tokio::test]
async fn the_return_type_gives_the_status_and_the_body_that_are_sent() {
    let note = || Json(Note::default());
    for (route, sent, others) in [
        (Route::get("/", described(async || {})), "200", &[][..]),
        (Route::get("/", described(async || "a")), "200 text/plain", &[]),
        (Route::get("/", described(async || Html("a"))), "200 text/html", &[]),
        (Route::get("/", described(async || vec![1])), "200 application/octet-stream", &[]),
        (
            Route::get("/", described(async move || ([("x-a", "b")], note()))),
            "200 application/json",
            &[],
        ),
        (
            Route::get("/", described(async move || Created::new("/a b", note()))),
            "201 application/json",
            &[],
        ),
        (Route::get("/", described(async || NoContent)), "204", &[]),
        (Route::get("/", described(async || WithStatus::<202, _>("a"))), "202 text/plain", &[]),
        (
            Route::get("/", described(async || WithStatus::<202, _>(Created::new("/", ())))),
            "202",
            &[],
        ),
        (
            Route::get("/", described(async || Err::<NoContent, _>(Taken))),
            "409 application/json",
            &["204"],
        ),
        (
            Route::get("/", described(async || Ok::<_, Rejection>(NoContent))),
            "204",
            &["default text/plain"],
        ),
        (
            Route::get("/", described(async || Created::new("/", Ok::<_, Rejection>(())))),
            "201",
            &["default text/plain"],
        ),
        (Route::get("/", described(async || Ok::<_, tower_trie::UrlError>(()))), "200", &["500"]),
    ] {
        let router = build(Group::new().route(route));
        assert_eq!(seen(&call(&router, "GET /").await), sent);
        let expected = others.iter().chain([&sent]).map(|it| it.to_string()).collect();
        assert_eq!(listed(&only_operation(&with_warnings(&router).0)), expected);
    }
    for (route, expected) in [
        (Route::get("/", described(async || Redirect::see_other("/"))), "3XX"),
        (Route::get("/", described(async || StatusCode::OK)), "2XX, default"),
        (Route::get("/", described(async || WithStatus::<799, _>(()))), "default"),
        (
            Route::get("/", described(async move || (StatusCode::OK, [("a", "b")], note()))),
            "2XX application/json, default application/json",
        ),
        (Route::get("/", described(async || "a".into_response())), "2XX */*, default */*"),
    ] {
        assert_eq!(Vec::from_iter(listed(&operation_of(route))).join(", "), expected);
    }
    let route = Route::get("/", described(async move || Created::new("/a b\r\n", note())));
    let created = &operation_of(route.clone())["responses"]["201"];
    assert_eq!(
        (keys(&created["headers"]), json_schema(created)),
        (vec!["Location"], &named("Note"))
    );
    assert_eq!(
        call(&build(Group::new().route(route)), "GET /").await.header("location"),
        Some("/a%20b%0D%0A")
    );
}

fn own_format(rejection: &Rejection) -> Response {
    let status = match rejection.kind() {
        RejectionKind::JsonShape => StatusCode::UNPROCESSABLE_ENTITY,
        _ => rejection.status(),
    };
    (status, Json(Complaint { error: rejection.to_string() })).into_response()
}

#[tokio::test]
async fn a_rejection_is_listed_if_and_only_if_a_request_can_get_it() {
    let routes = [
        Route::post("/{id}", described(async || {})),
        Route::post("/{id}", described(async |_: Path<String>| {})),
        Route::post("/{id}", described(async |_: Path<u8>| {})),
        Route::post("/{id:u64}", described(async |_: Path<u64>| {})),
        Route::post("/{id:u64}", described(async |_: Path<u8>| {})),
        Route::post("/{id}", described(async |_: Query<Note>| {})),
        Route::post("/{id}", described(async |_: Option<Query<Note>>| {})),
        Route::post("/{id}", described(async |_: Json<Note>| {})),
        Route::post("/{id}", described(async |_: Option<Json<Note>>| {})),
        Route::post("/{id}", described(async |_: Result<Json<Note>, Rejection>| {})),
        Route::post("/{id}", described(async |_: Form<Note>| {})),
        Route::post("/{id}", described(async |_: Bytes| {})),
        Route::post("/{id:alnum}", described(async |_: String, _: Query<Note>| {})),
    ];
    let formats: [fn(Group) -> Group; 3] =
        [|it| it, |it| it.format_errors(problem_json), |it| it.format_errors(own_format)];
    let cut_short = || futures_util::stream::iter([Err::<Bytes, _>(std::io::Error::other("cut"))]);
    for (route, format) in routes.iter().flat_map(|route| formats.map(|it| (route, it))) {
        let router = build(format(Group::new().data(BodyLimit(20)).route(route.clone())));
        let mut all = BTreeSet::new();
        for target in ["/1?n=1", "/300?n=1", "/a-b?n=1", "/1?n=x", "/1"] {
            for media_type in [
                "application/json",
                "application/x-www-form-urlencoded",
                "image/png",
                "text/plain; charset=unknown",
            ] {
                let bodies =
                    [r#"{"n":1}"#, "{}", "{", "n=1", "", "a body of more than twenty bytes"];
                for body in bodies
                    .map(Into::into)
                    .into_iter()
                    .chain([tower_trie::Body::from_stream(cut_short())])
                {
                    let request =
                        request(&format!("POST {target}"), &[("content-type", media_type)], body);
                    all.insert(seen(&send(&router, request).await));
                }
            }
        }
        assert_eq!(listed(&only_operation(&with_warnings(&router).0)), all, "{route:?}");
    }
}

#[tokio::test]
#[expect(clippy::redundant_closure, reason = "a format is known by its answer, not its type")]
async fn rejections_have_the_schema_of_their_routes_format() {
    let routes = || Group::new().post("/", described(async |_: Json<Note>| Ok::<_, Rejection>(())));
    let group = Group::new()
        .format_errors(own_format)
        .data(Doc::new().error_body::<Complaint>())
        .nest("/own", routes())
        .nest("/problem", routes().format_errors(|it| problem_json(it)));
    let document = document_of(group.clone());
    let responses = |path: &str| &document["paths"][path]["post"]["responses"];
    for status in ["400", "413", "415", "default"] {
        assert_eq!(json_schema(&responses("/own/")[status]), &named("Complaint"));
        assert_eq!(
            responses("/problem/")[status]["content"]["application/problem+json"]["schema"],
            named("Problem")
        );
    }

    let request = request("POST /problem/", &[("content-type", "application/json")], "{}");
    let problem: Value = serde_json::from_str(&send(&build(group), request).await.text).unwrap();
    let mut stated = keys(&document["components"]["schemas"]["Problem"]["properties"]);
    // Only a 422 has these, and `validation/document.rs` checks them.
    stated.retain(|name| !["errors", "omittedErrors"].contains(name));
    assert_eq!(keys(&problem), stated);

    let (unstated, warnings) = with_warnings(&build(routes().format_errors(own_format)));
    assert_eq!(
        only_operation(&unstated)["responses"]["422"]["content"],
        json!({"application/json": {}})
    );
    assert!(warnings.contains("error_body"), "{warnings}");
}

#[test]
fn a_status_that_the_handler_chooses_is_listed_as_a_success_unless_it_is_the_error() {
    type Chosen<T> = (StatusCode, Json<T>);
    let handler = async || -> Result<Chosen<Note>, Chosen<Complaint>> { unreachable!() };
    let responses = &operation_of(Route::get("/", described(handler)))["responses"];
    assert_eq!(keys(responses), ["2XX", "default"]);
    assert_eq!(*json_schema(&responses["2XX"]), named("Note"));
    assert_eq!(
        json_schema(&responses["default"])["anyOf"],
        json!([named("Note"), named("Complaint")])
    );
}

#[test]
fn a_stated_status_has_the_handlers_body_also_if_errors_are_json() {
    let handler = async || -> Result<(StatusCode, Json<Note>), Rejection> { unreachable!() };
    let route = Route::post("/", described(handler))
        .data(Doc::new().response(StatusCode::CREATED, "Added"));
    let group = Group::new().format_errors(own_format).data(Doc::new().error_body::<Complaint>());
    let responses = &only_operation(&document_of(group.route(route)))["responses"];
    assert_eq!(keys(responses), ["201", "default"]);
    assert_eq!(*json_schema(&responses["201"]), named("Note"));
}

#[test]
fn a_groups_error_is_not_the_only_response_of_a_plain_route() {
    let group = Group::new().data(Doc::new().rejection(StatusCode::UNAUTHORIZED)).get("/", echo);
    assert_eq!(keys(&only_operation(&document_of(group))["responses"]), ["401", "default"]);
}

#[tokio::test]
async fn under_accepts_the_listed_body_is_the_one_that_is_sent() {
    const VENDOR: &str = "application/vnd.notes+json";
    let note = || Json(Note::default());
    for route in [
        Route::get("/", described(async || {})),
        Route::get("/", described(async || [("etag", "1")])),
        Route::get("/", described(async || Created::new("/", ()))),
        Route::get("/", described(async move || note())),
        Route::get("/", described(async move || ([("content-type", VENDOR)], note()))),
    ] {
        let router = build(Group::new().when(When::accepts(VENDOR)).route(route));
        let mut listed = listed(&only_operation(&with_warnings(&router).0));
        listed.retain(|line| line.starts_with('2'));
        assert_eq!(listed, [seen(&call(&router, "GET /").await)].into());
    }
}

#[test]
fn a_doc_replaces_the_signatures_body_after_an_edit_of_another_part() {
    let edit = Doc::new().edit(|operation| operation["responses"]["200"]["x-cached"] = true.into());
    let doc = Doc::new().response_with::<Json<Note>>(StatusCode::OK, "A note");
    let group = Group::new().data(edit).route(Route::get("/", described(async || "a")).data(doc));
    let ok = &only_operation(&document_of(group))["responses"]["200"];
    assert_eq!((keys(&ok["content"]), &ok["x-cached"]), (vec!["application/json"], &json!(true)));
}
