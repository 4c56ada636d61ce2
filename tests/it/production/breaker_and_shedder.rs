//! The breaker and the shedder, with their clock, dice and CPU reading in hand.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::join_all;
use http::StatusCode;
use tokio::time::{advance, sleep};
use tower::{Layer, ServiceExt};
use tower_trie::middleware::{Breaker, Priority, Shedder, defaults};
use tower_trie::{Group, Reloadable, Request, RequestExt, Route, Router};

use crate::support::logs::Logs;
use crate::support::*;

const MS: Duration = Duration::from_millis(1);

#[derive(Clone)]
struct Dial<T>(Arc<Mutex<T>>);

impl<T: Copy + Send + 'static> Dial<T> {
    fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(value)))
    }

    fn set(&self, value: T) {
        *self.0.lock().unwrap() = value;
    }

    fn reader(&self) -> impl Fn() -> T + Send + Sync + 'static {
        let dial = self.clone();
        move || *dial.0.lock().unwrap()
    }
}

async fn answers_as_told(req: Request) -> StatusCode {
    req.param("status").unwrap()
}

fn with_breakers(breaker: Breaker) -> Router {
    let group =
        Group::new().layer(defaults().timeout(100 * MS)).layer_each(move |_| breaker.clone());
    let panics = async || -> () { panic!("expected") };
    build(
        group
            .get("/a/{status}", answers_as_told)
            .get("/b/{status}", answers_as_told)
            .get("/never", std::future::pending::<()>)
            .get("/panic", panics),
    )
}

async fn statuses(router: &Router, line: &str, count: usize) -> Vec<u16> {
    let mut statuses = Vec::new();
    for _ in 0..count {
        statuses.push(call(router, line).await.status.as_u16());
    }
    statuses
}

