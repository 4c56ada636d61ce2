//! Nesting, mounts, fallbacks and `data`.

use std::cell::Cell;
use std::convert::Infallible;

use http::StatusCode;
use tower::service_fn;
use tower::util::{BoxCloneService, MapRequestLayer};
use tower_trie::{Group, HttpService, IntoResponse, Rejection, Request, RequestExt, Route, Router};

use crate::support::logs::Logs;
use crate::support::*;

fn shows_uri() -> impl HttpService {
    service_fn(async |req: Request| {
        Ok::<_, Infallible>(format!("{} from {}", req.uri(), req.original_uri()))
    })
}

async fn shows_data(req: Request) -> Result<String, Rejection> {
    Ok(req.data::<&str>()?.to_string())
}

#[tokio::test]
async fn nest_concatenates_prefixes_and_patterns() {
    let (owned, borrowed) = (String::from("/owned"), &String::from("/borrowed"));
    let inner = Group::new().get("", echo).get("/", echo).get(owned, echo).get(borrowed, echo);
    let router =
        build(Group::new().nest("/", Group::new().nest("/orgs/{org}", inner)).get("", echo));
    for rest in ["", "/", "/owned", "/borrowed"] {
        assert_eq!(
            call(&router, &format!("GET /orgs/o{rest}")).await.text,
            format!("/orgs/{{org}}{rest} org=o")
        );
    }
    assert_eq!(call(&router, "GET /").await.text, "/");
}

#[tokio::test]
async fn a_group_behaves_the_same_before_between_and_after_its_layers() {
    let trail = Trail::default();
    let inner = || Group::new().layer(trail.layer("inner")).get("/x", shows_data);
    let (a, b) = (|| trail.layer("a"), || trail.layer("b"));
    for group in [
        Group::new().nest("/g", inner()).layer(a()).layer(b()).data("d"),
        Group::new().layer(a()).nest("/g", inner()).data("d").layer(b()),
        Group::new().data("d").layer(a()).layer(b()).nest("/g", inner()),
    ] {
        assert_eq!(call(&build(group), "GET /g/x").await.text, "d");
        assert_eq!(trail.take(), ["a", "b", "inner"]);
    }
}

#[tokio::test]
async fn nest_and_merge_leak_nothing_to_sibling_or_outer_groups() {
    let trail = Trail::default();
    let left = Group::new()
        .layer(trail.layer("left"))
        .data("left")
        .method_not_allowed(says("no"))
        .get("/left", shows_data);
    let router = build(
        Group::new()
            .merge(left)
            .merge(Group::new().get("/right", shows_data))
            .get("/top", shows_data),
    );
    for line in ["GET /right", "GET /top"] {
        assert_eq!(call(&router, line).await.status, 500);
    }
    assert_eq!(call(&router, "PUT /right").await.pair(), (405, ""));
    assert_eq!(call(&router, "GET /none").await.status, 404);
    assert_eq!(trail.take(), [""; 0]);
    assert_eq!(trail.of(&router, "GET /left").await, ["left"]);
}

#[tokio::test]
async fn the_innermost_data_wins_for_handlers_and_for_outer_layers() {
    let trail = Trail::default();
    let seen = trail.clone();
    let inner = Group::new()
        .data("group")
        .get("/a", shows_data)
        .route(Route::get("/b", shows_data).data("route"));
    let spy = MapRequestLayer::new(move |req: Request| {
        seen.push(req.data::<&str>().unwrap());
        req
    });
    let router = build(Group::new().data("root").layer(spy).nest("/g", inner).get("/", shows_data));
    for (path, data) in [("/", "root"), ("/g/a", "group"), ("/g/b", "route")] {
        assert_eq!(call(&router, &format!("GET {path}")).await.text, data);
        assert_eq!(trail.take(), [data]);
    }
    assert_eq!(trail.of(&router, "GET /g/missing").await, ["group"]);
    assert_eq!(trail.of(&router, "PUT /g/b").await, ["group"]);
}

#[tokio::test]
async fn data_that_was_never_declared_is_a_logged_500() {
    let logs = Logs::capture();
    assert_eq!(call(&build(Group::new().get("/x", shows_data)), "GET /x").await.pair(), (500, ""));
    let log = logs.take();
    assert!(
        log.contains("ERROR") && log.contains(file!()) && log.contains("`data` of type `&str`"),
        "{log}"
    );
}

