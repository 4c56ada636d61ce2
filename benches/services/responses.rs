//! The rows whose work is to choose or to make a response: errors, `Accept`, large JSON, headers and links.

use std::convert::Infallible;

use axum::routing::get;
use bytes::Bytes;
use futures_util::stream::{self, Stream};
use http::StatusCode;
use http::header::{ACCEPT, CACHE_CONTROL, CONTENT_TYPE, LOCATION};
use serde::Serialize;
use tower_trie::{Body, Group, Json, Rejection, Request, RequestExt, Route, When, problem_json};

use crate::client::{Row, TestRequest};

/// The `Accept` header that Chrome sends for a page.
const BROWSER_ACCEPT: &str = "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,\
    image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7";
const NO_USER: &str = "there is no user with this id";

#[derive(Serialize)]
struct Problem {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    detail: String,
}

/// About 100 bytes of JSON.
#[derive(Serialize)]
struct User {
    id: usize,
    name: String,
    email: String,
    is_active: bool,
    roles: [&'static str; 2],
}

fn users(count: usize) -> &'static [User] {
    let user = |id| User {
        id,
        name: format!("User {id}"),
        email: format!("user{id}@example.com"),
        is_active: id % 3 > 0,
        roles: ["read", "write"],
    };
    Vec::from_iter((0..count).map(user)).leak()
}

fn events() -> impl Stream<Item = Result<Bytes, Infallible>> {
    stream::iter(std::iter::repeat_n(Ok(Bytes::from_static(b"data: tick\n\n")), 100))
}

fn our_routes(few: &'static [User], many: &'static [User]) -> Group {
    let missing =
        Group::new().get("/missing", async || Rejection::new(StatusCode::NOT_FOUND, NO_USER));
    let link = async |req: Request| req.url("post", [("user", 7), ("post", 1347)]);
    Group::new()
        .nest("/problem", missing.clone().format_errors(problem_json))
        .merge(missing)
        .get("/few", move || async move { Json(few) })
        .get("/many", move || async move { Json(many) })
        .get("/headers", async || ([(CACHE_CONTROL, "no-store"), (LOCATION, "/a")], "hello"))
        .get("/events", async || Body::from_stream(events()))
        .route(Route::get("/users/{user}/posts/{post}", link).name("post"))
}

/// Three routes on one path, among which `Accept` chooses. axum has one route, and makes no choice.
fn our_pages() -> Group {
    let page = |media_type: &'static str| {
        Route::get("/page", move || async move { media_type }).when(When::accepts(media_type))
    };
    ["application/json", "text/csv", "text/html"]
        .map(page)
        .into_iter()
        .fold(Group::new(), Group::route)
}

fn axum_routes(few: &'static [User], many: &'static [User]) -> axum::Router {
    let problem = async || {
        let (r#type, title, detail) = ("about:blank", "Not Found", NO_USER.into());
        let json = axum::Json(Problem { r#type, title, status: 404, detail });
        (StatusCode::NOT_FOUND, [(CONTENT_TYPE, "application/problem+json")], json)
    };
    let link =
        async || format!("/users/{}/posts/{}", std::hint::black_box(7), std::hint::black_box(1347));
    axum::Router::new()
        .route("/problem/missing", get(problem))
        .route("/missing", get(async || (StatusCode::NOT_FOUND, format!("{NO_USER}\n"))))
        .route("/page", get(async || "text/html"))
        .route("/few", get(move || async move { axum::Json(few) }))
        .route("/many", get(move || async move { axum::Json(many) }))
        .route("/headers", get(async || ([(CACHE_CONTROL, "no-store"), (LOCATION, "/a")], "hello")))
        .route("/events", get(async || axum::body::Body::from_stream(events())))
        .route("/users/{user}/posts/{post}", get(link))
}

pub fn all() -> Vec<Row> {
    let (few, many, get) = (users(210), users(10_400), TestRequest::get);
    let requests = [
        ("problem-json", get("/problem/missing").expecting(StatusCode::NOT_FOUND)),
        ("rejection", get("/missing").expecting(StatusCode::NOT_FOUND)),
        ("json-out-20k", get("/few")),
        ("json-out-1m", get("/many")),
        ("headers", get("/headers")),
        ("stream", get("/events")),
        ("url", get("/users/1/posts/2")),
    ];
    let row =
        |(name, request)| Row::new(name, request, our_routes(few, many), axum_routes(few, many));
    let accepts = [("accepts-browser", BROWSER_ACCEPT), ("accepts-one", "text/html")];
    let choosing_row = |(name, accept)| {
        Row::new(name, get("/page").header(ACCEPT, accept), our_pages(), axum_routes(few, many))
    };
    requests.map(row).into_iter().chain(accepts.map(choosing_row)).collect()
}
