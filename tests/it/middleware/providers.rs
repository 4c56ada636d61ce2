//! `provide`, `around`, `provided_by` and `Provided`: what they do to a request, and how the listing shows them.

use std::convert::Infallible;

use http::{HeaderMap, StatusCode};
use tower::util::MapRequestLayer;
use tower_trie::middleware::{Next, NextWith, around, from_fn, provide, provided_by};
use tower_trie::typed::{Data, Extension, FromRequest, Path, Provided};
use tower_trie::{
    Group, IntoLayer, Rejection, Request, Resource, Response, Route, RouteInfo, Router,
    problem_json,
};

use crate::support::logs::Logs;
use crate::support::*;

#[derive(Clone)]
struct User(String);

async fn login(Data(trail): Data<Trail>, headers: HeaderMap) -> Result<User, Rejection> {
    trail.push("login");
    let name = headers.get("x-user").ok_or(StatusCode::UNAUTHORIZED)?;
    Ok(User(name.to_str().unwrap().into()))
}

async fn name(Provided(user): Provided<User>) -> String {
    user.0
}

fn always(name: &'static str) -> impl IntoLayer {
    provide(async move || Ok::<_, Infallible>(User(name.into())))
}

/// An argument that is made from the provided user.
#[derive(Clone)]
struct Admin;

impl FromRequest for Admin {
    type Needs = Provided<User>;
    type Rejection = StatusCode;

    async fn from_request(user: Provided<User>, _: &mut Request) -> Result<Self, StatusCode> {
        if user.0.0 == "root" { Ok(Self) } else { Err(StatusCode::FORBIDDEN) }
    }
}

async fn call_as(router: &Router, line: &str, user: &str) -> Reply {
    send(router, request(line, &[("x-user", user)], ())).await
}

#[tokio::test]
async fn a_login_runs_once_for_all_that_take_it_and_its_error_is_the_response() {
    let trail = Trail::default();
    let handler =
        async |_: Admin, user: Provided<User>, seen: Extension<User>, headers: HeaderMap| {
            format!("{} {} {:?}", user.0.0, seen.0.0, headers["x-user"])
        };
    let router = build(
        Group::new()
            .data(trail.clone())
            .format_errors(problem_json)
            .layer(provide(login))
            .layer(provide(async |admin: Admin| Ok::<_, Rejection>(admin)))
            .layer(trail.layer("inner"))
            .get("/", handler),
    );
    assert_eq!(call_as(&router, "GET /", "root").await.pair(), (200, "root root \"root\""));
    assert_eq!(trail.take(), ["login", "inner"]);

    assert_eq!(call_as(&router, "GET /", "ada").await.status, 403);
    for line in ["GET /", "GET /typo", "POST /"] {
        let reply = call(&router, line).await;
        assert_eq!(reply.status, 401, "{line}");
        assert_eq!(reply.header("content-type"), Some("application/problem+json"));
    }
    assert_eq!(trail.take(), ["login"; 4]);
}

#[tokio::test]
async fn a_provider_of_unit_only_guards_and_leaves_the_body_for_the_handler() {
    let not_empty = async |text: String| match text.is_empty() {
        true => Err(StatusCode::BAD_REQUEST),
        false => Ok(()),
    };
    let handler =
        async |unit: Option<Extension<()>>, text: String| format!("{} {text}", unit.is_some());
    let router = build(Group::new().layer(provide(not_empty)).post("/", handler));
    assert_eq!(send(&router, request("POST /", &[], "hi")).await.pair(), (200, "false hi"));
    assert_eq!(call(&router, "POST /").await.status, 400);
}

#[tokio::test]
async fn providers_keep_their_place_among_layers_on_groups_resources_and_routes() {
    let trail = Trail::default();
    let step = |id: &'static str| {
        provide(async move |trail: Data<Trail>| {
            trail.push(id);
            Ok::<_, Infallible>(())
        })
    };
    let photos = Resource::new("photos", "id")
        .layer(step("resource"))
        .layer_named("named", step("named"))
        .index(says("all"))
        .for_actions([tower_trie::Action::Index], move |route| {
            route.layer(step("route")).layer_named("last", step("last"))
        });
    let app = Group::new()
        .data(trail.clone())
        .layer(step("first"))
        .layer(trail.layer("plain"))
        .layer_each(move |_| step("each"))
        .resource(photos);
    assert_eq!(
        trail.of(&build(app), "GET /photos").await,
        ["first", "plain", "each", "resource", "named", "route", "last"]
    );
}

#[tokio::test]
async fn the_innermost_provider_wins_and_an_option_is_none_without_one() {
    let optional =
        async |user: Option<Provided<User>>| user.map_or("nobody".into(), |user| user.0.0);
    let router = build(
        Group::new()
            .layer_named("auth", always("outer"))
            .get("/outer", optional)
            .route(Route::get("/inner", name).layer(always("inner")))
            .route(Route::get("/open", optional).without_layer("auth")),
    );
    for (line, text) in [("GET /outer", "outer"), ("GET /inner", "inner"), ("GET /open", "nobody")]
    {
        assert_eq!(call(&router, line).await.pair(), (200, text));
    }
}

