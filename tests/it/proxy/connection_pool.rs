//! Upstreams that freeze or fall silent, and the pool of connections to them, on the paused clock.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use tokio::time::{Instant, sleep, timeout};
use tower::{BoxError, ServiceExt, service_fn};
use tower_trie::middleware::{before, defaults};
use tower_trie::{Body, Group, Proxy, Request, RequestExt, Router};

use crate::support::logs::Logs;
use crate::support::net::*;
use crate::support::pipe::{Pipe, proxy_to};
use crate::support::upstream::{to, upstream};
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

/// A body of `count` single bytes, each after a pause.
fn trickle(count: usize, pause: Duration) -> Body {
    let byte = move |_| async move { Ok::<_, BoxError>((sleep(pause).await, "x").1) };
    Body::from_stream(stream::iter(0..count).then(byte))
}

/// A proxy to the upstreams `urls`, which are all one server in memory.
fn in_memory(routes: Group, urls: &[&str]) -> (Proxy, Arc<Memory>) {
    let server = Arc::new(Memory::serve(build(routes), |server| server.stall_timeout(HOUR)));
    let shared = server.clone();
    let connect =
        move |_| std::future::ready(Ok::<_, io::Error>(TokioIo::new(Pipe(shared.open()))));
    (Proxy::with_connector(service_fn(connect), urls).unwrap(), server)
}

/// A proxy to the upstreams `a` and `b`, which respond with their names. While the flag is set, `b`
/// is frozen. Neither responds to `/slow`.
fn pair() -> (Proxy, Arc<AtomicBool>) {
    let is_frozen = Arc::new(AtomicBool::new(false));
    let flag = is_frozen.clone();
    let respond = move |mut req: Request| async move {
        let name = req.headers()["host"].to_str().unwrap().to_owned();
        if name == "b" && flag.load(SeqCst) || req.uri() == "/slow" {
            sleep(HOUR).await;
        }
        req.bytes().await.map(|_| name)
    };
    (in_memory(Group::new().fallback(respond), &["http://a", "http://b"]).0, is_frozen)
}

fn mounted(proxy: Proxy) -> Router {
    build(Group::new().mount("/", proxy))
}

async fn failures(router: &Router, count: usize, pause: Duration) -> usize {
    let mut failures = 0;
    for _ in 0..count {
        let status = call(router, "GET /").await.status;
        assert!(status == 200 || status == 504, "{status}");
        failures += usize::from(status == 504);
        sleep(pause).await;
    }
    failures
}

/// The choice is random, so this fails by chance once in 2^63 times.
async fn both_get_traffic(router: &Router) -> bool {
    let mut names = HashSet::new();
    for _ in 0..64 {
        names.insert(call(router, "GET /").await.text);
    }
    names == HashSet::from(["a".into(), "b".into()])
}

