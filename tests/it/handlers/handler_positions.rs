//! Every place that takes a handler takes the same ones, and checks their arguments.

use std::convert::Infallible;

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};
use http_body_util::BodyExt;
use tower_trie::middleware::before;
#[cfg(feature = "full")]
use tower_trie::openapi::described;
use tower_trie::typed::{Axum, Data, FromRequest, Path, Query};
use tower_trie::{
    Body, BodyLimit, Group, Handler, HandlerError, Json, Rejection, Request, RequestExt, Resource,
    Route, Streaming,
};

#[cfg(feature = "full")]
use crate::support::described::{document_of, json_schema, keys, operation_of};
use crate::support::logs::Logs;
use crate::support::{build, build_error, call, chunks, request, send};

/// Each way to declare `handler` under the prefix `/{org}`, with a request that reaches it.
fn placements<Args>(handler: impl Handler<Args>) -> Vec<(Group, &'static str)> {
    let (new, handler) = (Group::new, || handler.clone());
    let groups = [
        (new().get("/a", handler()), "GET /acme/a"),
        (new().head("/a", handler()).options("/a", handler()), "OPTIONS /acme/a"),
        (new().any("/a", handler()), "PURGE /acme/a"),
        (new().route(Route::put("/a", handler())), "PUT /acme/a"),
        (new().route(Route::new(Method::TRACE, "/a", handler())), "TRACE /acme/a"),
        (new().route(Route::on([Method::GET, Method::POST], "/a", handler())), "POST /acme/a"),
        (new().resource(Resource::new("a", "id").store(handler())), "POST /acme/a"),
        (new().fallback(handler()), "GET /acme/typo"),
        (new().get("/a", async || {}).method_not_allowed(handler()), "POST /acme/a"),
    ];
    groups.into_iter().map(|(group, line)| (new().nest("/{org}", group), line)).collect()
}

#[cfg(feature = "full")]
#[tokio::test]
async fn routes_fallbacks_and_405_handlers_all_get_their_arguments() {
    let show = async |Data(number): Data<u8>, req: Request, Path(org): Path<String>| {
        format!("{number} {org} {}", req.method())
    };
    for (group, line) in placements(show).into_iter().chain(placements(described(show))) {
        let expected = format!("7 acme {}", line.split_once(' ').unwrap().0);
        assert_eq!(call(&build(group.data(7_u8)), line).await.text, expected);
    }
}

#[cfg(feature = "full")]
#[test]
fn routes_fallbacks_and_405_handlers_all_have_their_arguments_checked() {
    let cases = [
        (placements(async |_: Data<u8>| {}), "`data` of type `u8`"),
        (placements(described(async |_: Data<u8>| {})), "`data` of type `u8`"),
        (placements(async |_: Path<(String, u8)>| {}), "takes `Path<(String, u8)>`"),
        (placements(async |_: Request, _: Request| {}), "takes the `Request` twice"),
        (placements(async |_: Body, _: (Method, Body)| {}), "takes the `Body` twice"),
    ];
    for (groups, expected) in cases {
        for (group, line) in groups {
            let error = build_error(group);
            assert!(error.contains(expected) && error.contains(file!()), "{line}: {error}");
        }
    }
}

