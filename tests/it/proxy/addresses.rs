//! The paths, hosts and peers that the proxy tells each side of.

use hyper_util::client::legacy::Client as PooledClient;
use hyper_util::rt::TokioExecutor;
use tower_trie::middleware::{Decompress, TrustProxies, defaults};
use tower_trie::{Group, Proxy, Request, RequestExt};

use crate::support::net::*;
use crate::support::upstream::{describes, to, upstream};
use crate::support::*;

#[tokio::test]
async fn the_bare_prefix_reaches_a_route_with_no_slash() {
    let users = start(build(Group::new().get("/users", says("all")))).await;
    let group =
        || Group::new().mount("/users", Proxy::new([format!("http://{users}/users")]).unwrap());
    let router = build(group().mount("/v1", build(group())));
    for line in ["GET /users", "GET /users?q", "GET /v1/users"] {
        assert_eq!(call(&router, line).await.pair(), (200, "all"), "{line}");
    }
    assert_eq!(call(&router, "GET /users/").await.status, 308);
}

#[tokio::test]
async fn the_upstreams_own_addresses_become_the_public_ones() {
    // It answers with the header that it is asked for.
    let own = upstream(async |req: Request| {
        let [name, value] =
            ["name", "value"].map(|it| req.headers()[it].to_str().unwrap().to_owned());
        let prefix = format!("{:?}", req.headers().get("x-forwarded-prefix"));
        ([(name, value)], prefix)
    })
    .await;
    let proxy = Proxy::new([format!("http://{own}/v2")]).unwrap();
    let router = build(
        Group::new()
            .mount("/aware", proxy.clone())
            .mount("/t/{tenant}", proxy.forward_prefix(true))
            .mount("/", to(&[own]).forward_prefix(true)),
    );
    for (path, name, value, expected) in [
        ("/aware", "location", "http://OWN/v2/a?b#c", "/aware/a?b#c"),
        ("/aware/x", "location", "HTTP://OWN/v2", "/aware"),
        ("/aware/x", "content-location", "//OWN/v2/", "/aware/"),
        ("/aware/x", "refresh", "5; URL=http://OWN/v2/a", "5; URL=/aware/a"),
        ("/aware/x", "location", "http://OWN/v22", ""),
        ("/aware/x", "location", "http://OWN0/v2", ""),
        ("/aware/x", "location", "http://OWN@other.test/v2", ""),
        ("/aware/x", "location", "/v2/a", ""),
        ("/aware/x", "set-cookie", "a=1; Path=/", ""),
        ("/t/a/x", "location", "/v2/login?next=/", "/t/a/login?next=/"),
        ("/t/a/x", "location", "../up", ""),
        ("/t/a/x", "location", "//other.test/v2", ""),
        ("/t/a/x", "set-cookie", "path=/; path=/; Secure", "path=/; path=/t/a; Secure"),
        ("/t/a/x", "set-cookie", "a=1;Path=/v2/cart", "a=1;Path=/t/a/cart"),
        ("/t/a;Domain=x/x", "set-cookie", "a=1; Path=/v2/", "a=1; Path=/t/a%3BDomain=x"),
        ("/t/a/x", "set-cookie", "__Host-a=1; Path=/", ""),
        ("/x", "location", "http://OWN?q", "/?q"),
        ("/x", "location", "http://OWN//other.test", "/.//other.test"),
        ("/x", "set-cookie", "a=1; Path=/", ""),
    ] {
        let value = value.replace("OWN", &own.to_string());
        let headers = [("name", name), ("value", &value), ("x-forwarded-prefix", "/claimed")];
        let reply = send(&router, request(&format!("GET {path}"), &headers, ())).await;
        assert_eq!(
            reply.header(name).unwrap(),
            if expected.is_empty() { &value } else { expected }
        );
        let prefix = path.strip_suffix("/x").filter(|it| it.starts_with("/t"));
        assert_eq!(reply.text, format!("{prefix:?}"));
    }
}

#[tokio::test]
async fn a_host_from_rewrite_reaches_only_an_http_1_upstream() {
    let address = upstream(async |mut req: Request| {
        format!("{:?} {}", req.bytes().await.unwrap(), describes(req).await)
    })
    .await;
    for is_http_2 in [false, true] {
        let client = PooledClient::builder(TokioExecutor::new()).http2_only(is_http_2).build_http();
        let proxy = Proxy::with_client(client, [format!("http://{address}")]).unwrap();
        let proxy =
            proxy.rewrite(|it| drop(it.headers.insert("host", "site.test".parse().unwrap())));
        for _ in 0..2 {
            let text = send(&proxy, request("POST /", &[], chunks([b"kept".into()]))).await.text;
            assert!(
                text.starts_with("b\"kept\"") && text.contains("\nhost: site.test") != is_http_2,
                "{text}"
            );
        }
    }
}

#[tokio::test]
async fn a_peer_with_no_address_can_be_trusted() {
    let proxy = to(&[upstream(describes).await]);
    for is_trusted in [false, true] {
        let claim = request("GET /", &[("x-forwarded-for", "192.0.2.1")], ());
        let trust = TrustProxies::x_forwarded_for(|_| true).trust_unix_socket(is_trusted);
        let router = build(Group::new().layer(trust).mount("/", proxy.clone()));
        let text = send(&router, claim).await.text;
        assert_eq!(text.contains("x-forwarded-for: 192.0.2.1\n"), is_trusted);
    }
}

#[tokio::test]
async fn with_decompression_off_an_upload_arrives_as_it_was_sent_within_the_limit() {
    let echoes = upstream(async |mut req: Request| {
        ([("coding", req.headers()["content-encoding"].clone())], req.bytes().await)
    });
    let group = Group::new().layer(defaults().body_limit(99)).data(Decompress(false));
    let router = build(group.mount("/", to(&[echoes.await])));
    let packed = gzip(&[0; 1000]);
    for coding in ["gzip", "aws-chunked", "GZIP, br"] {
        let post = |body| send(&router, request("POST /", &[("content-encoding", coding)], body));
        let reply = post(chunks([packed.clone()])).await;
        assert_eq!((reply.header("coding"), &reply.bytes[..]), (Some(coding), &packed[..]));
        assert_eq!(post(chunks([vec![0; 100]])).await.status, 413);
    }
}
