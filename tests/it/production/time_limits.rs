//! The innermost `TimeLimit` holds wherever `defaults()` stands, and starts again with each piece of the body.

use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use http_body_util::BodyExt;
use tokio::time::{Instant, sleep, timeout};
use tower::util::option_layer;
use tower::{BoxError, Layer, ServiceBuilder};
use tower_trie::middleware::{Breaker, Decompress, Next, TimeLimit, before, defaults, from_fn};
use tower_trie::{Body, Group, Rejection, Reloadable, Request, RequestExt, Route, Router};

use crate::support::bodies::{paced, stalled};
use crate::support::logs::Logs;
use crate::support::net::{BOTH, Memory};
use crate::support::random::{pick, seeds};
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const TENTH: Duration = Duration::from_millis(100);

/// Works for `{tenths}` of a second at its start, and after each piece of the body.
async fn works(req: Request) -> Result<(), BoxError> {
    let (work, mut body) = (TENTH * req.param("tenths")?, req.into_body());
    sleep(work).await;
    while body.frame().await.transpose()?.is_some() {
        sleep(work).await;
    }
    Ok(())
}

fn routes() -> Group {
    Group::new().post("/{tenths}", works)
}

/// The status, and the tenths of a second that it took.
async fn post(router: &Router, tenths: u32, body: Body) -> (u16, u32) {
    let start = Instant::now();
    let reply = send(router, request(&format!("POST /{tenths}"), &[], body)).await;
    (reply.status.as_u16(), (start.elapsed().as_millis() / 100) as u32)
}