#[tokio::test]
async fn a_fallback_gets_its_prefixs_parameters_and_owns_the_prefix() {
    let org = Group::new().get("/known", echo).fallback(echo);
    let router =
        build(Group::new().nest("/orgs/{org}", org).get("/{a}/{b}", echo).mount("/", shows_uri()));
    for path in ["/orgs/a%20b", "/orgs/a%20b/", "/orgs/a%20b/x/y", "/orgs/a%20b//x"] {
        assert_eq!(call(&router, &format!("GET {path}")).await.text, "miss org=a b", "{path}");
    }
    assert_eq!(call(&router, "POST /orgs/o/known").await.status, 405);
    assert_eq!(call(&router, "GET /teams/t").await.text, "/{a}/{b} a=teams b=t");
}

#[tokio::test]
async fn a_fallback_behind_a_catch_all_prefix_hides_none_of_its_routes() {
    let router =
        build(Group::new().nest("/{*space}", Group::new().get("/-/issues", echo).fallback(echo)));
    assert_eq!(call(&router, "GET /a/b/-/issues").await.text, "/{*space}/-/issues space=a/b");
    assert_eq!(call(&router, "GET /a/b").await.text, "miss space=a/b");
}

#[tokio::test]
async fn only_a_mount_strips_its_prefix() {
    let group = Group::new()
        .mount("/m", shows_uri())
        .any("/m", says("declared"))
        .route(Route::any_service("/s/{*rest}", shows_uri()))
        .fallback_service(shows_uri());
    let router = build(Group::new().nest("/g", group));
    assert_eq!(call(&router, "GET /g/%6D/a%2Fb?q").await.text, "/a%2Fb?q from /g/%6D/a%2Fb?q");
    assert_eq!(call(&router, "GET http://h/g/m/").await.text, "http://h/ from http://h/g/m/");
    assert_eq!(call(&router, "GET /g/m").await.text, "declared");
    assert_eq!(call(&router, "PURGE /g/s/x").await.text, "/g/s/x from /g/s/x");
    assert_eq!(call(&router, "GET /g/other").await.text, "/g/other from /g/other");
}

#[tokio::test]
async fn a_mounted_router_adds_to_the_parameters_and_inherits_data() {
    let innermost = |req: Request| async move { req.param::<String>("id") };
    let inner = build(
        Group::new().get("/u/{id}", echo).get("/id/{id}", innermost).get("/data", shows_data),
    );
    let router = build(Group::new().data("outer").mount("/t/{tenant}/{id}", inner));
    assert_eq!(call(&router, "GET /t/a/1/u/2").await.text, "/u/{id} tenant=a id=1 id=2");
    assert_eq!(call(&router, "GET /t/a/1/id/2").await.text, "2");
    assert_eq!(call(&router, "GET /t/a/1/data").await.text, "outer");
    assert_eq!(call(&router, "GET /t/a/1/data/").await.header("location"), Some("../data"));
}

#[tokio::test]
async fn services_and_handlers_need_not_be_sync() {
    fn is_shareable<T: Clone + Send + Sync>(_: &T) {}
    let not_sync = Cell::new("handler");
    let group = Group::new()
        .mount("/m", BoxCloneService::new(shows_uri()))
        .get("/", async move || not_sync.get());
    let router: Router = build(group.layer(BoxCloneService::<Request, _, _>::layer()));
    is_shareable(&router);
    assert_eq!(call(&router, "GET /m/x").await.text, "/x from /m/x");
    assert_eq!(call(&router, "GET /").await.text, "handler");
}

#[tokio::test]
async fn the_nearest_method_not_allowed_responds_and_gains_allow() {
    let custom = async || (StatusCode::METHOD_NOT_ALLOWED, "use GET").into_response();
    let own =
        Group::new().method_not_allowed(says("own")).nest("/in", Group::new().get("/x", echo));
    let root = Group::new().method_not_allowed(custom).nest("/own", own);
    let router = build(root.nest("/g", Group::new().get("/x", echo)));
    assert_eq!(call(&router, "POST /own/in/x").await.text, "own");
    let reply = call(&router, "POST /g/x").await;
    assert_eq!(
        (reply.pair(), reply.header("allow")),
        ((405, "use GET"), Some("GET, HEAD, OPTIONS"))
    );
    assert_eq!(call(&router, "OPTIONS /g/x").await.pair(), (204, ""));
}

#[tokio::test]
async fn a_cloned_group_can_be_nested_under_two_prefixes() {
    let api = Group::new().get("/{id}", echo);
    let router = build(Group::new().nest("/v1", api.clone()).nest("/v2", api));
    assert_eq!(call(&router, "GET /v1/a").await.text, "/v1/{id} id=a");
    assert_eq!(call(&router, "GET /v2/b").await.text, "/v2/{id} id=b");
}
