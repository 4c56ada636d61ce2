//! Groups for a host.

use http::Method;
use tower_trie::{Group, Router};

use crate::support::net::{BOTH, Client, start};
use crate::support::*;

fn router(trail: &Trail) -> Router {
    let tenants = Group::new().host("{tenant}.example.com").layer(trail.layer("tenant"));
    build(
        Group::new()
            .merge(
                Group::new()
                    .host("API.example.com")
                    .get("/", says("exact"))
                    .post("/items/", says("exact")),
            )
            .merge(tenants.get("/", echo).get("/u/{id}", echo).put("/items/", echo))
            .merge(Group::new().host("{*sub}.example.com").get("/deep", echo))
            .merge(Group::new().host("{site}.closed.test").get("/", says("closed")).fallback(echo))
            .merge(Group::new().host("[::1]").get("/", says("ipv6")))
            .get("/", says("none"))
            .get("/u/me", says("none"))
            .get("/shared", says("none")),
    )
}

#[tokio::test]
async fn hosts_rank_fall_through_and_agree_across_versions() {
    let address = start(router(&Trail::default())).await;
    for version in BOTH {
        let mut client = Client::connect(address, version).await;
        for (host, path, text) in [
            ("api.example.com", "/", "exact"),
            ("Api.EXAMPLE.com.:8080", "/", "exact"),
            ("Acme.example.com", "/u/a%20b", "/u/{id} tenant=acme id=a b"),
            ("api.example.com", "/u/me", "/u/{id} tenant=api id=me"),
            ("acme.example.com", "/shared", "none"),
            ("a.b.example.com", "/deep", "/deep sub=a.b"),
            ("a.b.example.com", "/", "none"),
            ("example.com", "/", "none"),
            ("api.example.com.other.test", "/", "none"),
            ("x.closed.test", "/shared", "miss site=x"),
            ("[::1]:8080", "/", "ipv6"),
        ] {
            let headers = [
                ("host", host),
                ("x-forwarded-host", "api.example.com"),
                ("forwarded", "host=api.example.com"),
            ];
            assert_eq!(
                client.send(request(&format!("GET {path}"), &headers, ())).await.text,
                text,
                "{version:?} {host}"
            );
        }
    }
}

#[tokio::test]
async fn the_authority_comes_before_host_and_a_malformed_one_is_no_host() {
    let router = router(&Trail::default());
    let get = async |target: &str, hosts: &[&str]| {
        let headers: Vec<_> = hosts.iter().map(|host| ("host", *host)).collect();
        send(&router, request(&format!("GET {target}"), &headers, ())).await
    };
    assert_eq!(get("http://user@api.example.com/", &["acme.example.com"]).await.text, "exact");
    for hosts in [
        &[][..],
        &[""],
        &["<b>.example.com"],
        &["a/b.example.com"],
        &[".example.com"],
        &["%61.example.com"],
    ] {
        assert_eq!(get("/", hosts).await.text, "none", "{hosts:?}");
    }
    assert_eq!(get("/", &["api.example.com", "acme.example.com"]).await.status, 400);
}

#[tokio::test]
async fn rejections_redirects_and_404s_stay_within_a_host() {
    let trail = Trail::default();
    let router = router(&trail);
    let ask = async |line, host| {
        (send(&router, request(line, &[("host", host)], ())).await, trail.take().len())
    };
    assert_eq!(
        ask("GET /items/", "api.example.com").await.0.header("allow"),
        Some("OPTIONS, POST, PUT")
    );
    let (reply, layers) = ask("GET /items/", "acme.example.com").await;
    assert_eq!((reply.header("allow"), layers), (Some("OPTIONS, PUT"), 1));
    assert_eq!(ask("PUT /items", "acme.example.com").await.0.header("location"), Some("./items/"));
    for (host, expected_layers) in [("other.test", 0), ("acme.example.com", 1)] {
        let (reply, layers) =
            ask(if expected_layers == 0 { "PUT /items" } else { "GET /none" }, host).await;
        assert_eq!((reply.status.as_u16(), layers), (404, expected_layers));
    }

    let only = build(Group::new().host("a.test").fallback(says("own")));
    assert_eq!(call(&only, "GET http://a.test/x").await.text, "own");
    assert_eq!(call(&only, "GET http://b.test/x").await.pair(), (404, ""));
}

#[test]
fn a_lookup_can_take_a_host() {
    let router = router(&Trail::default());
    let found = router.lookup_host(&Method::GET, "Acme.example.com:80", "/u/me").unwrap();
    assert_eq!(Vec::from_iter(found.params()), [("tenant", "acme"), ("id", "me")]);
    assert_eq!(router.lookup(&Method::GET, "/u/me").unwrap().route().host(), None);
}
