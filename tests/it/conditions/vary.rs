//! `Vary`, and preflights for routes with conditions.

use http::HeaderValue;
use tower_http::compression::CompressionLayer;
use tower_http::cors::{Any, CorsLayer};
use tower_trie::middleware::{after, before};
use tower_trie::{Group, Response, Route, Router, When, http::StatusCode};

use crate::support::*;

fn v2() -> When {
    When::header("Api-Version", "2")
}

#[tokio::test]
async fn vary_names_a_header_only_if_routing_read_it() {
    let cookie = When::custom("beta", |head| head.header_lines("Cookie").any(|it| it == "beta"));
    let router = build(
        Group::new()
            .get("/users", echo)
            .post("/users", echo)
            .merge(Group::new().when(v2()).get("/users", echo).get("/items/new", echo))
            .route(Route::get("/users", echo).when(When::accepts("text/csv")))
            .get("/items/{id}", echo)
            .get("/files/index", echo)
            .route(Route::get("/files/{name}", echo).when(cookie))
            .route(Route::get("/search", echo).when(When::has_query("q"))),
    );
    let both = &["accept", "api-version"][..];
    for (line, status, expected) in [
        ("GET /users", 200, both),
        ("HEAD /users", 200, both),
        ("GET /users/", 308, both),
        ("PUT /users", 405, both),
        ("POST /users", 200, &[]),
        ("GET /items/new", 200, &["api-version"]),
        ("GET /items/7", 200, &[]),
        ("GET /files/a", 404, &["cookie"]),
        ("GET /files/index", 200, &[]),
        ("GET /search?q", 200, &[]),
        ("GET /search", 404, &[]),
        ("GET /typo", 404, &[]),
        ("GET /users/..", 400, &[]),
    ] {
        for headers in [&[][..], &[("api-version", "2")]] {
            let reply = send(&router, request(line, headers, ())).await;
            assert_eq!((reply.status.as_u16(), &*reply.vary()), (status, expected), "{line}");
        }
    }
}

#[tokio::test]
async fn vary_is_merged_with_that_of_cors_compression_and_the_handler() {
    let page =
        |vary| move || async move { ([("vary", vary)], "long enough to compress ".repeat(9)) };
    let cors = CorsLayer::new().allow_origin([HeaderValue::from_static("https://a.test")]);
    let routes = Group::new().when(v2()).when(When::has_header("b"));
    let routes =
        routes.get("/a", page("cookie")).get("/b", page("API-Version")).get("/c", page("*"));
    let router =
        build(routes.layer(cors.vary([http::header::ORIGIN])).layer(CompressionLayer::new()));
    let headers = [
        ("api-version", "2"),
        ("b", ""),
        ("origin", "https://a.test"),
        ("accept-encoding", "gzip"),
    ];
    for (line, expected) in [
        ("GET /a", &["accept-encoding", "api-version", "b", "cookie", "origin"][..]),
        ("GET /b", &["API-Version", "accept-encoding", "b", "origin"]),
        ("GET /c", &["*", "accept-encoding", "origin"]),
    ] {
        assert_eq!(send(&router, request(line, &headers, ())).await.vary(), expected);
    }
}

#[tokio::test]
async fn every_layer_sees_vary_and_none_can_remove_it() {
    let trail = Trail::default();
    let takes_it = || {
        let trail = trail.clone();
        after(async move |mut response: Response| {
            trail.push(response.headers_mut().remove("vary").unwrap().to_str().unwrap());
            response
        })
    };
    let refuses = before(async |_| Err(StatusCode::UNAUTHORIZED));
    let app = Group::new()
        .layer(takes_it())
        .route(Route::get("/a", echo).layer(takes_it()))
        .route(Route::get("/a", echo).when(v2()).layer(refuses));
    let router =
        Router::builder().before_routing(tower::layer::util::Identity::new()).build(app).unwrap();
    for (headers, status, layers) in [(&[][..], 200, 2), (&[("api-version", "2")], 401, 1)] {
        let reply = send(&router, request("GET /a", headers, ())).await;
        assert_eq!((reply.status.as_u16(), reply.vary()), (status, vec!["api-version"]));
        assert_eq!(trail.take(), vec!["api-version"; layers]);
    }
}

fn cors(origin: &'static str) -> CorsLayer {
    CorsLayer::new()
        .allow_origin(HeaderValue::from_static(origin))
        .allow_methods(Any)
        .allow_headers(Any)
}