#[tokio::test(start_paused = true)]
async fn a_frozen_upstream_fails_at_most_5_of_40_requests_and_is_used_again_when_it_recovers() {
    let setups: [fn(Proxy) -> Router; 4] = [
        |proxy| mounted(proxy.timeout(SECOND)),
        mounted,
        // In these two, the timeout of `defaults()` ends the request before the proxy's own can.
        |proxy| build(Group::new().layer(defaults().timeout(SECOND)).mount("/", proxy)),
        |proxy| build(Group::new().layer(defaults()).mount("/", proxy.timeout(31 * SECOND))),
    ];
    for (index, setup) in setups.into_iter().enumerate() {
        for pause in [0, 100, 500, 900, 1000, 1500].map(Duration::from_millis) {
            let (proxy, is_frozen) = pair();
            let router = setup(proxy);
            is_frozen.store(true, SeqCst);
            let failed = failures(&router, 40, pause).await;
            assert!((1..=5).contains(&failed), "{index} {pause:?}: {failed}");
            is_frozen.store(false, SeqCst);
            sleep(if pause <= SECOND / 2 { 20 * SECOND } else { 45 * SECOND }).await;
            assert!(both_get_traffic(&router).await, "{index} {pause:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_upstream_that_stays_frozen_gets_one_trial_a_minute_however_many_clients_there_are() {
    let (proxy, is_frozen) = pair();
    let router = mounted(proxy.timeout(SECOND));
    is_frozen.store(true, SeqCst);
    let load = async |seconds| -> usize {
        join_all((0..10).map(|_| failures(&router, seconds, SECOND))).await.into_iter().sum()
    };
    load(120).await;
    let failed = load(300).await;
    assert!((4..=6).contains(&failed), "{failed}");

    is_frozen.store(false, SeqCst);
    sleep(60 * SECOND).await;
    assert!(both_get_traffic(&router).await);
    // Its recovery has made the next rest a short one again.
    is_frozen.store(true, SeqCst);
    assert_eq!(failures(&router, 100, Duration::ZERO).await, 3);
    is_frozen.store(false, SeqCst);
    sleep(5 * SECOND).await;
    assert!(both_get_traffic(&router).await);
}

#[tokio::test(start_paused = true)]
async fn clients_that_are_slow_or_leave_never_count_against_an_upstream() {
    let mut random = fastrand::Rng::with_seed(30);
    for has_defaults in [false, true].repeat(20) {
        let group = match has_defaults {
            true => Group::new().layer(defaults().timeout(SECOND).min_body_rate(0)),
            false => Group::new(),
        };
        let router = build(group.mount("/", pair().0.timeout(2 * SECOND)));
        let kind = random.u8(..3);
        // Of five requests, three go to one upstream, which would rest if they counted.
        for _ in 0..random.usize(5..9) {
            match kind {
                0 => {
                    let post = request("POST /", &[], trickle(1, HOUR));
                    assert_eq!(send(&router, post).await.status, 408);
                }
                1 => assert!(timeout(SECOND / 2, call(&router, "GET /slow")).await.is_err()),
                _ => {
                    let post = request("POST /slow", &[], trickle(10, SECOND / 2));
                    let patience = Duration::from_millis(random.u64(1100..5300));
                    assert!(timeout(patience, send(&router, post)).await.is_err());
                }
            }
        }
        assert!(both_get_traffic(&router).await, "{has_defaults} {kind}");
    }
}

/// An upload postpones the timeout of `defaults()`, so the client may leave after the `Deadline`.
#[tokio::test(start_paused = true)]
async fn only_a_timeout_counts_after_a_slow_upload_and_not_a_client_that_leaves() {
    let reads = before(async |mut req: Request| req.bytes().await.map(|_| req));
    for is_buffered in [false, true] {
        // The upload takes 5 s, and the timeout comes 1 s later.
        for patience in [5010, 5400, 5600, 5990, 6010].map(Duration::from_millis) {
            let group = Group::new().layer(defaults().timeout(SECOND).min_body_rate(0));
            let group = if is_buffered { group.layer(reads.clone()) } else { group };
            let (proxy, is_frozen) = pair();
            let router = build(group.mount("/", proxy));
            is_frozen.store(true, SeqCst);
            let post = || send(&router, request("POST /", &[], trickle(10, SECOND / 2)));
            join_all((0..64).map(|_| timeout(patience, post()))).await;
            is_frozen.store(false, SeqCst);
            let has_left = patience < 6 * SECOND;
            assert_eq!(both_get_traffic(&router).await, has_left, "{is_buffered} {patience:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_path_does_not_take_upstreams_out_of_use_for_other_paths() {
    let router = mounted(pair().0.timeout(SECOND));
    for _ in 0..10 {
        assert_eq!(call(&router, "GET /slow").await.status, 504);
        assert!(both_get_traffic(&router).await);
    }
}

#[tokio::test(start_paused = true)]
async fn a_response_with_a_length_is_cut_exactly_when_it_is_silent_for_the_timeout() {
    let pauses = async |req: Request| {
        let pause = Duration::from_millis(req.param("pause").unwrap());
        ([("content-length", "3")], trickle(3, pause))
    };
    let (mut random, logs) = (fastrand::Rng::with_seed(30), Logs::capture());
    for version in BOTH {
        let routes = build(Group::new().get("/{pause}", pauses));
        let proxy = proxy_to(routes, version).timeout(SECOND);
        for pause in (0..40).map(|_| random.u64(..2000)).chain([990, 1010]) {
            let get = request(&format!("GET /{pause}"), &[], ());
            let body = proxy.clone().oneshot(get).await.unwrap().into_body();
            let started = Instant::now();
            let is_cut = body.collect().await.is_err();
            assert_eq!(is_cut, pause > 1000, "{version:?} {pause}");
            assert!(!is_cut || started.elapsed() == SECOND);
            let log = logs.take();
            assert_eq!(log.contains("WARN") && log.contains("upstream.test"), is_cut, "{log}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn cutting_a_silent_response_closes_both_connections() {
    let silent = async |_: Request| ([("content-length", "1000")], trickle(1000, HOUR));
    let (proxy, upstream) = in_memory(Group::new().get("/", silent), &["http://a"]);
    let front = Memory::serve(mounted(proxy), |server| server);
    let response = front.client(Http::One).await.try_send(request("GET /", &[], ())).await.unwrap();
    assert!(timeout(31 * SECOND, response.into_body().collect()).await.unwrap().is_err());
    sleep(10 * SECOND).await;
    assert_eq!((front.open_count(), upstream.open_count()), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn quiet_streams_and_responses_that_wait_for_the_client_stay_open() {
    let quiet = async |req: Request| {
        ([("content-type", req.headers()["accept"].clone())], trickle(2, 600 * SECOND))
    };
    let large = async |_: Request| vec![0; 4 << 20];
    let echo = async |req: Request| ([("content-length", "3")], req.into_body());
    let routes = build(Group::new().get("/quiet", quiet).get("/large", large).post("/echo", echo));
    for version in BOTH {
        let proxy = proxy_to(routes.clone(), version).timeout(SECOND);
        for media_type in ["text/event-stream", "application/grpc", "application/x-ndjson"] {
            let get = request("GET /quiet", &[("accept", media_type)], ());
            assert_eq!(send(&proxy, get).await.text, "xx");
        }

        let response = proxy.clone().oneshot(request("GET /large", &[], ())).await.unwrap();
        let (mut body, mut len) = (response.into_body(), 0);
        while let Some(frame) = body.frame().await {
            len += frame.unwrap().into_data().unwrap().len();
            sleep(2 * SECOND).await;
        }
        assert_eq!(len, 4 << 20);

        let post = request("POST /echo", &[], trickle(3, 10 * SECOND));
        assert_eq!(send(&proxy, post).await.text, "xxx");
    }
}

#[tokio::test(start_paused = true)]
async fn a_burst_leaves_a_bounded_number_of_idle_connections() {
    let slow = |_: Request| sleep(SECOND);
    let (proxy, upstream) = in_memory(Group::new().get("/", slow), &["http://a"]);
    join_all((0..300).map(|_| call(&proxy, "GET /"))).await;
    sleep(10 * SECOND).await;
    assert_eq!(upstream.open_count(), 100);
}

/// How many connections carry five waves of `width` requests, over loopback.
async fn connections_used(width: usize, set: fn(Proxy) -> Proxy) -> usize {
    let barrier = Arc::new(tokio::sync::Barrier::new(width));
    let peer = move |req: Request| async move {
        barrier.wait().await;
        req.peer_addr().unwrap().to_string()
    };
    let (proxy, mut peers) = (set(to(&[upstream(peer).await])), HashSet::new());
    for _ in 0..5 {
        let replies = join_all((0..width).map(|_| call(&proxy, "GET /"))).await;
        peers.extend(replies.into_iter().map(|reply| reply.text));
        // A connection returns to the pool in a task of its own.
        sleep(SECOND / 20).await;
    }
    peers.len()
}

#[tokio::test]
async fn steady_load_keeps_its_connections_up_to_the_bound() {
    assert_eq!(connections_used(64, |proxy| proxy).await, 64);
    assert_eq!(connections_used(4, |proxy| proxy.max_idle_connections(3)).await, 4 + 4);
}