#[tokio::test(start_paused = true)]
async fn the_work_on_an_uploads_pieces_does_not_add_up() {
    for group in [routes().layer(defaults().timeout(SECOND)), routes().data(TimeLimit(SECOND))] {
        let router = build(group);
        assert_eq!(post(&router, 1, paced(20, 1000, Duration::ZERO)).await, (200, 21));
        assert_eq!(post(&router, 9, paced(20, 1000, 5 * TENTH)).await.0, 200);
        assert_eq!(post(&router, 11, paced(20, 1000, Duration::ZERO)).await, (504, 10));
        assert_eq!(post(&router, 0, stalled()).await, (408, 10));
        assert_eq!(post(&router, 1, paced(9999, 1, 5 * TENTH)).await.0, 408);
    }
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_stops_taking_pieces_times_out_after_the_last() {
    let hangs = async |mut req: Request| {
        for _ in 0..5 {
            sleep(9 * TENTH).await;
            req.body_mut().frame().await;
        }
        std::future::pending::<()>().await
    };
    let router = build(Group::new().layer(defaults().timeout(SECOND)).post("/0", hangs));
    assert_eq!(post(&router, 0, paced(20, 1000, Duration::ZERO)).await, (504, 55));
}

#[tokio::test(start_paused = true)]
async fn each_decompressed_piece_starts_the_time_again() {
    let (router, packed) = (build(routes().layer(defaults().timeout(SECOND))), gzip(&[0; 1 << 20]));
    for body in [packed.clone().into(), chunks([packed])] {
        let post = request("POST /1", &[("content-encoding", "gzip")], body);
        assert_eq!(send(&router, post).await.status, 200);
    }
}

/// A router, and its limit in tenths of a second: the innermost that is stated, or else the least of the defaults.
fn nesting(rng: &mut Rng) -> (Router, Option<u32>) {
    let (mut group, mut stated, mut usual) = (routes(), None, Vec::new());
    for _ in 0..rng.usize(1..5) {
        if rng.u8(..3) == 0 {
            let tenths = pick(rng, &[10, 30, 50]);
            (group, stated) = (group.data(TimeLimit(tenths * TENTH)), stated.or(Some(tenths)));
        }
        let (tenths, choice) = (pick(rng, &[20, 40]), rng.usize(..10));
        let layer = defaults().timeout(tenths * TENTH);
        usual.extend((choice < 5).then_some(tenths));
        group = match choice {
            0 => group.layer(layer),
            1 => group.layer((ServiceBuilder::new().layer(layer), Breaker::new())),
            2 => group.layer(option_layer(Some(layer))),
            3 => Group::new().mount("/", layer.layer(build(group))),
            4 => Group::new()
                .mount("/", Router::builder().before_routing(layer).build(group).unwrap()),
            5 => group.layer(option_layer(Some(layer).filter(|_| false))),
            6 => Group::new().layer_named("off", layer).merge(group.without_layer("off")),
            _ => group,
        };
        group = match rng.usize(..4) {
            0 => Group::new().merge(group),
            1 => Group::new().mount("/", build(group)),
            2 => Group::new().mount("/", Reloadable::new(build(group))),
            _ => Group::new().fallback_service(build(group)),
        };
    }
    (build(group), stated.or(usual.into_iter().min()))
}

#[tokio::test(start_paused = true)]
async fn the_innermost_time_limit_holds_in_any_nesting() {
    for seed in seeds(600) {
        let (router, limit) = nesting(&mut Rng::with_seed(seed));
        let Some(limit) = limit else {
            assert_eq!(post(&router, 999, Body::empty()).await, (200, 999), "seed {seed}");
            continue;
        };
        for (tenths, body, expected) in [
            (limit - 1, Body::empty(), (200, limit - 1)),
            (limit + 1, Body::empty(), (504, limit)),
            (limit - 1, paced(3, 1000, Duration::ZERO), (200, 4 * (limit - 1))),
            (0, paced(1, 1000, (limit - 1) * TENTH), (200, limit - 1)),
            (0, stalled(), (408, limit)),
        ] {
            assert_eq!(post(&router, tenths, body).await, expected, "seed {seed}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_limit_with_no_defaults_times_the_layers_too_and_goes_to_on_error() {
    let hangs = from_fn(async |_: Request, _: Next| std::future::pending::<()>().await);
    let group = routes().data(TimeLimit(SECOND)).layer(hangs);
    let router = build(group.on_error(|error| (Rejection::from(error).status(), "custom")));
    assert_eq!(call(&router, "POST /0").await.pair(), (504, "custom"));
}

#[tokio::test(start_paused = true)]
async fn an_outer_timeout_goes_on_after_a_mounted_router_has_responded() {
    let hangs_after = from_fn(async |req: Request, next: Next| {
        next.run(req).await;
        std::future::pending::<()>().await
    });
    let inner = build(routes().data(TimeLimit(9 * SECOND)));
    let group = Group::new().layer(defaults().timeout(SECOND)).layer(hangs_after);
    assert_eq!(post(&build(group.mount("/", inner)), 50, Body::empty()).await, (504, 60));
}

#[tokio::test(start_paused = true)]
async fn a_mounted_routers_limit_keeps_the_least_rate_of_the_outer_defaults() {
    let inner = build(routes().data(TimeLimit(SECOND)));
    let router = build(Group::new().layer(defaults().min_body_rate(0)).mount("/", inner));
    assert_eq!(post(&router, 0, paced(20, 1, 5 * TENTH)).await, (200, 100));
}

#[tokio::test(start_paused = true)]
async fn defaults_logs_a_stated_limits_timeout_as_a_504() {
    let limited = || routes().data(TimeLimit(SECOND));
    for group in [limited(), Group::new().mount("/", build(limited()))] {
        let (router, logs) = (build(group.layer(defaults())), Logs::capture());
        assert!(call(&router, "POST /99").await.header("x-request-id").is_some());
        let log = logs.take();
        assert!(log.contains("504") && !log.contains("cancelled"), "{log}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_breaker_counts_a_raised_limits_timeouts_but_not_clients_that_leave_before_it() {
    let usual = || Group::new().layer(defaults().timeout(SECOND));
    let breaker = || Breaker::new().random(|| 0.0);
    let route = || Group::new().route(Route::post("/{tenths}", works).data(TimeLimit(5 * SECOND)));
    for group in [
        route().layer(breaker()),
        usual().layer(breaker()).mount("/", build(route())),
        usual().mount("/", build(route().layer(breaker()))),
    ] {
        for (patience, status) in [(3, 200), (9, 503)] {
            let router = build(Group::new().merge(group.clone()));
            let slow = join_all((0..30).map(|_| call(&router, "POST /99")));
            drop(timeout(patience * SECOND, slow).await);
            let next = join_all((0..2).map(|_| call(&router, "POST /1"))).await;
            assert_eq!(next[1].status, status, "{patience}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn each_decompressed_piece_restarts_every_timeout_wherever_it_is_decompressed() {
    let usual = || Group::new().layer(defaults().timeout(SECOND));
    let decompresses = || routes().data(Decompress(true));
    let packed = gzip(&[0; 1 << 20]);
    for (index, group) in [
        decompresses().data(TimeLimit(SECOND)),
        Group::new().data(TimeLimit(SECOND)).mount("/", build(decompresses())),
        usual().data(Decompress(false)).mount("/", build(decompresses())),
        usual().data(Decompress(false)).mount("/", build(decompresses().layer(defaults()))),
    ]
    .into_iter()
    .enumerate()
    {
        let router = build(group);
        for body in [packed.clone().into(), chunks([packed.clone()])] {
            let post = request("POST /1", &[("content-encoding", "gzip")], body);
            assert_eq!(send(&router, post).await.status, 200, "{index}");
        }
        let post = request("POST /11", &[("content-encoding", "gzip")], packed.clone());
        assert_eq!(send(&router, post).await.status, 504, "{index}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_mounted_routers_limit_holds_for_each_of_two_concurrent_attempts() {
    let asks_twice = from_fn(async |req: Request, next: Next| {
        let (head, body) = req.into_parts();
        let mut quick = Request::from_parts(head.clone(), Body::empty());
        *quick.uri_mut() = "/1".parse().unwrap();
        tokio::join!(next.clone().run(quick), next.run(Request::from_parts(head, body))).1
    });
    let inner = build(routes().data(TimeLimit(9 * SECOND)));
    let group = Group::new().layer(defaults().timeout(SECOND)).layer(asks_twice);
    assert_eq!(post(&build(group.mount("/", inner)), 50, Body::empty()).await, (200, 50));
}

#[tokio::test(start_paused = true)]
async fn a_breaker_counts_an_inner_timeout_after_an_outer_layer_has_read_a_slow_upload() {
    let reads = before(async |mut req: Request| {
        let bytes = req.bytes().await?;
        Ok::<_, Rejection>(req.map(|_| Body::from(bytes)))
    });
    let inner = routes().layer(defaults().timeout(SECOND)).layer(Breaker::new().random(|| 0.0));
    let router = build(Group::new().layer(defaults()).layer(reads).mount("/", build(inner)));
    let slow = join_all((0..30).map(|_| post(&router, 99, paced(1, 1000, 2 * SECOND)))).await;
    assert_eq!(slow[0], (504, 30));
    let next = join_all((0..2).map(|_| call(&router, "POST /1"))).await;
    assert_eq!(next[1].status, 503);
}

#[tokio::test(start_paused = true)]
async fn serve_does_not_count_the_handlers_work_between_pieces_against_the_client() {
    let router = build(routes().layer(defaults()).data(TimeLimit(120 * SECOND)));
    let server = Memory::serve(router, |serve| serve);
    for version in BOTH {
        let post = request("POST /1000", &[], paced(20, 50_000, Duration::ZERO));
        assert_eq!(server.client(version).await.send(post).await.status, 200, "{version:?}");
    }
}
