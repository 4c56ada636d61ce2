//! Compressed uploads through a proxy under `defaults()`.

use bytes::Bytes;
use http_body_util::BodyExt;
use tower::util::MapRequestLayer;
use tower::{ServiceBuilder, ServiceExt};
use tower_http::limit::RequestBodyLimitLayer;
use tower_trie::middleware::{Breaker, before, defaults};
use tower_trie::{Body, BodyLimit, Group, Proxy, Rejection, Request, RequestExt, Router};

use crate::support::net::*;
use crate::support::upstream::{to, upstream};
use crate::support::*;

/// A proxy to an upstream that echoes the body, and the two headers that describe it.
async fn to_echo() -> Proxy {
    let echo = async |mut req: Request| {
        let text = |name| req.headers().get(name).map_or("", |value| value.to_str().unwrap());
        let seen = format!("{}|{}", text("content-encoding"), text("content-length"));
        ([("seen", seen)], req.bytes().await)
    };
    to(&[upstream(echo).await])
}

fn guarded() -> Group {
    Group::new().layer(defaults().body_limit(99))
}

async fn post(router: &Router, coding: &str, body: impl Into<Body>) -> Reply {
    let mut client = Client::connect(start(router.clone()).await, Http::One).await;
    client.send(request("POST /", &[("content-encoding", coding)], body)).await
}

#[tokio::test]
async fn an_upload_arrives_as_it_was_sent_and_the_limit_counts_those_bytes() {
    let proxy = to_echo().await;
    let mounted = || Group::new().mount("/", proxy.clone());
    let wrapped = ServiceBuilder::new().concurrency_limit(9).service(proxy.clone());
    let routers = [
        build(guarded().mount("/", proxy.clone())),
        build(guarded().mount("/", wrapped)),
        build(guarded().layer_each(|_| Breaker::new()).merge(mounted())),
        build(guarded().layer(RequestBodyLimitLayer::new(500)).merge(mounted())),
        build(guarded().mount("/", build(mounted()))),
        build(guarded().mount("/", build(guarded().merge(mounted())))),
        build(Group::new().layer(defaults()).mount("/", build(mounted().data(BodyLimit(99))))),
        Router::builder().before_routing(defaults().body_limit(99)).build(mounted()).unwrap(),
    ];
    let packed = gzip(&[0; 1000]);
    for (index, router) in routers.iter().enumerate() {
        for coding in ["gzip", "deflate", "snappy", "GZIP, br"] {
            for (body, length) in [
                (Body::from(packed.clone()), packed.len().to_string()),
                (chunks([packed[..9].into(), packed[9..].into()]), String::new()),
            ] {
                let reply = post(router, coding, body).await;
                assert_eq!(reply.header("seen"), Some(&*format!("{coding}|{length}")), "{index}");
                assert_eq!(reply.bytes, packed, "{index} {coding}");
            }
            for body in [Body::from(vec![0; 100]), chunks([vec![0; 50], vec![0; 50]])] {
                assert_eq!(post(router, coding, body).await.status, 413, "{index} {coding}");
            }
        }
    }

    let by_hand = build(guarded().post("/", move |req: Request| proxy.oneshot(req)));
    assert_eq!(post(&by_hand, "gzip", packed.clone()).await.bytes, packed);
}

#[tokio::test]
async fn an_upload_that_a_layer_reads_or_changes_arrives_decompressed() {
    let reads = before(async |mut req: Request| req.bytes().await.map(|_| req));
    let replaces = MapRequestLayer::new(|req: Request| req.map(|_| Body::from("other")));
    let shouts = MapRequestLayer::new(|req: Request| {
        let shout = |data: Bytes| Bytes::from(data.to_ascii_uppercase());
        req.map(|body| Body::new(body.map_frame(move |frame| frame.map_data(shout))))
    });
    for (group, expected) in [
        (guarded().layer(reads), "plain"),
        (guarded().layer(replaces), "other"),
        (guarded().layer(shouts), "PLAIN"),
    ] {
        let reply = post(&build(group.mount("/", to_echo().await)), "gzip", gzip(b"plain")).await;
        assert_eq!(reply.pair(), (200, expected));
        assert!(reply.header("seen").unwrap().starts_with('|'), "{reply:?}");
    }
}

#[tokio::test]
async fn any_other_service_gets_the_upload_decompressed_or_rejects_its_coding() {
    let reads = async |mut req: Request| -> Result<Bytes, Rejection> { req.bytes().await };
    for router in [
        build(guarded().mount("/", build(Group::new().post("/", reads)))),
        build(guarded().mount("/", axum::Router::new().fallback(async |text: String| text))),
        build(guarded().fallback(reads)),
    ] {
        assert_eq!(post(&router, "gzip", gzip(b"plain")).await.pair(), (200, "plain"));
        assert_eq!(post(&router, "gzip", gzip(&[0; 100])).await.status, 413);
        let refused = post(&router, "snappy", "x").await;
        assert_eq!(refused.status, 415);
        assert!(refused.header("accept-encoding").unwrap().contains("gzip"));
    }
}
