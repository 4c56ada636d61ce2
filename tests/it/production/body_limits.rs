//! The innermost `BodyLimit` holds however the body is read, unless a `Streaming` further in lifts it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use bytes::Bytes;
use fastrand::Rng;
use http::Method;
use http_body_util::BodyExt;
use tower::{BoxError, Layer};
use tower_trie::axum::handler;
use tower_trie::middleware::{Decompress, Next, before, defaults, from_fn};
use tower_trie::typed::Multipart;
use tower_trie::{
    Body, BodyLimit, Group, Rejection, Reloadable, Request, RequestExt, Route, Router, Streaming,
};

use crate::support::net::{BOTH, Http, Memory};
use crate::support::pipe::proxy_to;
use crate::support::random::{pick, seeds};
use crate::support::*;

const TYPE: (&str, &str) = ("content-type", "multipart/form-data; boundary=b");
/// The limit that `defaults()` is given. The stated ones lie on both sides of it.
const USUAL: usize = 300;

/// A multipart body of `len` bytes, which every reader accepts.
fn upload(len: usize) -> Vec<u8> {
    let (start, end) = ("--b\r\nContent-Disposition: form-data; name=\"a\"\r\n\r\n", "\r\n--b--");
    [start, &"x".repeat(len - start.len() - end.len()), end].concat().into()
}

async fn echoes(req: Request) -> Result<Bytes, BoxError> {
    Ok(req.into_body().collect().await?.to_bytes())
}

/// Each reader's path, and whether `Streaming` can lift its limit.
const READERS: [(&str, bool); 10] = [
    ("argument", true),
    ("frames", true),
    ("layer", true),
    ("service", true),
    ("proxy", true),
    ("bytes", false),
    ("multipart", false),
    ("axum-handler", false),
    ("axum-router", false),
    ("axum-multipart", false),
];

/// Routes that respond with the body, or with its one field.
fn readers() -> Group {
    let ours = async |mut form: Multipart| {
        let bytes = form.next_field().await?.unwrap().bytes().await?;
        form.next_field().await.map(|_| bytes)
    };
    let axums = async |mut form: axum::extract::Multipart| {
        let bytes = form.next_field().await?.unwrap().bytes().await?;
        form.next_field().await.map(|_| bytes)
    };
    let intercepts = from_fn(async |req: Request, _: Next| echoes(req).await);
    Group::new()
        .post("/argument", async |body: Body| echoes(Request::new(body)).await)
        .post("/frames", echoes)
        .route(Route::post("/layer", async || {}).layer(intercepts))
        .mount("/service", tower::service_fn(echoes))
        .mount("/proxy", proxy_to(build(Group::new().fallback(echoes)), Http::One))
        .post("/bytes", async |bytes: Bytes| bytes)
        .post("/multipart", ours)
        .post("/axum-handler", handler(async |bytes: Bytes| bytes, ()))
        .mount("/axum-router", axum::Router::new().fallback(async |bytes: Bytes| bytes))
        .post("/axum-multipart", handler(axums, ()))
}

/// The limits that a nesting should have, worked out from the inside.
#[derive(Debug, Default)]
struct Expected {
    stated: Option<usize>,
    is_lifted: bool,
    has_defaults: bool,
}

fn add_marks(rng: &mut Rng, mut group: Group, expected: &mut Expected) -> Group {
    let limit = pick(rng, &[None, None, None, Some(100), Some(200), Some(400), Some(500)]);
    let streaming = pick(rng, &["", "", "", "", "first", "last"]);
    group = if streaming == "first" { group.data(Streaming) } else { group };
    group = limit.into_iter().fold(group, |group, limit| group.data(BodyLimit(limit)));
    group = if streaming == "last" { group.data(Streaming) } else { group };
    expected.stated = expected.stated.or(limit);
    expected.is_lifted |= !streaming.is_empty() && expected.stated.is_none();
    group
}

fn add_layers(rng: &mut Rng, mut group: Group, expected: &mut Expected) -> Group {
    let peeks = before(async |mut req: Request| {
        drop(req.bytes().await);
        Ok::<_, Rejection>(req)
    });
    let passes =
        axum::middleware::from_fn(async |req, next: axum::middleware::Next| next.run(req).await);
    for _ in 0..rng.usize(..3) {
        let choice = rng.usize(..3);
        expected.has_defaults |= choice == 0;
        group = match choice {
            0 => group.layer(defaults().body_limit(USUAL)),
            1 => group.layer(peeks.clone()),
            _ => group.layer(tower_trie::axum::layer(passes.clone())),
        };
    }
    group
}

