//! A CORS preflight reaches the layers of the route that it asks about, and runs nothing that it should not.

use std::convert::Infallible;

use http::StatusCode;
use tower_http::cors::CorsLayer;
use tower_http::normalize_path::NormalizePathLayer;
#[cfg(feature = "full")]
use tower_trie::Files;
use tower_trie::middleware::before;
use tower_trie::{Group, Request, Route, Router, When};

use crate::support::*;

async fn preflight(router: &Router, method: &str, path: &str, more: &[(&str, &str)]) -> Reply {
    let asks = [("origin", "https://app.test"), ("access-control-request-method", method)];
    send(router, request(&format!("OPTIONS {path}"), &[&asks[..], more].concat(), ())).await
}

#[tokio::test]
async fn a_preflight_runs_no_handler_whose_condition_it_fails() {
    let service = || tower::service_fn(async |_: Request| Ok::<_, Infallible>("ran"));
    let inner = || build(Group::new().any("/purge", says("ran")));
    let hides_that_it_asks = before(async |mut req: Request| {
        req.headers_mut().remove("access-control-request-method");
        Ok::<_, StatusCode>(req)
    });
    for group in [
        Group::new().any("/purge", says("ran")),
        Group::new().options("/purge", says("ran")),
        Group::new().mount("/purge", service()),
        Group::new().fallback(says("ran")),
        Group::new().mount("/", inner()),
        Group::new().mount("/", inner()).layer(hides_that_it_asks),
        Group::new().fallback_service(inner()),
        Group::new().route(Route::any_service("/purge", inner())),
        Group::new().mount("/", build(Group::new().mount("/", inner()))),
        Group::new().mount("/", build(Group::new().fallback_service(service()))),
    ] {
        let trail = Trail::default();
        let group = group.when(When::header("x-token", "secret")).layer(trail.layer("layer"));
        let router = build(Group::new().merge(group));
        let listed = ("access-control-request-headers", "x-token");
        for headers in [&[][..], &[listed], &[listed, ("x-token", "wrong")]] {
            let reply = preflight(&router, "POST", "/purge", headers).await;
            assert_eq!(reply.pair(), (204, ""), "{headers:?}\n{}", router.tree());
            assert_eq!(trail.take(), ["layer"]);
        }
        let reply = preflight(&router, "POST", "/purge", &[("x-token", "secret")]).await;
        assert_eq!(reply.pair(), (200, "ran"), "{}", router.tree());
    }
}

#[tokio::test]
async fn the_cors_layer_of_a_mounted_router_handles_a_preflight_that_fails_the_mounts_condition() {
    let inner = build(Group::new().layer(CorsLayer::permissive()).post("/orders", says("ordered")));
    let router =
        build(Group::new().merge(Group::new().when(When::header("v", "2")).mount("/api", inner)));
    let reply =
        preflight(&router, "POST", "/api/orders", &[("access-control-request-headers", "v")]).await;
    assert_eq!(reply.header("access-control-allow-origin"), Some("*"));
}

#[tokio::test]
async fn a_preflight_that_lists_no_headers_reaches_the_plain_route() {
    let plain = Route::delete("/o/{id}", says("plain")).layer(CorsLayer::permissive());
    let sibling = Route::delete("/o/{id}", says("internal")).when(When::header("x-internal", "1"));
    let router = build(Group::new().route(plain).route(sibling));
    let reply = preflight(&router, "DELETE", "/o/7", &[]).await;
    assert_eq!(reply.header("access-control-allow-origin"), Some("*"));
    let reply =
        preflight(&router, "DELETE", "/o/7", &[("access-control-request-headers", "x-internal")])
            .await;
    assert_eq!((reply.status.as_u16(), reply.header("access-control-allow-origin")), (204, None));
}

#[cfg(feature = "full")]
#[tokio::test]
async fn files_call_no_custom_condition_for_a_preflight() {
    let site = tempfile::tempdir().unwrap();
    std::fs::write(site.path().join("a.txt"), "a").unwrap();
    let condition = When::custom("staff", |_| panic!("it was called"));
    let app = Group::new()
        .layer(NormalizePathLayer::trim_trailing_slash())
        .route(Route::any("/a.txt", says("route")).when(condition))
        .mount("/", Files::new(site.path()));
    assert_eq!(preflight(&build(app), "GET", "/a.txt/", &[]).await.status, 405);
}

#[tokio::test]
async fn a_redirect_route_gives_a_preflight_a_204() {
    let app = Group::new()
        .route(Route::get("/new", says("new")).name("new"))
        .route(Route::redirect("/old", "/new", StatusCode::PERMANENT_REDIRECT))
        .route(Route::redirect_to_name("/older", "new", StatusCode::PERMANENT_REDIRECT));
    let router = build(app);
    for path in ["/old", "/older"] {
        let reply = preflight(&router, "POST", path, &[]).await;
        assert_eq!((reply.status.as_u16(), reply.header("location")), (204, None));
        assert_eq!(call(&router, &format!("OPTIONS {path}")).await.status, 308);
    }
}

#[tokio::test]
async fn a_route_that_needs_a_media_type_counts_for_allow() {
    for condition in [When::content_type("application/json"), When::accepts("text/csv")] {
        let router =
            build(Group::new().route(Route::post("/orders", says("ordered")).when(condition)));
        for (line, status) in [("GET /orders", 405), ("OPTIONS /orders", 204)] {
            let reply = send(&router, request(line, &[("accept", "text/html")], ())).await;
            assert_eq!(
                (reply.status.as_u16(), reply.header("allow")),
                (status, Some("OPTIONS, POST"))
            );
        }
    }
    let grpc =
        Group::new().when(When::content_type("application/grpc")).any("/{*rest}", says("grpc"));
    assert_eq!(call(&build(Group::new().merge(grpc)), "GET /typo").await.status, 404);
}