#[tokio::test]
async fn around_sees_the_response_and_provides_a_value() {
    #[derive(Clone)]
    struct Transaction(Trail);

    async fn transaction(
        trail: Data<Trail>,
        req: Request,
        next: NextWith<Transaction>,
    ) -> Response {
        trail.push("begin");
        let response = next.run(req, Transaction(Trail::clone(&trail))).await;
        trail.push(if response.status().is_success() { "commit" } else { "roll back" });
        response
    }
    async fn write(
        Provided(transaction): Provided<Transaction>,
        Path(status): Path<u16>,
    ) -> StatusCode {
        transaction.0.push("write");
        StatusCode::from_u16(status).unwrap()
    }

    let trail = Trail::default();
    let routes = || Group::new().data(trail.clone()).post("/{status}", write);
    let router = build(routes().layer(around(transaction)));
    assert_eq!(trail.of(&router, "POST /201").await, ["begin", "write", "commit"]);
    assert_eq!(trail.of(&router, "POST /409").await, ["begin", "write", "roll back"]);

    assert_says(&build_error(routes()), &["`Provided<Transaction>`"]);
    let without_data = Group::new().layer(around(transaction));
    assert_says(&build_error(without_data), &["`around(transaction)`", "`Data<Trail>`"]);
}

#[tokio::test]
async fn around_with_a_plain_next_takes_arguments_that_can_reject() {
    let tagged = async |_: Admin, Provided(user): Provided<User>, req: Request, next: Next| {
        ([("x-by", user.0)], next.run(req).await)
    };
    let app = |user| Group::new().layer(always(user)).layer(around(tagged)).get("/", says("ok"));
    assert_eq!(call(&build(app("root")), "GET /").await.header("x-by"), Some("root"));
    assert_eq!(call(&build(app("ada")), "GET /").await.status, 403);
}

#[tokio::test]
async fn another_crates_layer_can_be_declared_as_a_provider() {
    let insert = MapRequestLayer::new(|mut req: Request| {
        req.extensions_mut().insert(User("ada".into()));
        req
    });
    let app = || Group::new().get("/", name);
    assert_says(&build_error(app().layer(insert.clone())), &["`Provided<User>`"]);
    let router = build(app().layer(provided_by::<User>(insert)));
    assert_eq!(call(&router, "GET /").await.pair(), (200, "ada"));

    let forgets = from_fn(async |req, next: Next| next.run(req).await);
    let (router, logs) = (build(app().layer(provided_by::<User>(forgets))), Logs::capture());
    assert_eq!(call(&router, "GET /").await.status, 500);
    assert_says(&logs.take(), &["`Provided<User>`", "`provided_by`"]);
}

#[test]
fn takes_finds_guards_of_both_kinds_and_no_optional_login() {
    let guarded = Group::new()
        .layer_named("auth", provide(login))
        .get("/layer", says(""))
        .route(Route::get("/opted-out", says("")).without_layer("auth"));
    let by_layers_argument = provide(async |_: FailedLogin| Ok::<_, Rejection>(()));
    let app = Group::new()
        .data(Trail::default())
        .merge(guarded)
        .get("/argument", async |_: FailedLogin| {})
        .get("/tuple", async |_: (http::Method, FailedLogin)| {})
        .route(Route::get("/layers-argument", says("")).layer(by_layers_argument))
        .get("/needs", async |_: Admin| {})
        .get("/optional", async |_: Option<Provided<User>>| {})
        .get("/result", async |_: Result<FailedLogin, StatusCode>| {})
        .get("/result-of-provided", async |_: Result<Provided<User>, Rejection>| {})
        .get("/result-of-tuple", async |_: Result<(FailedLogin, Admin), Response>| {});
    let router = Router::builder().inherit_provided::<User>().build(app).unwrap();
    let patterns = |takes: fn(&RouteInfo) -> bool| {
        Vec::from_iter(router.routes().filter(|route| takes(route)).map(RouteInfo::pattern))
    };
    assert_eq!(patterns(RouteInfo::takes::<User>), ["/layer", "/needs"]);
    assert_eq!(
        patterns(RouteInfo::takes::<FailedLogin>),
        ["/argument", "/layers-argument", "/tuple"]
    );
    assert_eq!(patterns(RouteInfo::takes::<Data<Trail>>), ["/layer"]);
    assert_eq!(patterns(RouteInfo::takes::<()>), [""; 0]);
}

#[test]
fn takes_counts_a_value_that_comes_with_the_request_and_not_shared_data() {
    let router = build(
        Group::new()
            .data(User("guest".into()))
            .get("/data", async |_: Data<User>| {})
            .get("/extension", async |_: Extension<User>| {})
            .get("/optional", async |_: Option<Extension<User>>| {}),
    );
    let guarded = router.routes().filter(|route| route.takes::<User>());
    assert_eq!(Vec::from_iter(guarded.map(RouteInfo::pattern)), ["/extension"]);
}

#[cfg(feature = "full")]
#[test]
fn takes_counts_one_of_axums_extractors() {
    use tower_trie::typed::Axum;
    type Login = axum::Extension<User>;

    let router = build(
        Group::new()
            .get("/required", async |_: Axum<Login>| {})
            .get("/optional", async |_: Option<Axum<Login>>| {})
            .get("/result", async |_: Result<Axum<Login>, Response>| {}),
    );
    let guarded = router.routes().filter(|route| route.takes::<Login>());
    assert_eq!(Vec::from_iter(guarded.map(RouteInfo::pattern)), ["/required"]);
}

#[test]
fn the_listing_shows_providers_by_their_functions() {
    async fn timed(req: Request, next: Next) -> Response {
        next.run(req).await
    }
    let router = build(
        Group::new()
            .data(Trail::default())
            .layer_named("auth", provide(login))
            .layer(around(timed))
            .layer_each(|_| provide(login))
            .get("/", name),
    );
    let route = router.routes().next().unwrap();
    assert_eq!(Vec::from_iter(route.layers()), ["auth", "around(timed)", "provide(login)"]);
    assert_says(
        &router.routes().to_string(),
        &["auth: provide(login) > around(timed) > provide(login)"],
    );
}
