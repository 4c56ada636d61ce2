//! Handlers with arguments, as a user meets them: a slice of the RealWorld API, and the edges of the checks.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axum::extract::DefaultBodyLimit;
use axum_extra::extract::cookie::{Cookie, CookieJar};
use http::{HeaderMap, StatusCode};
use http_body_util::BodyExt;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};
use tower_trie::typed::*;
use tower_trie::{
    Body, Group, IntoResponse, Rejection, Request, RequestExt, Response, Route, Router,
    problem_json,
};
use uuid::Uuid;

use crate::support::*;

const JSON: (&str, &str) = ("content-type", "application/json");
const ADA: (&str, &str) = ("authorization", "Token ada");

struct Db {
    articles: Vec<&'static str>,
    comments: Mutex<HashMap<u64, String>>,
}

fn db() -> Db {
    Db { articles: vec!["one", "two", "three"], comments: Mutex::default() }
}

enum AppError {
    Stranger,
    Unknown,
    Rejected(Rejection),
}

impl From<Rejection> for AppError {
    fn from(rejection: Rejection) -> Self {
        Self::Rejected(rejection)
    }
}

impl From<AppError> for Response {
    fn from(error: AppError) -> Self {
        error.into_response()
    }
}

impl IntoResponse for AppError {
    fn into_response(self) -> Response {
        match self {
            Self::Stranger => StatusCode::UNAUTHORIZED.into(),
            Self::Unknown => StatusCode::NOT_FOUND.into(),
            Self::Rejected(rejection) => rejection,
        }
        .into_response()
    }
}

