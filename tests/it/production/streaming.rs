//! A `Streaming` route's request has no limits, until it is read whole.

use std::time::Duration;

use futures_util::future::join_all;
use http::{Method, StatusCode};
use http_body_util::BodyExt;
use tokio::time::{Instant, sleep, timeout};
use tower::{BoxError, Layer, ServiceExt};
use tower_trie::middleware::{Breaker, before, defaults};
use tower_trie::{Body, Group, Rejection, Request, RequestExt, Route, Router, Streaming};

use crate::support::bodies::{paced, stalled};
use crate::support::net::*;
use crate::support::pipe::proxy_to;
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(86_400);

/// Counts the bytes, and works for `{work}` seconds after each piece.
async fn counts(req: Request) -> Result<String, BoxError> {
    let (work, mut len) = (SECOND * req.param("work")?, 0);
    let mut body = req.into_body();
    while let Some(frame) = body.frame().await {
        len += frame?.into_data().map_or(0, |it| it.len());
        sleep(work).await;
    }
    Ok(len.to_string())
}

fn routes() -> Group {
    let late = async |mut req: Request| {
        req.body_mut().frame().await;
        req.bytes().await
    };
    Group::new()
        .post("/counts/{work}", counts)
        .post("/bytes", async |mut req: Request| req.bytes().await)
        .post("/json", async |mut req: Request| req.json::<u8>().await.map(drop))
        .post("/form", async |mut req: Request| req.form::<Vec<(u8, u8)>>().await.map(drop))
        .post("/late", late)
}

/// The ways for `Streaming` to reach a route that is under `defaults()`.
fn streaming() -> [Router; 3] {
    let group = || Group::new().layer(defaults());
    [
        build(group().merge(routes().data(Streaming))),
        build(group().data(Streaming).mount("/", build(routes()))),
        build(group().data(Streaming).mount("/", build(group().merge(routes())))),
    ]
}

async fn post(router: &Router, path: &str, headers: &[(&str, &str)], body: Body) -> (Reply, u64) {
    let (start, post) = (Instant::now(), request(&format!("POST {path}"), headers, body));
    (timeout(9 * DAY, send(router, post)).await.unwrap(), start.elapsed().as_secs())
}

#[tokio::test(start_paused = true)]
async fn a_stream_has_no_limit_on_its_total_rate_or_pauses_and_no_header_makes_one() {
    let plain = build(Group::new().layer(defaults()).merge(routes()));
    let grpc = ("content-type", "application/grpc");
    for (work, headers, (count, len, pause), otherwise) in [
        (0, &[grpc][..], (50, 100_000, Duration::ZERO), 413),
        (0, &[grpc, ("content-length", "5000000")], (1, 5_000_000, Duration::ZERO), 413),
        (0, &[grpc], (100, 1, SECOND), 408),
        (0, &[grpc], (2, 1, DAY), 408),
        (29, &[grpc], (9, 1, Duration::ZERO), 200),
    ] {
        let path = format!("/counts/{work}");
        for router in streaming() {
            let (reply, _) = post(&router, &path, headers, paced(count, len, pause)).await;
            assert_eq!(reply.pair(), (200, &*(count * len).to_string()));
        }
        let (reply, _) = post(&plain, &path, headers, paced(count, len, pause)).await;
        assert_eq!(reply.status, otherwise);
    }
    let packed = gzip(&[0; 3 << 20]);
    for router in streaming() {
        let coding = [("content-encoding", "gzip")];
        let (reply, _) = post(&router, "/counts/0", &coding, packed.clone().into()).await;
        assert_eq!(reply.text, (3 << 20).to_string());
    }
}