fn nesting(rng: &mut Rng) -> (Router, Expected) {
    let mut expected = Expected::default();
    let mut group = add_marks(rng, readers(), &mut expected);
    for _ in 0..rng.usize(..4) {
        let inner = add_layers(rng, group, &mut expected);
        let choice = rng.usize(..5);
        expected.has_defaults |= choice == 4;
        group = match choice {
            0 => Group::new().merge(inner),
            1 => Group::new().mount("/", build(inner)),
            2 => Group::new().mount("/", Reloadable::new(build(inner))),
            3 => Group::new().fallback_service(build(inner)),
            _ => Group::new().mount("/", defaults().body_limit(USUAL).layer(build(inner))),
        };
        group = add_marks(rng, group, &mut expected);
    }
    (build(add_layers(rng, group, &mut expected)), expected)
}

#[tokio::test(start_paused = true)]
async fn body_limit_holds_to_the_byte_in_any_nesting_for_any_reader() {
    let mut refused = 0;
    for seed in seeds(scaled(500)) {
        let rng = &mut Rng::with_seed(seed);
        let (router, expected) = nesting(rng);
        let server = Memory::serve(router.clone(), |serve| serve);
        for (reader, can_be_lifted) in READERS {
            let limit = expected.stated.or(expected.has_defaults.then_some(USUAL));
            let limit = limit.filter(|_| !(can_be_lifted && expected.is_lifted));
            let cases =
                limit.map_or(vec![(900, 200)], |limit| vec![(limit, 200), (limit + 1, 413)]);
            for (len, status) in cases {
                let (bytes, length) = (upload(len), len.to_string());
                let headers = &[TYPE, ("content-length", &length)][..rng.usize(1..3)];
                let pieces = Vec::from_iter(bytes.chunks(pick(rng, &[7, 150, 999])).map(Vec::from));
                let body = if rng.u8(..3) == 0 { bytes.clone().into() } else { chunks(pieces) };
                let post = request(&format!("POST /{reader}"), headers, body);
                let reply = match rng.u8(..8) {
                    0 => server.client(pick(rng, &BOTH)).await.send(post).await,
                    _ => send(&router, post).await,
                };
                let case =
                    format!("seed {seed}, {reader}, {len} bytes, {expected:?}: {}", reply.text);
                assert_eq!(reply.status, status, "{case}");
                let xs = |bytes: &[u8]| bytes.iter().filter(|&&byte| byte == b'x').count();
                assert!(status == 413 || xs(&reply.bytes) == xs(&bytes), "{case}");
                refused += usize::from(status == 413);
            }
        }
    }
    assert!(refused > scaled(1000), "{refused}");
}

#[tokio::test]
async fn a_mounted_routers_limit_holds_after_decompression() {
    for limit in [100, 500] {
        let inner = build(readers().data(BodyLimit(limit)));
        let router = build(Group::new().layer(defaults().body_limit(USUAL)).mount("/", inner));
        for reader in ["frames", "bytes", "axum-router"] {
            for (len, status) in [(limit, 200), (limit + 1, 413)] {
                let packed = gzip(&vec![0; len]);
                let post =
                    request(&format!("POST /{reader}"), &[("content-encoding", "gzip")], packed);
                assert_eq!(send(&router, post).await.status, status, "{reader} {len}");
            }
        }
    }
}

#[tokio::test]
async fn a_body_whose_compressed_size_is_over_the_limit_is_rejected() {
    let hollow = flate2::GzBuilder::new().extra(vec![0; USUAL]);
    let hollow = hollow.write(Vec::new(), Default::default()).finish().unwrap();
    let router = build(readers().layer(defaults().body_limit(USUAL)));
    for line in ["POST /frames", "POST /bytes"] {
        let post = request(line, &[("content-encoding", "gzip")], chunks([hollow.clone()]));
        assert_eq!(send(&router, post).await.status, 413, "{line}");
    }
}