#[tokio::test]
async fn a_groups_handlers_get_only_its_own_parameters_under_an_inner_prefix() {
    #[derive(serde::Deserialize)]
    struct Org {
        org: String,
    }
    fn app<Args>(handler: impl Handler<Args>) -> [(Group, &'static str); 2] {
        let outer = || Group::new().nest("/p/{id}", Group::new().put("/a", async || {}));
        [
            (outer().fallback(handler.clone()), "GET /acme/p/7/typo"),
            (outer().method_not_allowed(handler), "GET /acme/p/7/a"),
        ]
        .map(|(group, line)| (Group::new().nest("/{org}", group), line))
    }
    let by_position = async |Path(org): Path<String>| org;
    let by_name = async |path: Path<Org>| path.0.org;
    for (group, line) in app(by_name).into_iter().chain(app(by_position)) {
        assert_eq!(call(&build(group), line).await.text, "acme");
    }
}

#[tokio::test]
async fn a_result_of_an_argument_that_needs_the_body_takes_it_once() {
    struct Upload(Body);

    impl FromRequest for Upload {
        type Needs = Body;
        type Rejection = Rejection;

        async fn from_request(body: Body, _: &mut Request) -> Result<Self, Rejection> {
            Ok(Self(body))
        }
    }

    let store = async |upload: Result<Upload, Rejection>| count(upload?.0).await;
    let router = build(Group::new().post("/", store));
    assert_eq!(send(&router, request("POST /", &[], "text")).await.text, "4 in 1");
    let twice = Group::new().post("/", async |_: Result<Upload, Rejection>, _: Body| {});
    assert!(build_error(twice).contains("takes the `Body` twice"));
}

#[tokio::test]
async fn a_405_from_a_handler_with_arguments_lists_the_methods() {
    let refuse = async |method: Method| (StatusCode::METHOD_NOT_ALLOWED, format!("no {method}"));
    let router = build(Group::new().put("/", async || {}).method_not_allowed(refuse));
    let reply = call(&router, "GET /").await;
    assert_eq!((reply.pair(), reply.header("allow")), ((405, "no GET"), Some("OPTIONS, PUT")));
}

#[tokio::test]
async fn a_handler_can_wrap_another() {
    fn stamped<Args>(inner: impl Handler<Args>) -> impl Handler {
        async move |req: Request| ([("stamp", "1")], inner.call(req).await)
    }
    let show = async |Path(id): Path<u8>| id.to_string();
    let router = build(Group::new().get("/{id}", stamped(show)));
    let reply = call(&router, "GET /7").await;
    assert_eq!((&*reply.text, reply.header("stamp")), ("7", Some("1")));
    assert_eq!(call(&router, "GET /x").await.status, 400);
}

#[cfg(feature = "full")]
#[test]
fn a_resources_actions_can_be_described() {
    let photos = Resource::new("photos", "photo")
        .show(described(async |Path(id): Path<u64>| Json(id)))
        .update(described(async |_: Json<bool>| {}));
    let document = document_of(Group::new().resource(photos));
    let item = &document["paths"]["/photos/{photo}"];
    assert_eq!(json_schema(&item["get"]["responses"]["200"])["type"], "integer");
    for method in ["put", "patch"] {
        assert_eq!(json_schema(&item[method]["requestBody"])["type"], "boolean");
    }
}

async fn count(mut body: Body) -> Result<String, Rejection> {
    let (mut frames, mut bytes) = (0, 0);
    while let Some(frame) = body.frame().await {
        frames += 1;
        bytes += frame?.data_ref().map_or(0, Bytes::len);
    }
    Ok(format!("{bytes} in {frames}"))
}

#[tokio::test]
async fn a_body_is_streamed_whatever_else_the_handler_takes() {
    let routes = [
        Route::post("/", count),
        Route::post("/", async |body: Body, _: Request| count(body).await),
        Route::post("/", async |_: Request, _: HeaderMap, body: Body| count(body).await),
        Route::post("/", async |body: Body, headers: HeaderMap| {
            assert_eq!(headers["a"], "1");
            count(body).await
        }),
    ];
    for route in routes {
        let upload = request("POST /", &[("a", "1")], chunks(vec![vec![0; 1 << 20]; 3]));
        assert_eq!(send(&build(Group::new().route(route)), upload).await.text, "3145728 in 3");
    }
}

#[tokio::test]
async fn a_body_and_an_argument_that_reads_it_whole_both_get_all_of_it() {
    let both = async |body: Body, text: String| {
        format!("{:?} {text}", body.collect().await.unwrap().to_bytes())
    };
    let routes = [
        Route::post("/", both),
        Route::post("/", async move |text: String, body: Body| both(body, text).await),
        Route::post("/", async move |body: Body, Axum(text): Axum<String>| both(body, text).await),
    ];
    for route in routes {
        let post = request("POST /", &[], chunks([b"a".to_vec(), b"b".to_vec()]));
        assert_eq!(send(&build(Group::new().route(route)), post).await.text, r#"b"ab" ab"#);
    }
}

#[tokio::test]
async fn reading_a_request_whose_body_was_taken_is_a_logged_500() {
    let logs = Logs::capture();
    let router = build(Group::new().post("/", async |mut req: Request, _: Body| req.bytes().await));
    assert_eq!(send(&router, request("POST /", &[], "text")).await.status, 500);
    assert!(logs.take().contains("moved into the argument `Body`"));
}

#[tokio::test]
async fn a_body_keeps_to_the_limit_of_its_route() {
    let feed = Route::post("/feed", count).data(Streaming);
    let router = build(Group::new().data(BodyLimit(4)).post("/", count).route(feed));
    for (line, len, status) in [("POST /", 4, 200), ("POST /", 5, 413), ("POST /feed", 5, 200)] {
        let upload = request(line, &[], chunks(vec![vec![0]; len]));
        assert_eq!(send(&router, upload).await.status, status, "{line} {len}");
    }
}

#[cfg(feature = "full")]
#[test]
fn a_body_is_described_as_any_bytes() {
    let operation = operation_of(Route::post("/", described(count)));
    assert_eq!(keys(&operation["requestBody"]["content"]), ["application/octet-stream"]);
}

/// Has no needs, and fails with a type that no `Rejection` converts to.
struct Key;

impl FromRequest for Key {
    type Needs = ();
    type Rejection = StatusCode;

    async fn from_request((): (), req: &mut Request) -> Result<Self, StatusCode> {
        req.headers().get("key").map(|_| Self).ok_or(StatusCode::UNAUTHORIZED)
    }
}

struct Always;

impl FromRequest for Always {
    type Needs = ();
    type Rejection = Infallible;

    async fn from_request((): (), _: &mut Request) -> Result<Self, Infallible> {
        Ok(Self)
    }
}

/// Its needs fail with three different types.
struct Note(&'static str);

impl FromRequest for Note {
    type Needs = (Key, Always, Method, Data<Vec<&'static str>>, Path<usize>);
    type Rejection = Rejection;

    async fn from_request(needs: Self::Needs, _: &mut Request) -> Result<Self, Rejection> {
        let (.., Data(notes), Path(id)) = needs;
        Ok(Self(notes.get(id).ok_or(StatusCode::NOT_FOUND)?))
    }
}

#[tokio::test]
async fn extract_fails_with_the_arguments_own_rejection() {
    let mut req = request("GET /?n=x", &[], ());
    assert_eq!(Key::extract(&mut req).await.err(), Some(StatusCode::UNAUTHORIZED));
    let rejection = Query::<std::collections::HashMap<String, u8>>::extract(&mut req).await;
    assert_eq!(rejection.unwrap_err().field(), Some("n"));
}

#[tokio::test]
async fn the_question_mark_works_on_extract_and_keeps_the_status_of_each_need() {
    async fn show(mut req: Request) -> Result<&'static str, HandlerError> {
        Ok(Note::extract(&mut req).await?.0)
    }
    async fn guard(mut req: Request) -> Result<Request, Rejection> {
        Note::extract(&mut req).await?;
        Ok(req)
    }
    let guarded = Route::get("/{id}", async || "first").layer(before(guard));
    for route in [Route::get("/{id}", show), guarded] {
        let router = build(Group::new().data(vec!["first"]).route(route));
        assert_eq!(call(&router, "GET /0").await.status, 401);
        for (line, status) in [("GET /0", 200), ("GET /1", 404), ("GET /x", 400)] {
            assert_eq!(send(&router, request(line, &[("key", "")], ())).await.status, status);
        }
    }
}

#[tokio::test]
async fn a_rejections_header_can_be_named_by_text_and_a_bad_name_is_a_logged_500() {
    let refuse =
        async |name: String| Rejection::from(StatusCode::TOO_MANY_REQUESTS).with_header(name, 30);
    let (router, logs) = (build(Group::new().post("/", refuse)), Logs::capture());
    for name in ["retry-after", "Retry-After"] {
        let reply = send(&router, request("POST /", &[], name)).await;
        assert_eq!((reply.status.as_u16(), reply.header("retry-after")), (429, Some("30")));
    }
    for name in ["", "retry after", "a:b", "é"] {
        assert_eq!(send(&router, request("POST /", &[], name)).await.status, 500);
        assert!(logs.take().contains(&format!("{name:?}, which is not a header name")));
    }
}