struct User(&'static str);

impl FromRequest for User {
    type Needs = ();
    type Rejection = AppError;

    async fn from_request((): (), req: &mut Request) -> Result<Self, AppError> {
        let token = req.headers().get(ADA.0).filter(|it| *it == ADA.1);
        token.map(|_| Self("ada")).ok_or(AppError::Stranger)
    }
}

impl OptionalFromRequest for User {
    type Needs = Result<User, AppError>;
    type Rejection = AppError;

    async fn from_request(user: Self::Needs, _: &mut Request) -> Result<Option<Self>, AppError> {
        Ok(user.ok())
    }
}

#[derive(Deserialize)]
struct Slug {
    slug: String,
}

struct Article(&'static str);

impl FromRequest for Article {
    type Needs = (Data<Db>, Path<Slug>);
    type Rejection = AppError;

    async fn from_request((db, path): Self::Needs, _: &mut Request) -> Result<Self, AppError> {
        db.articles.iter().find(|it| **it == path.slug).map(|it| Self(it)).ok_or(AppError::Unknown)
    }
}

impl OptionalFromRequest for Article {
    type Needs = Option<Path<Slug>>;
    type Rejection = AppError;

    async fn from_request(slug: Self::Needs, req: &mut Request) -> Result<Option<Self>, AppError> {
        if slug.is_some() { Self::extract(req).await.map(Some) } else { Ok(None) }
    }
}

async fn take<T: DeserializeOwned + Send + 'static>(_: Path<T>) {}

#[track_caller]
fn assert_refused(group: Group) {
    assert!(Router::new(group).is_err(), "it builds, though no request could succeed");
}

#[tokio::test]
async fn a_slice_of_realworld_is_served() {
    #[derive(Deserialize)]
    struct Paging {
        #[serde(default)]
        offset: usize,
        limit: Option<usize>,
    }
    #[derive(Deserialize)]
    struct CommentId {
        id: u64,
    }
    async fn list(Query(page): Query<Paging>, db: Data<Db>, user: Option<User>) -> Json<Value> {
        let shown = db.articles.iter().skip(page.offset).take(page.limit.unwrap_or(20));
        Json(json!([user.map(|it| it.0), Vec::from_iter(shown)]))
    }
    async fn comment(Json(text): Json<String>, user: User, on: Article, db: Data<Db>) {
        db.comments.lock().unwrap().insert(1, format!("{} on {}: {text}", user.0, on.0));
    }
    async fn show(_: Article, path: Path<CommentId>, db: Data<Db>) -> Result<String, AppError> {
        db.comments.lock().unwrap().get(&path.id).cloned().ok_or(AppError::Unknown)
    }
    async fn log_in(Axum(jar): Axum<CookieJar>, user: User) -> axum::response::Response {
        axum::response::IntoResponse::into_response((jar.add(Cookie::new("user", user.0)), Json(1)))
    }

    let comments = Group::new().post("", comment).get("/{id}", show);
    let comments =
        Router::builder().inherit_data::<Db>().inherit_params(["slug"]).build(comments).unwrap();
    let api = Group::new().data(db()).format_errors(problem_json);
    let api = api.get("/articles", list).post("/login", log_in);
    let router = build(api.mount("/articles/{slug}/comments", comments));

    let ask = async |line, headers: &[_], body: &'static str| {
        send(&router, request(line, headers, body)).await
    };
    assert_eq!(ask("GET /articles?offset=1&limit=1", &[], "").await.text, r#"[null,["two"]]"#);
    assert_eq!(ask("GET /articles?offset=2", &[ADA], "").await.text, r#"["ada",["three"]]"#);
    assert_eq!(ask("POST /articles/one/comments", &[JSON], r#""hi""#).await.status, 401);
    assert_eq!(ask("POST /articles/one/comments", &[JSON, ADA], r#""hi""#).await.status, 200);
    assert_eq!(ask("GET /articles/one/comments/1", &[], "").await.text, "ada on one: hi");
    let unknown = ask("GET /articles/six/comments/1", &[], "").await;
    assert_eq!(unknown.status, 404);
    assert_eq!(unknown.header("content-type"), Some("application/problem+json"));
    assert_eq!(ask("POST /login", &[ADA], "").await.header("set-cookie"), Some("user=ada"));
}

#[tokio::test]
async fn an_optional_model_builds_on_a_route_without_its_parameter() {
    async fn editor(article: Option<Article>) -> &'static str {
        article.map_or("new", |it| it.0)
    }
    let routes = Group::new().get("/editor/{slug}", editor).get("/editor", editor);
    let router = build(routes.data(db()));
    assert_eq!(call(&router, "GET /editor").await.text, "new");
    assert_eq!(call(&router, "GET /editor/one").await.text, "one");
}

#[cfg(feature = "full")]
#[tokio::test]
async fn a_type_whose_values_decide_its_fields_builds() {
    /// Anyone but `me` needs an id.
    struct Who;
    impl<'de> Deserialize<'de> for Who {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            #[derive(Deserialize)]
            struct Parts {
                kind: String,
                id: Option<u64>,
            }
            let Parts { kind, id } = Parts::deserialize(from)?;
            (kind == "me" || id.is_some()).then_some(Self).ok_or(D::Error::missing_field("id"))
        }
    }
    let pattern = "/{kind:m[e]}";
    let plain = Group::new().get(pattern, async |req: Request| req.params().parse().map(|Who| ()));
    assert_eq!(call(&build(plain), "GET /me").await.status, 200);
    let router = build(Group::new().get(pattern, take::<Who>));
    assert_eq!(call(&router, "GET /me").await.status, 200);
}

#[cfg(feature = "full")]
#[test]
fn router_new_makes_no_type_panic() {
    static PANICS: AtomicUsize = AtomicUsize::new(0);
    struct Hex;
    impl<'de> Deserialize<'de> for Hex {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            if !String::deserialize(from)?.starts_with("0x") {
                PANICS.fetch_add(1, SeqCst);
                panic!("the constraint lets no such value through");
            }
            Ok(Self)
        }
    }
    build(Group::new().get("/{n:0x[0-9]+}", take::<Hex>));
    assert_eq!(PANICS.load(SeqCst), 0, "each runs the panic hook, or ends an aborting program");
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Language {
    En,
}

#[derive(Deserialize)]
#[expect(dead_code)]
struct Page {
    language: Option<Language>,
    page: u32,
}

async fn parse_page(req: Request) -> Result<(), Rejection> {
    req.params().parse::<Page>().map(drop)
}

#[tokio::test]
async fn the_absent_parameter_that_is_required_is_the_one_named() {
    let router = build(Group::new().get("/docs/{language?}/{page?}", parse_page));
    assert_eq!(
        call(&router, "GET /docs").await.pair(),
        (400, "bad path parameter `page`: it is missing\n")
    );
}

#[tokio::test]
async fn a_field_with_no_parameter_is_a_500_beside_an_absent_optional_one() {
    let router = build(Group::new().get("/docs/{pge}/{language?}", parse_page));
    assert_eq!(call(&router, "GET /docs/1/en").await.status, 500);
    assert_eq!(call(&router, "GET /docs/1").await.pair(), (500, ""));
}

#[cfg(feature = "full")]
#[tokio::test]
async fn a_request_gives_a_type_no_value_that_its_constraint_rejects() {
    struct Hex;
    impl<'de> Deserialize<'de> for Hex {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            assert!(String::deserialize(from)?.starts_with("0x"));
            Ok(Self)
        }
    }
    #[derive(Deserialize)]
    #[expect(dead_code)]
    struct Block {
        hash: Option<Hex>,
        index: u32,
    }
    let show = async |req: Request| req.params().parse::<Block>().map(drop);
    let router = build(Group::new().get("/blocks/{hash:0x[0-9]+?}/{index?}", show));
    assert_eq!(call(&router, "GET /blocks").await.status, 400);
}

#[derive(Deserialize)]
#[serde(untagged)]
#[expect(dead_code)]
enum IdOrSlug {
    Id(Uuid),
    Slug(String),
}

#[tokio::test]
async fn an_optional_path_of_an_untagged_enum_is_none_if_its_parameter_is_absent() {
    let show = async |it: Option<Path<IdOrSlug>>| it.is_some().to_string();
    let router = build(Group::new().get("/a/{key?}", show));
    assert_eq!(call(&router, "GET /a/one").await.pair(), (200, "true"));
    assert_eq!(call(&router, "GET /a").await.pair(), (200, "false"));
}

#[test]
fn an_untagged_enum_on_a_route_with_no_parameter_is_rejected() {
    assert_refused(Group::new().get("/articles/key", take::<IdOrSlug>));
}

#[test]
fn a_field_that_takes_no_text_is_rejected() {
    #[derive(Deserialize)]
    #[expect(dead_code)]
    struct Org {
        org: u64,
    }
    #[derive(Deserialize)]
    #[expect(dead_code)]
    struct Member {
        #[serde(flatten)]
        of: Org,
        name: String,
    }
    assert_refused(Group::new().get("/{org}/{name}", take::<Member>));
}

fn wanting_db() -> Router {
    let routes = Group::new().get("/a", async |_: Data<Db>| {});
    Router::builder().inherit_data::<Db>().build(routes).unwrap()
}

#[tokio::test]
async fn a_router_as_a_fallback_is_checked_against_what_it_inherits() {
    let outer = || Group::new().fallback_service(wanting_db());
    assert_eq!(call(&build(outer().data(db())), "GET /a").await.status, 200);
    assert_refused(outer());
}

#[tokio::test]
async fn a_rejection_from_needs_bypasses_a_result_argument_and_a_layer_can_extract_an_argument() {
    struct Admin;
    impl FromRequest for Admin {
        type Needs = User;
        type Rejection = Response;

        async fn from_request(_: User, _: &mut Request) -> Result<Self, Response> {
            Ok(Self)
        }
    }
    let page = async |admin: Result<Admin, Response>| admin.is_ok().to_string();
    let guard = tower_trie::middleware::before(async |mut req: Request| {
        Admin::extract(&mut req).await.map(|_| req)
    });
    for route in [Route::get("/", page), Route::get("/", async || "true").layer(guard)] {
        let router = build(Group::new().route(route));
        assert_eq!(call(&router, "GET /").await.status, 401);
        assert_eq!(send(&router, request("GET /", &[ADA], ())).await.pair(), (200, "true"));
    }
}

#[tokio::test]
async fn null_is_a_body_to_an_optional_json() {
    let router = build(
        Group::new()
            .post("/any", async |it: Option<Json<Value>>| it.is_some().to_string())
            .post("/slug", async |it: Option<Json<Slug>>| it.is_some().to_string()),
    );
    let any = send(&router, request("POST /any", &[JSON], "null")).await;
    let slug = send(&router, request("POST /slug", &[JSON], "null")).await;
    assert_eq!((&*any.text, slug.status.as_u16()), ("true", 400));
}

#[tokio::test]
async fn axums_body_has_one_limit_before_and_after_a_path() {
    type Upload = Axum<bytes::Bytes>;
    let router = build(
        Group::new()
            .layer(tower_trie::axum::layer(DefaultBodyLimit::max(4 << 20)))
            .post("/last/{id}", async |_: Path<u8>, _: Upload| {})
            .post("/first/{id}", async |_: Upload, _: Path<u8>| {}),
    );
    for line in ["POST /last/1", "POST /first/1"] {
        assert_eq!(send(&router, request(line, &[], vec![0; 3 << 20])).await.status, 200, "{line}");
    }
}

#[tokio::test]
async fn axums_body_has_its_trailers_wherever_it_stands() {
    type Stream = Axum<axum::body::Body>;
    async fn has_trailers(Axum(body): Stream) -> String {
        body.collect().await.unwrap().trailers().is_some().to_string()
    }
    let router = build(
        Group::new()
            .post("/last", async |_: String, it: Stream| has_trailers(it).await)
            .post("/first", async |it: Stream, _: String| has_trailers(it).await)
            .post("/copy", async |it: Stream, _: Request| has_trailers(it).await)
            .post("/rest", async |_: Stream, req: Request| {
                has_trailers(Axum(axum::body::Body::new(req.into_body()))).await
            }),
    );
    for line in ["POST /last", "POST /first", "POST /copy", "POST /rest"] {
        let trailers = HeaderMap::from_iter([(http::header::ETAG, 1.into())]);
        let body = Body::new(Body::from("text").with_trailers(async { Some(Ok(trailers)) }));
        assert_eq!(send(&router, request(line, &[], body)).await.text, "true", "{line}");
    }
}

#[tokio::test]
async fn headers_hold_the_same_whether_or_not_the_request_is_taken_too() {
    /// Keeps the token from whatever logs the request.
    struct Token;
    impl FromRequest for Token {
        type Needs = ();
        type Rejection = AppError;

        async fn from_request((): (), req: &mut Request) -> Result<Self, AppError> {
            req.headers_mut().remove(ADA.0).map(|_| Self).ok_or(AppError::Stranger)
        }
    }
    let router = build(
        Group::new()
            .get("/a", async |all: HeaderMap, _: Token| all.len().to_string())
            .get("/b", async |all: HeaderMap, _: Token, _: Request| all.len().to_string()),
    );
    let ask = async |line| send(&router, request(line, &[ADA], ())).await.text;
    assert_eq!(ask("GET /a").await, ask("GET /b").await);
}

#[test]
fn the_error_for_a_missing_parameter_mentions_inherit_params() {
    let error = build_error(Group::new().data(db()).get("/{id}", async |_: Article| {}));
    assert!(error.contains("inherit_params"), "{error}");
}

#[test]
fn the_path_inside_an_argument_of_ones_own_is_named() {
    struct Post;
    impl FromRequest for Post {
        type Needs = Path<String>;
        type Rejection = AppError;

        async fn from_request(_: Path<String>, _: &mut Request) -> Result<Self, AppError> {
            Ok(Self)
        }
    }
    let route = Route::get("/articles/{slug}/comments/{id}", async |_: Post| {});
    let error = build_error(Group::new().route(route));
    assert!(error.contains("Path<String>"), "{error}");
}

#[test]
fn a_parameter_that_fills_another_field_is_not_offered_as_the_nearest() {
    #[derive(Deserialize)]
    #[expect(dead_code)]
    struct Comment {
        slug: String,
        id: u64,
    }
    let error = build_error(Group::new().get("/comments/{id}", take::<Comment>));
    assert!(!error.contains("the nearest is `id`"), "{error}");
}