#[tokio::test]
async fn a_limit_holds_in_a_routed_service_and_before_routing() {
    let service = |group| Route::service(Method::POST, "/frames", build(group));
    let usual = || defaults().body_limit(USUAL);
    let intercepts = from_fn(async |req: Request, _: Next| echoes(req).await);
    let limited = |limit| readers().data(BodyLimit(limit));
    for (router, limit) in [
        (build(Group::new().route(service(readers()).data(BodyLimit(100)))), 100),
        (build(Group::new().layer(usual()).route(service(limited(500)))), 500),
        (Router::builder().before_routing(intercepts).build(limited(100)).unwrap(), 100),
        (
            Router::builder()
                .before_routing(usual())
                .build(Group::new().merge(limited(500)))
                .unwrap(),
            500,
        ),
    ] {
        for (len, status) in [(limit, 200), (limit + 1, 413)] {
            let post =
                request("POST /frames", &[("content-length", &len.to_string())], upload(len));
            assert_eq!(send(&router, post).await.status, status, "{len}");
        }
    }
}

#[tokio::test]
async fn a_stated_length_over_the_limit_reaches_no_upstream_and_under_defaults_no_handler() {
    let calls = Arc::new(AtomicUsize::new(0));
    let count = calls.clone();
    let counts = Group::new().post("/", async move || _ = count.fetch_add(1, SeqCst));
    let proxy = || Group::new().mount("/", proxy_to(build(counts.clone()), Http::One));
    let mounted = || Group::new().mount("/", build(counts.clone()));
    let usual = || defaults().body_limit(100);
    for group in [
        proxy().data(BodyLimit(100)),
        proxy().layer(usual()),
        counts.clone().layer(usual()),
        mounted().layer(usual()),
        Group::new().layer(usual()).mount("/", build(mounted())),
    ] {
        let router = build(group);
        for (len, status, called) in [(100, 200, 1), (101, 413, 0)] {
            let post = request("POST /", &[("content-length", &len.to_string())], upload(len));
            let status_seen = send(&router, post).await.status.as_u16();
            assert_eq!((status_seen, calls.swap(0, SeqCst)), (status, called));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_is_not_asked_for_a_body_whose_stated_length_is_over_the_limit() {
    use tokio::io::AsyncReadExt;

    let server = Memory::serve(build(readers().data(BodyLimit(100))), |serve| serve);
    for (length, expected) in [(100, "HTTP/1.1 100"), (101, "HTTP/1.1 413")] {
        let head = "POST /frames HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length:";
        let (mut stream, mut start) =
            (server.write(&format!("{head} {length}\r\n\r\n")).await, [0; 12]);
        stream.read_exact(&mut start).await.unwrap();
        assert_eq!(start, expected.as_bytes());
    }
}

#[tokio::test]
async fn a_side_request_with_a_copy_of_the_head_does_not_raise_the_limit() {
    let audit = build(Group::new().data(BodyLimit(500)).post("/frames", echoes));
    let asks = before(async move |req: Request| {
        let (head, body) = req.into_parts();
        for len in [100, 900] {
            send(&audit, Request::from_parts(head.clone(), Body::from(upload(len)))).await;
        }
        Ok::<_, Rejection>(Request::from_parts(head, body))
    });
    let router = build(readers().data(BodyLimit(100)).layer(asks));
    for (len, status) in [(100, 200), (101, 413)] {
        let post = request("POST /frames", &[], chunks([upload(len)]));
        assert_eq!(send(&router, post).await.status, status);
    }
}

#[tokio::test]
async fn the_limit_also_counts_what_a_layer_has_decompressed() {
    let unpacks = tower_http::decompression::RequestDecompressionLayer::new();
    let router = build(readers().data(BodyLimit(500)).layer(unpacks));
    for reader in ["argument", "frames", "service", "proxy", "bytes", "axum-router"] {
        for (len, status) in [(500, 200), (501, 413)] {
            let post = request(
                &format!("POST /{reader}"),
                &[("content-encoding", "gzip")],
                gzip(&vec![0; len]),
            );
            assert_eq!(send(&router, post).await.status, status, "{reader} {len}");
        }
    }
}

#[tokio::test]
async fn the_innermost_decompress_holds_wherever_defaults_stands() {
    let packed = gzip(b"plain");
    for seed in seeds(300) {
        let rng = &mut Rng::with_seed(seed);
        let (mut group, mut stated, mut has_defaults) = (readers(), None, false);
        for _ in 0..rng.usize(1..4) {
            if let Some(is_on) = pick(rng, &[None, Some(false), Some(true)]) {
                (group, stated) = (group.data(Decompress(is_on)), stated.or(Some(is_on)));
            }
            if rng.bool() {
                (group, has_defaults) = (group.layer(defaults()), true);
            }
            group = match rng.usize(..3) {
                0 => Group::new().merge(group),
                1 => Group::new().mount("/", build(group)),
                _ => Group::new().mount("/", Reloadable::new(build(group))),
            };
        }
        let router = build(group);
        for reader in ["frames", "bytes", "axum-router", "proxy"] {
            let is_on = stated.unwrap_or(has_defaults && reader != "proxy");
            let post = async |coding, body: &[u8]| {
                let line = format!("POST /{reader}");
                send(&router, request(&line, &[("content-encoding", coding)], body.to_vec())).await
            };
            let expected = if is_on { &b"plain"[..] } else { &packed };
            assert_eq!(post("gzip", &packed).await.bytes, expected, "seed {seed}, {reader}");
            assert_eq!(
                post("other", b"x").await.status.is_client_error(),
                is_on,
                "seed {seed}, {reader}"
            );
        }
    }
}

#[tokio::test]
async fn decompressing_with_no_defaults_keeps_the_usual_limit() {
    let router = build(readers().data(Decompress(true)));
    for (len, status) in [(2 << 20, 200), ((2 << 20) + 1, 413)] {
        let post = request("POST /frames", &[("content-encoding", "gzip")], gzip(&vec![0; len]));
        assert_eq!(send(&router, post).await.status, status);
    }
}

#[tokio::test]
async fn a_mounts_limit_also_counts_what_a_layer_of_the_mounted_router_has_decompressed() {
    let unpacks = tower_http::decompression::RequestDecompressionLayer::new();
    let inner = build(readers().fallback(echoes).layer(unpacks));
    let router = build(Group::new().data(BodyLimit(500)).mount("/", inner));
    for reader in ["fallback", "argument", "frames", "service", "proxy", "bytes", "axum-router"] {
        for (len, status) in [(500, 200), (501, 413)] {
            let line = format!("POST /{reader}");
            let post = request(&line, &[("content-encoding", "gzip")], gzip(&vec![0; len]));
            assert_eq!(send(&router, post).await.status, status, "{reader} {len}");
        }
    }
}

#[tokio::test]
async fn a_side_request_with_a_copy_of_the_head_does_not_undo_decompress_false() {
    let routes = Group::new().data(Decompress(false)).post("/frames", echoes);
    let mirror = build(routes.clone());
    let mirrors = before(async move |req: Request| {
        let (head, body) = req.into_parts();
        let copy = head.extensions.get::<http::request::Parts>().unwrap().clone();
        send(&mirror, Request::from_parts(copy, Body::empty())).await;
        Ok::<_, Rejection>(Request::from_parts(head, body))
    });
    let copies = before(async |req: Request| {
        let (mut head, body) = req.into_parts();
        head.extensions.insert(head.clone());
        Ok::<_, Rejection>(Request::from_parts(head, body))
    });
    let inner = build(routes.layer(mirrors));
    let router = build(Group::new().layer(defaults()).layer(copies).mount("/", inner));
    let post = request("POST /frames", &[("content-encoding", "gzip")], gzip(b"plain"));
    assert_eq!(send(&router, post).await.bytes, gzip(b"plain"));
}

#[tokio::test]
async fn a_fallback_has_its_own_groups_limit_behind_a_nested_groups_layers() {
    let limited = |limit| Group::new().data(BodyLimit(limit));
    let guard = || from_fn(|req, next: Next| next.run(req));
    let bytes = async |bytes: Bytes| bytes;
    for inner in [100, 500] {
        let group = || limited(300).nest("/a", limited(inner).layer(guard()).layer(defaults()));
        for router in [build(group().fallback(echoes)), build(group().fallback(bytes))] {
            for (len, status) in [(300, 200), (301, 413)] {
                let length = len.to_string();
                for headers in [&[][..], &[("content-length", &*length)]] {
                    for body in [upload(len).into(), chunks([upload(len)])] {
                        let reply = send(&router, request("POST /a/x", headers, body)).await;
                        assert_eq!(reply.status, status, "{inner} {len} {headers:?}");
                    }
                }
            }
        }
    }
}
