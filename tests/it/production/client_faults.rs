//! Only the server's own faults count against it.

use std::time::Duration;

use futures_util::future::join_all;
use futures_util::{FutureExt, stream};
use http::StatusCode;
use http_body_util::BodyExt;
use tokio::time::{Instant, sleep, timeout};
use tower::timeout::TimeoutLayer;
use tower::{BoxError, ServiceExt};
use tower_trie::middleware::{Breaker, before, defaults};
use tower_trie::{Body, BodyLimit, Group, Proxy, Request, RequestExt, Route};

use crate::support::bodies::{paced, stalled};
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);

fn breaker() -> Breaker {
    Breaker::new().random(|| 0.0)
}

async fn reads(mut req: Request) -> Result<String, BoxError> {
    let len = req.bytes().await?.len();
    sleep(SECOND * req.param("work").unwrap_or(0)).await;
    Ok(len.to_string())
}

fn broken() -> Body {
    Body::from_stream(stream::iter([Err::<&str, _>(std::io::Error::other("cut"))]))
}

#[tokio::test(start_paused = true)]
async fn a_steady_upload_takes_none_of_the_handlers_time_and_a_drip_is_a_408() {
    let group = |layer| Group::new().layer(layer).data(BodyLimit(8 << 20)).post("/{work}", reads);
    let (usual, lenient) = (build(group(defaults())), build(group(defaults().min_body_rate(0))));
    for (router, work, body, status, seconds) in [
        (&usual, 0, paced(40, 100_000, SECOND), 200, 40),
        (&usual, 29, paced(40, 100_000, SECOND), 200, 69),
        (&usual, 31, paced(40, 100_000, SECOND), 504, 70),
        (&usual, 0, paced(9999, 1, SECOND), 408, 30),
        (&usual, 0, stalled(), 408, 30),
        (&lenient, 0, paced(99, 1, SECOND), 200, 99),
        (&lenient, 0, stalled(), 408, 30),
    ] {
        let start = Instant::now();
        let reply = send(router, request(&format!("POST /{work}"), &[], body)).await;
        assert_eq!((reply.status.as_u16(), start.elapsed().as_secs()), (status, seconds));
    }
    // A fast start buys no time for a drip later on.
    let drip = paced(1, 4 << 20, SECOND).into_data_stream();
    let drip = futures_util::StreamExt::chain(drip, paced(9999, 1, SECOND).into_data_stream());
    let (start, post) = (Instant::now(), request("POST /0", &[], Body::from_stream(drip)));
    assert_eq!((send(&usual, post).await.status.as_u16(), start.elapsed().as_secs()), (408, 31));
}

#[tokio::test(start_paused = true)]
async fn no_client_trips_the_breaker_alone() {
    let collects = async |req: Request| -> Result<(), BoxError> {
        Ok(req.into_body().collect().await.map(drop)?)
    };
    let unwraps = async |mut req: Request| drop(req.bytes().await.unwrap());
    let links = async |req: Request| req.url("user", [("id", req.param::<String>("id").unwrap())]);
    let redirects = async |req: Request| [("location", req.param::<String>("to").unwrap())];
    let group = Group::new()
        .get("/sound", says("ok"))
        .post("/reads", reads)
        .route(Route::post("/own-timeout/{work}", reads).layer(TimeoutLayer::new(5 * SECOND)))
        .post("/collects", collects)
        .post("/unwraps", unwraps)
        .route(Route::get("/users/{id:u64}", echo).name("user"))
        .get("/links/{id}", links)
        .get("/redirects/{to}", redirects)
        .mount("/proxy", Proxy::new(["http://127.0.0.1:1"]).unwrap())
        .fallback(async |req: Request| req.param::<String>("id"));
    type MakeBody = fn() -> Body;
    let cases: [(_, &[_], MakeBody, _); 12] = [
        ("POST /reads", &[], stalled, 408),
        ("POST /own-timeout/0", &[], stalled, 504),
        ("POST /own-timeout/2", &[], || paced(4, 1, SECOND), 504),
        ("POST /collects", &[], broken, 400),
        ("POST /collects", &[("content-encoding", "gzip")], || "not gzip".into(), 400),
        ("POST /unwraps", &[], broken, 500),
        ("GET /links/x", &[], Body::empty, 500),
        ("GET /redirects/a%0Ab", &[], Body::empty, 500),
        ("GET /no/route", &[], Body::empty, 500),
        ("TRACE /proxy", &[("max-forwards", "0")], Body::empty, 405),
        ("CONNECT /proxy", &[], Body::empty, 501),
        ("POST /proxy", &[("transfer-encoding", "gzip, chunked")], Body::empty, 501),
    ];
    for (line, headers, body, status) in cases {
        let router = build(Group::new().layer(defaults()).layer(breaker()).merge(group.clone()));
        let replies =
            join_all((0..30).map(|_| send(&router, request(line, headers, body())))).await;
        assert!(replies.iter().all(|it| it.status == status), "{line}: {}", replies[29].status);
        let sound = join_all((0..3).map(|_| call(&router, "GET /sound"))).await;
        assert!(sound.iter().all(|it| it.status == 200), "{line}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_fails_after_an_upload_still_counts() {
    let fails = async |mut req: Request| req.bytes().await.map(|_| StatusCode::BAD_GATEWAY);
    let group = Group::new().layer(defaults()).layer(breaker()).post("/fails", fails);
    for path in ["fails", "99"] {
        let router = build(group.clone().post("/{work}", reads));
        let post = || send(&router, request(&format!("POST /{path}"), &[], chunks([vec![0; 9]])));
        join_all((0..30).map(|_| post())).await;
        assert_eq!(tokio::join!(biased; post(), post()).1.status, 503, "{path}");
    }
}

#[tokio::test(start_paused = true)]
async fn leaving_after_a_long_upload_is_no_timeout() {
    let checks = before(async |mut req: Request| req.bytes().await.map(|_| req));
    let group = Group::new().layer(defaults()).layer(checks).layer(breaker());
    let router = build(group.post("/{work}", reads));
    let post = || router.clone().oneshot(request("POST /9", &[], paced(40, 2000, SECOND)));
    assert!(timeout(41 * SECOND, join_all((0..30).map(|_| post()))).await.is_err());
    let sound = join_all((0..3).map(|_| call(&router, "POST /0"))).await;
    assert!(sound.iter().all(|it| it.status == 200));
}

#[tokio::test(start_paused = true)]
async fn the_earlier_of_two_deadlines_holds() {
    for (outer, inner) in [(2, 9), (9, 2)] {
        let mounted = Group::new().layer(defaults().timeout(inner * SECOND)).layer(breaker());
        let mounted = build(mounted.get("/", std::future::pending::<()>));
        let router =
            build(Group::new().layer(defaults().timeout(outer * SECOND)).mount("/", mounted));
        let start = Instant::now();
        let replies = join_all((0..30).map(|_| call(&router, "GET /"))).await;
        assert!(replies.iter().all(|it| it.status == 504) && start.elapsed() == 2 * SECOND);
        let refused = Vec::from_iter((0..2).filter_map(|_| call(&router, "GET /").now_or_never()));
        assert_eq!(refused.last().unwrap().status, 503);
    }
}
