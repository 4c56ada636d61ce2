//! The layers that watch requests tell the truth about readiness, and a timeout needs no cooperation.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures_util::FutureExt;
use tower::buffer::BufferLayer;
use tower::limit::ConcurrencyLimitLayer;
use tower::load_shed::LoadShedLayer;
use tower::{Layer, Service, ServiceExt};
use tower_http::trace::TraceLayer;
use tower_trie::middleware::{Next, after_send, defaults, from_fn, metrics};
use tower_trie::{Group, Route, Router};

use crate::support::*;

fn limit() -> ConcurrencyLimitLayer {
    ConcurrencyLimitLayer::new(1)
}

/// How many of 100 requests are shed, each sent once the one before has gone as far as it can.
async fn shed(group: Group) -> usize {
    let router = build(group.get("/", std::future::pending::<()>));
    let mut tasks = Vec::new();
    for _ in 0..100 {
        tasks.push(tokio::spawn(router.clone().oneshot(request("GET /", &[], ()))));
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    tasks
        .into_iter()
        .filter_map(|it| it.now_or_never())
        .filter(|it| it.as_ref().unwrap().as_ref().unwrap().status() == 503)
        .count()
}

#[tokio::test(start_paused = true)]
async fn after_send_and_metrics_behind_a_buffer_do_not_change_what_is_shed() {
    let front = || Group::new().layer(LoadShedLayer::new()).layer(BufferLayer::new(2));
    let pass = || from_fn(|req, next: Next| next.run(req));
    for (form, group) in [
        front().layer(limit()),
        front().layer(after_send(drop)).layer(limit()),
        front().layer(metrics()).layer(limit()),
        front().layer(pass()).layer((metrics(), after_send(drop), limit())),
        Group::new().layer((LoadShedLayer::new(), BufferLayer::new(2), metrics(), limit())),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(tokio::task::unconstrained(shed(group)).await, 96, "form {form}");
    }
}

#[test]
fn poll_ready_of_after_send_and_metrics_stays_pending_at_a_full_limit() {
    let pending = tower::service_fn(|_| std::future::pending::<Result<(), tower::BoxError>>());
    let mut first = after_send(drop).layer(limit().layer(pending));
    let mut second = first.clone();
    let ask = |service: &mut _| {
        ServiceExt::<tower_trie::Request>::ready(service).now_or_never().is_some()
    };
    assert!(ask(&mut first));
    assert!((0..5).all(|_| !ask(&mut second)));
    drop(first);
    assert!(ask(&mut second));
}

#[tokio::test]
async fn a_request_cancelled_while_waiting_is_reported_unless_another_crates_layer_is_just_outside()
{
    let seen = Arc::new(AtomicUsize::new(0));
    let watcher = || {
        let seen = seen.clone();
        after_send(move |_| {
            seen.fetch_add(1, SeqCst);
        })
    };
    let (pass, never) = (|| from_fn(|req, next: Next| next.run(req)), std::future::pending::<()>);
    let route = || Group::new().get("/", never);
    let service = tower::service_fn(|_| std::future::pending::<Result<(), tower::BoxError>>());
    let traced = || Group::new().layer(TraceLayer::new_for_http());
    let routers = [
        (3, build(route().layer(watcher()).layer(limit()))),
        (3, build(route().layer((watcher(), limit())))),
        (3, build(route().layer(tower::util::option_layer(Some(watcher()))).layer(limit()))),
        (3, build(route().layer(watcher()).layer(TraceLayer::new_for_http()).layer(limit()))),
        (3, build(route().layer(pass()).layer((pass(), watcher())).layer(limit()))),
        (3, build(traced().layer(defaults()).layer(watcher()).layer(limit()).merge(route()))),
        (3, build(traced().route(Route::get("/", never).layer(watcher()).layer(limit())))),
        (3, build(Group::new().mount("/", (watcher(), limit()).layer(service)))),
        (
            3,
            Router::builder()
                .before_routing(watcher())
                .before_routing(limit())
                .build(route())
                .unwrap(),
        ),
        (0, build(traced().layer(watcher()).layer(limit()).merge(route()))),
    ];
    for (form, (expected, mut router)) in routers.into_iter().enumerate() {
        let mut first = router.call(request("GET /", &[], ()));
        assert!((&mut first).now_or_never().is_none());
        seen.store(0, SeqCst);
        assert!((0..3).all(|_| router.call(request("GET /", &[], ())).now_or_never().is_none()));
        assert_eq!(seen.load(SeqCst), expected, "form {form}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_timeout_ends_a_handler_that_is_always_ready() {
    let drains = async || {
        let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
        (0..100_000).for_each(|it| sender.send(it).unwrap());
        drop(sender);
        while receiver.recv().await.is_some() {}
    };
    let router =
        build(Group::new().layer(defaults().timeout(Duration::from_millis(50))).get("/", drains));
    let task = tokio::spawn(router.oneshot(request("GET /", &[], ())));
    // The paused clock stands still while any task is busy.
    for _ in 0..10 {
        tokio::time::advance(Duration::from_millis(10)).await;
    }
    assert_eq!(task.await.unwrap().unwrap().status(), 504);
}