#[tokio::test(start_paused = true)]
async fn after_six_failures_the_breaker_rejects_one_request_in_seven() {
    for (roll, seventh) in [(1.0 / 7.0 - 1e-9, 503), (1.0 / 7.0, 500)] {
        let dice = Dial::new(0.0);
        let router = with_breakers(Breaker::new().random(dice.reader()));
        assert_eq!(statuses(&router, "GET /a/500", 6).await, [500; 6]);
        dice.set(roll);
        let reply = call(&router, "GET /a/500").await;
        assert_eq!(
            (reply.status.as_u16(), reply.header("retry-after")),
            (seventh, (seventh == 503).then_some("1"))
        );
        assert_eq!(statuses(&router, "GET /b/200", 1).await, [200]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_breaker_offsets_failures_with_successes_and_counts_its_own_rejections() {
    let dice = Dial::new(0.0);
    let router = with_breakers(Breaker::new().random(dice.reader()));
    assert_eq!(statuses(&router, "GET /a/499", 10).await, [499; 10]);
    assert_eq!(
        statuses(&router, "GET /a/502", 20).await,
        [[502; 11].as_slice(), &[503; 9]].concat()
    );
    // (30 - 5 - 1.5 * 10) / 31, and then one more in the total.
    dice.set(10.0 / 31.0 - 1e-9);
    assert_eq!(statuses(&router, "GET /a/200", 1).await, [503]);
    dice.set(11.0 / 32.0);
    assert_eq!(statuses(&router, "GET /a/200", 1).await, [200]);
}

#[tokio::test]
async fn the_breaker_admits_one_request_a_second_and_forgets_after_ten_seconds() {
    let start = Instant::now();
    let clock = Dial::new(start);
    let router = with_breakers(Breaker::new().clock(clock.reader()).random(|| 0.0));
    statuses(&router, "GET /a/500", 100).await;
    for (millis, expected) in [
        (999, [503, 503]),
        (1000, [200, 503]),
        (1999, [503, 503]),
        (9999, [200, 503]),
        (10_000, [200, 200]),
    ] {
        clock.set(start + millis * MS);
        assert_eq!(statuses(&router, "GET /a/200", 2).await, expected, "{millis}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_breaker_counts_timeouts_and_panics_but_not_a_client_that_leaves() {
    let router = with_breakers(Breaker::new().random(|| 0.0));
    for _ in 0..20 {
        assert!(router.clone().oneshot(request("GET /never", &[], ())).now_or_never().is_none());
    }
    assert_eq!(statuses(&router, "GET /never", 7).await, [504, 504, 504, 504, 504, 504, 503]);
    assert_eq!(statuses(&router, "GET /panic", 7).await, [500, 500, 500, 500, 500, 500, 503]);
}

/// A shedder that has seen 40 requests of 10 ms in one bucket, and so has a capacity of 4.
async fn trained(cpu: &Dial<Option<f64>>) -> Router {
    let work = || sleep(10 * MS);
    let group = Group::new().get("/", work).route(Route::get("/priority", work).data(Priority));
    let router = build(group.layer(Shedder::new().cpu(cpu.reader())));
    assert_eq!(burst(&router, "GET /", 40).await, 40);
    router
}

/// How many of `count` simultaneous requests are served.
async fn burst(router: &Router, line: &str, count: usize) -> usize {
    let replies = join_all((0..count).map(|_| call(router, line))).await;
    assert!(
        replies
            .iter()
            .all(|it| it.status == 200 || it.status == 503 && it.header("retry-after").is_some())
    );
    replies.iter().filter(|reply| reply.status == 200).count()
}

#[tokio::test(start_paused = true)]
async fn the_shedder_sheds_over_capacity_only_when_the_cpu_is_full() {
    for (reading, line, served) in [
        (0.89, "GET /", 25),
        (0.91, "GET /", 5),
        (0.94, "GET /priority", 25),
        (0.96, "GET /priority", 5),
    ] {
        let cpu = Dial::new(Some(0.0));
        let router = trained(&cpu).await;
        cpu.set(Some(reading));
        advance(3000 * MS).await;
        assert_eq!(burst(&router, line, 25).await, served, "{reading} {line}");
    }
}

#[tokio::test(start_paused = true)]
async fn priority_holds_wherever_the_shedder_stands() {
    let work = || sleep(10 * MS);
    let routes = || Group::new().get("/", work).route(Route::get("/priority", work).data(Priority));
    let mounted = || Group::new().mount("/", build(routes()));
    let wrapped = || build(routes()).map_request(|request: Request| request);
    for (reading, line, served) in [
        (0.89, "GET /", 25),
        (0.91, "GET /", 5),
        (0.94, "GET /priority", 25),
        (0.96, "GET /priority", 5),
    ] {
        for place in 0..8 {
            let cpu = Dial::new(Some(0.0));
            let shedder = Shedder::new().cpu(cpu.reader());
            let router = match place {
                0 => build(mounted().layer(shedder).layer(Breaker::new().random(|| 0.0))),
                1 => build(Group::new().layer(shedder).mount("/", build(mounted()))),
                2 => build(Group::new().layer(shedder).fallback_service(build(routes()))),
                3 => {
                    build(Group::new().layer(shedder).mount("/", Reloadable::new(build(routes()))))
                }
                4 => build(Group::new().mount("/", shedder.layer(build(routes())))),
                5 => build(Group::new().layer(shedder).mount("/", wrapped())),
                6 => build(Group::new().mount("/", shedder.layer(wrapped()))),
                _ => Router::builder().before_routing(shedder).build(routes()).unwrap(),
            };
            assert_eq!(burst(&router, "GET /", 40).await, 40);
            cpu.set(Some(reading));
            advance(3000 * MS).await;
            assert_eq!(burst(&router, line, 25).await, served, "{reading} {line} {place}");
            // Far more requests are shed than served, and the breaker must not count them.
            burst(&router, line, 500).await;
            assert_eq!(burst(&router, "GET /priority", 2).await, 2, "{reading} {line} {place}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_spike_of_cpu_or_of_requests_is_smoothed_away() {
    let cpu = Dial::new(Some(0.0));
    let router = trained(&cpu).await;
    cpu.set(Some(1.0));
    advance(200 * MS).await;
    assert_eq!(burst(&router, "GET /", 25).await, 25);

    advance(3000 * MS).await;
    statuses(&router, "GET /", 30).await;
    // The average, at about 0.5 now, passes 4 only with the tenth.
    assert_eq!(burst(&router, "GET /", 25).await, 10);
}

#[tokio::test(start_paused = true)]
async fn the_shedder_treats_the_cpu_as_full_for_another_second_and_spares_priority_routes() {
    let cpu = Dial::new(Some(0.0));
    let router = trained(&cpu).await;
    cpu.set(Some(0.92));
    advance(2500 * MS).await;
    assert!(burst(&router, "GET /", 25).await < 10);
    assert_eq!(burst(&router, "GET /priority", 10).await, 10);
    cpu.set(Some(0.0));
    advance(950 * MS).await;
    assert!(burst(&router, "GET /", 25).await < 10);
    advance(1000 * MS).await;
    assert_eq!(burst(&router, "GET /", 25).await, 25);
}

#[tokio::test(start_paused = true)]
async fn capacity_is_forgotten_after_five_seconds_and_cancelled_requests_leave() {
    let cpu = Dial::new(Some(0.0));
    let router = trained(&cpu).await;
    for _ in 0..50 {
        assert!(router.clone().oneshot(request("GET /", &[], ())).now_or_never().is_none());
    }
    cpu.set(Some(1.0));
    advance(5000 * MS).await;
    // With no history the capacity is 10, which the average passes with the eighteenth.
    assert_eq!(burst(&router, "GET /", 25).await, 18);
}

#[tokio::test(start_paused = true)]
async fn with_no_cpu_reading_the_shedder_warns_once_and_sheds_nothing() {
    let logs = Logs::capture();
    let router = trained(&Dial::new(None)).await;
    for _ in 0..2 {
        advance(2000 * MS).await;
        assert_eq!(burst(&router, "GET /", 25).await, 25);
    }
    assert_eq!(logs.take().matches("CPU use cannot be read").count(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_shedder_keeps_time_by_the_clock_that_it_is_given() {
    let start = Instant::now();
    for (seconds, served) in [(0, 25), (3, 18)] {
        let clock = Dial::new(start);
        let shedder = Shedder::new().clock(clock.reader()).cpu(|| Some(1.0));
        let router = build(Group::new().layer(shedder).get("/", || sleep(10 * MS)));
        // Only time on its own clock lets it read the CPU.
        advance(3000 * MS).await;
        clock.set(start + Duration::from_secs(seconds));
        assert_eq!(burst(&router, "GET /", 25).await, served);
    }
}

#[tokio::test(start_paused = true)]
async fn the_shedder_stops_soon_after_a_spike_whatever_the_latencies() {
    for (usual, slow, one_in) in [(10, 300, 5), (1, 1000, 10), (50, 50, 1), (5, 2000, 2)] {
        let cpu = Dial::new(Some(0.05));
        let work = async |req: Request| sleep(MS * req.param("millis").unwrap()).await;
        let shedder = Shedder::new().cpu(cpu.reader());
        let router = build(Group::new().layer(shedder).get("/{millis}", work));
        // At 200 requests a second.
        let shed_in = async |seconds: u32| {
            let one = async |n: u32| {
                sleep(5 * n * MS).await;
                call(
                    &router,
                    &format!("GET /{}", if n.is_multiple_of(one_in) { slow } else { usual }),
                )
                .await
            };
            let replies = join_all((0..200 * seconds).map(one));
            let spike = async {
                for (reading, seconds) in [(0.05, 2), (17_962.0, 3), (0.05, 0)] {
                    cpu.set(Some(reading));
                    sleep(1000 * seconds * MS).await;
                }
            };
            Vec::from_iter(tokio::join!(replies, spike).0.iter().map(|it| it.status == 503))
        };
        let shed = shed_in(12).await;
        assert!(usual == slow || shed[600..1000].contains(&true), "{usual} {slow}");
        assert_eq!(
            shed.iter().rposition(|&it| it).filter(|&last| last >= 1240),
            None,
            "{usual} {slow}"
        );
    }
}
