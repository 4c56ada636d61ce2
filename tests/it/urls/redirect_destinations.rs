//! Where redirect routes and links lead.

use http::StatusCode;
use tower_trie::{Group, Request, RequestExt, Route, Router, When};

use crate::support::*;

const MOVED: StatusCode = StatusCode::MOVED_PERMANENTLY;

async fn location(router: &Router, host: &str, target: &str) -> Option<String> {
    let reply = send(router, request(&format!("GET {target}"), &[("host", host)], ())).await;
    reply.header("location").map(String::from)
}

/// A route with no host, and a redirect to it on the host `www.example.com`.
fn site(from: &str, to: &str) -> Group {
    let www = Group::new().host("www.example.com");
    Group::new()
        .route(Route::get(to, echo).name("page"))
        .merge(www.route(Route::redirect_to_name(from, "page", MOVED)))
}

fn unrelated_condition() -> Group {
    Group::new().when(When::has_header("x-beta")).post("/beta/x/y", echo)
}

#[tokio::test]
async fn a_redirect_leaves_a_host_that_hides_its_destination() {
    for (from, to, target, expected) in [
        ("/{*path}", "/{*path}", "/a/b?q=1", "//example.com:8443/a/b?q=1"),
        ("/p/{id:u64}", "/p/{id}", "/p/7", "//example.com:8443/p/7"),
        ("/about", "/about", "/about", "//example.com:8443/about"),
        ("/{*rest}", "/", "/old", "//example.com:8443/"),
        ("/docs/{*rest}", "/docs/start", "/docs/old", "//example.com:8443/docs/start"),
    ] {
        for other in [Group::new, unrelated_condition] {
            let builder = Router::builder().public_host("example.com:8443");
            let router = builder.build(site(from, to).merge(other())).unwrap();
            let found = location(&router, "www.example.com:8080", target).await;
            assert_eq!(found.as_deref(), Some(expected), "{from}");

            let error = build_error(site(from, to).merge(other()));
            assert!(error.contains("public_host"), "{error}");
        }
    }
}

#[tokio::test]
async fn a_redirect_stays_on_a_host_that_serves_its_destination() {
    for builder in [Router::builder(), Router::builder().public_host("example.com")] {
        let router = builder.build(site("/old/{id}", "/new/{id}")).unwrap();
        assert_eq!(location(&router, "www.example.com", "/old/7").await.unwrap(), "/new/7");
    }
}

#[tokio::test]
async fn a_redirect_to_a_name_never_leads_to_its_own_request() {
    for other in [Group::new, unrelated_condition] {
        let router = build(site("/{slug}", "/start").merge(other()));
        assert_eq!(location(&router, "www.example.com", "/start").await, None);
    }
}

#[test]
fn a_redirect_is_a_build_error_if_it_takes_the_public_host_too() {
    for (host, public_host, builds) in [
        ("www.example.com", "WWW.example.com:8443", false),
        ("{sub}.example.com", "app.example.com", false),
        ("{sub}.example.com", "example.com", true),
    ] {
        let redirect = Group::new().host(host).route(Route::redirect_to_name("/a", "a", MOVED));
        let group = Group::new().route(Route::get("/a", echo).name("a")).merge(redirect);
        assert_eq!(
            Router::builder().public_host(public_host).build(group).is_ok(),
            builds,
            "{host}"
        );
    }
}

#[tokio::test]
async fn a_mounted_redirect_keeps_its_prefix_on_the_public_host() {
    let inner = Router::builder().public_host("example.com").build(site("/a", "/a")).unwrap();
    let router = build(Group::new().mount("/m", inner));
    assert_eq!(location(&router, "www.example.com", "/m/a").await.unwrap(), "//example.com/m/a");
}

#[tokio::test]
async fn a_key_in_the_destinations_query_comes_once() {
    for (to, sent, expected) in [
        ("/settings?tab=profile", "?tab=photo", "/settings?tab=profile"),
        ("/settings?tab=profile", "?a=1&%74ab=x&tab&a=2", "/settings?tab=profile&a=1&a=2"),
        ("/settings?tab=profile", "?table=1", "/settings?tab=profile&table=1"),
        ("/settings?a+b#top", "?a%20b=1&c=%2f", "/settings?a+b&c=%2f#top"),
        ("/settings#x?tab=1", "?tab=2", "/settings?tab=2#x?tab=1"),
        ("https://other.test/?tab=a", "?tab=b", "https://other.test/?tab=a"),
    ] {
        let router = build(Group::new().route(Route::redirect("/profile", to, MOVED)));
        let found = location(&router, "example.com", &format!("/profile{sent}")).await;
        assert_eq!(found.as_deref(), Some(expected));
    }
}

#[tokio::test]
async fn a_link_has_the_requests_port_only_on_the_requests_host() {
    let link = async |req: Request| req.absolute_url("https", "cart", []);
    let shop = Group::new().host("shop.example").route(Route::get("/cart", echo).name("cart"));
    let go = Route::redirect_to_name("/go", "cart", MOVED);
    let router = build(Group::new().merge(shop).get("/link", link).route(go));
    for (host, authority) in [
        ("pod:8080", "shop.example"),
        ("www.shop.example:8080", "shop.example"),
        ("shop.example", "shop.example"),
        ("shop.example:8080", "shop.example:8080"),
        ("SHOP.example.:8080", "shop.example:8080"),
    ] {
        let reply = send(&router, request("GET /link", &[("host", host)], ())).await;
        assert_eq!(reply.text, format!("https://{authority}/cart"));
        assert_eq!(location(&router, host, "/go").await.unwrap(), format!("//{authority}/cart"));
    }
}

#[tokio::test]
async fn a_link_keeps_the_colons_of_its_values() {
    let blob = Route::get("/v2/{*name}/blobs/{digest}", echo).name("blob");
    let router = build(Group::new().route(blob));
    let url = router.url("blob", [("name", "a:1/b"), ("digest", "sha256:ab"), ("from", "x:y")]);
    let url = url.unwrap();
    assert_eq!(url, "/v2/a:1/b/blobs/sha256:ab?from=x:y");
    let text = call(&router, &format!("GET {url}")).await.text;
    assert!(text.ends_with(" name=a:1/b digest=sha256:ab"), "{text}");
}