#[tokio::test(start_paused = true)]
async fn the_route_that_a_request_ends_at_decides_wherever_the_layer_stands() {
    let inner = || Group::new().nest("/on", routes().data(Streaming)).nest("/off", routes());
    let again = Route::service(Method::POST, "/off/counts/{work}", build(inner()));
    let outer = || Group::new().layer(defaults());
    for router in [
        build(outer().mount("/", build(inner()))),
        build(outer().route(again.data(Streaming)).mount("/", build(inner()))),
        build(Group::new().mount("/", defaults().layer(build(inner())))),
    ] {
        for ((count, len, pause), otherwise) in
            [((50, 100_000, Duration::ZERO), 413), ((2, 1, DAY), 408)]
        {
            let (reply, _) = post(&router, "/on/counts/0", &[], paced(count, len, pause)).await;
            assert_eq!(reply.pair(), (200, &*(count * len).to_string()));
            let (reply, _) = post(&router, "/off/counts/0", &[], paced(count, len, pause)).await;
            assert_eq!(reply.status, otherwise);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_hangs_in_a_stream_still_times_out() {
    for router in streaming() {
        let (reply, seconds) = post(&router, "/counts/31", &[], paced(2, 1, 100 * SECOND)).await;
        assert_eq!((reply.status.as_u16(), seconds), (504, 130));
    }
}

#[tokio::test(start_paused = true)]
async fn reading_a_stream_whole_brings_every_limit_back() {
    let peeks = before(async |mut req: Request| req.bytes().await.map(|_| req));
    let by_layer =
        build(Group::new().layer(defaults()).layer(peeks).data(Streaming).merge(routes()));
    // It unpacks to nothing.
    let hollow = flate2::GzBuilder::new().extra(vec![0; 60_000]);
    let (hollow, bomb) =
        (hollow.write(Vec::new(), Default::default()).finish().unwrap(), gzip(&[0; 3 << 20]));
    let readers = [
        ("/bytes", "application/grpc"),
        ("/json", "application/json"),
        ("/form", "application/x-www-form-urlencoded"),
    ];
    let cases = streaming().into_iter().flat_map(|it| readers.map(|reader| (it.clone(), reader)));
    for (router, (path, media_type)) in cases.chain([(by_layer, ("/counts/0", "text/plain"))]) {
        let packed = [("content-type", media_type), ("content-encoding", "gzip")];
        for (headers, body, expected) in [
            (&packed[..1], paced(50, 100_000, Duration::ZERO), (413, 0)),
            (&packed[..1], paced(9999, 1, SECOND), (408, 30)),
            (&packed[..1], stalled(), (408, 30)),
            (&packed, bomb.clone().into(), (413, 0)),
            (&packed, chunks(vec![hollow.clone(); 40]), (413, 0)),
        ] {
            let (reply, seconds) = post(&router, path, headers, body).await;
            assert_eq!((reply.status.as_u16(), seconds), expected, "{path}");
        }
    }
    // The pause before that is not held against it.
    let (reply, seconds) = post(&streaming()[0], "/late", &[], paced(2, 1, 100 * SECOND)).await;
    assert_eq!((reply.status.as_u16(), seconds), (408, 130));
}

#[tokio::test(start_paused = true)]
async fn a_proxy_waits_for_a_streams_client_but_not_for_its_upstream() {
    for version in BOTH {
        let proxy = proxy_to(build(routes()), version);
        let plain = build(Group::new().mount("/", proxy.clone()));
        let marked =
            build(Group::new().layer(defaults()).data(Streaming).mount("/", proxy.clone()));
        let (reply, _) = post(&marked, "/counts/0", &[], paced(3, 1 << 20, DAY)).await;
        assert_eq!(reply.text, (3 << 20).to_string());

        let grpc = [("content-type", "application/grpc")];
        let (reply, seconds) = post(&plain, "/counts/0", &grpc, paced(2, 1, DAY)).await;
        assert_eq!((reply.status.as_u16(), seconds), (408, 30));

        let bare = build(Group::new().data(Streaming).mount("/", proxy));
        let (reply, seconds) = post(&bare, "/counts/99", &[], paced(1, 1, 100 * SECOND)).await;
        assert_eq!((reply.status.as_u16(), seconds), (504, 130));
    }
}

#[tokio::test(start_paused = true)]
async fn the_breaker_counts_a_servers_failure_although_a_stream_paused() {
    let fails = async |mut req: Request| (req.body_mut().frame().await, StatusCode::BAD_GATEWAY).1;
    let breaker = Breaker::new().random(|| 0.0);
    let group = Group::new().layer(defaults()).layer(breaker).data(Streaming);
    let group = group.post("/fails", fails).merge(routes());
    for (path, pause, is_tripped) in
        [("/fails", 5, true), ("/counts/31", 99, true), ("/bytes", 99, false)]
    {
        let router = build(group.clone());
        join_all((0..30).map(|_| post(&router, path, &[], paced(2, 1, pause * SECOND)))).await;
        let next = join_all((0..2).map(|_| call(&router, "POST /counts/0"))).await;
        assert_eq!(next[1].status == 503, is_tripped, "{path}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_side_request_with_a_copy_of_the_head_leaves_the_bodys_limits_alone() {
    let counts = async |req: Request| {
        Ok::<_, BoxError>(req.into_body().collect().await?.to_bytes().len().to_string())
    };
    let mut statuses = Vec::new();
    for is_streaming in [true, false] {
        let mark = |group: Group, is_on| if is_on { group.data(Streaming) } else { group };
        let auth = build(mark(Group::new(), !is_streaming).post("/", says("ok")));
        let asks = before(async move |req: Request| {
            let (head, body) = req.into_parts();
            auth.oneshot(Request::from_parts(head.clone(), Body::empty())).await.unwrap();
            Ok::<_, Rejection>(Request::from_parts(head, body))
        });
        let group = mark(Group::new(), is_streaming).layer(defaults()).layer(asks);
        let upload = request("POST /", &[], chunks(vec![vec![0; 1 << 20]; 5]));
        statuses.push(send(&build(group.post("/", counts)), upload).await.status.as_u16());
    }
    assert_eq!(statuses, [200, 413]);
}