/// The origin that the layer which got the preflight allows.
async fn preflight(router: &Router, target: &str, listed: Option<&str>) -> Option<String> {
    let mut headers = vec![
        ("origin", "https://app.test"),
        ("accept", "*/*"),
        ("access-control-request-method", "PUT"),
    ];
    headers.extend(listed.map(|it| ("access-control-request-headers", it)));
    let reply = send(router, request(&format!("OPTIONS {target}"), &headers, ())).await;
    assert!(!reply.vary().contains(&"api-version"));
    reply.header("access-control-allow-origin").map(String::from)
}

#[tokio::test]
async fn a_preflight_ignores_conditions_on_headers_and_reaches_the_cors_layer() {
    for condition in [
        v2(),
        When::has_header("authorization"),
        When::has_header("cookie"),
        When::header("sec-ch-ua-mobile", "?1"),
        When::header("origin", "https://app.test"),
        When::content_type("multipart/form-data"),
        When::accepts("text/csv"),
        When::custom("never", |_| panic!("a preflight calls no function")),
    ] {
        let group = || Group::new().when(condition.clone());
        let mounted = build(Group::new().route(Route::put("/b", echo).layer(cors("own"))));
        for (app, is_alone) in [
            (
                Group::new()
                    .route(Route::put("/a/b", echo).when(condition.clone()).layer(cors("own"))),
                true,
            ),
            (Group::new().merge(group().mount("/a", mounted)), true),
            (Group::new().nest("/a", group().layer(cors("own")).fallback(echo)), true),
            (
                Group::new()
                    .merge(group().layer(cors("own")).put("/a/b", echo))
                    .put("/{*rest}", echo),
                false,
            ),
        ] {
            let router = build(app);
            let lists = [Some("api-version,authorization"), Some("other"), None];
            for listed in lists.into_iter().take(if is_alone { 3 } else { 1 }) {
                assert_eq!(
                    preflight(&router, "/a/b", listed).await.unwrap(),
                    "own",
                    "{condition:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_preflight_goes_where_its_query_and_its_list_of_headers_point() {
    let route = |origin| Route::put("/a", echo).layer(cors(origin));
    let draft = Route::put("/b", echo).layer(cors("b")).when(When::has_query("draft"));
    let router = build(
        Group::new()
            .route(route("plain"))
            .route(route("v2").when(v2()))
            .route(route("draft").when(When::has_query("draft")))
            .route(draft),
    );
    for (target, listed, expected) in [
        ("/a", Some("authorization"), Some("plain")),
        ("/a", Some("authorization, API-Version"), Some("v2")),
        ("/a", None, Some("plain")),
        ("/a?draft", Some("authorization"), Some("draft")),
        ("/b?draft", None, Some("b")),
        ("/b", None, None),
    ] {
        assert_eq!(preflight(&router, target, listed).await.as_deref(), expected, "{target}");
    }
}

#[tokio::test]
async fn a_preflight_stays_with_a_fallback_or_mount_unless_its_headers_point_to_another_route() {
    let site = || build(Group::new().layer(cors("site")).put("/{*rest}", echo));
    let when = |it| Group::new().when(it);
    for other in [
        when(v2()).put("/api/x", echo),
        when(v2()).mount("/api", build(Group::new())),
        when(v2()).mount("/", build(Group::new())),
        when(v2()).fallback(echo),
        Group::new().nest("/api", when(v2()).fallback(echo)),
        Group::new().nest("/api", when(When::accepts("text/html")).fallback(echo)),
        when(When::content_type("application/grpc")).fallback(echo),
        when(When::custom("gRPC", |_| true)).fallback(echo),
    ] {
        for app in [Group::new().mount("/", site()), Group::new().fallback_service(site())] {
            let router = build(app.merge(other.clone()));
            let origin = preflight(&router, "/api/x", Some("content-type")).await;
            assert_eq!(origin.as_deref(), Some("site"), "{}", router.tree());
        }
    }
}

/// A browser leaves the CORS-safelisted headers out of its list, even when a script sets them.
#[tokio::test]
async fn a_preflight_reaches_a_route_whose_header_a_browser_never_lists() {
    let mut lost = Vec::new();
    for condition in [
        When::header("accept", "text/event-stream"),
        When::header("accept-language", "de"),
        When::header("content-language", "de"),
        When::header("content-type", "text/plain"),
        When::has_header("range"),
    ] {
        let route = Route::put("/a", echo).when(condition.clone()).layer(cors("own"));
        let alone = Group::new().route(route);
        let listed = Some("authorization");
        assert_eq!(preflight(&build(alone.clone()), "/a", listed).await.unwrap(), "own");
        let with_404_page = build(alone.fallback(|| async { StatusCode::NOT_FOUND }));
        if preflight(&with_404_page, "/a", listed).await.is_none() {
            lost.push(condition);
        }
    }
    assert!(lost.is_empty(), "{lost:?}");
}
