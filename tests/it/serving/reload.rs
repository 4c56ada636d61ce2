//! Swapping the router while it serves.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};

use futures_util::FutureExt;
use tower::ServiceExt;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{Group, Reloadable, Router};

use crate::support::net::{BOTH, Client, start};
use crate::support::*;

fn version(number: usize) -> Router {
    build(
        Group::new()
            .layer(from_fn(|req, next: Next| next.run(req)))
            .get("/", async move || number.to_string()),
    )
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_thousand_swaps_lose_no_request_on_kept_alive_connections() {
    let live = Reloadable::new(version(0));
    let (address, answered) = (start(live.clone()).await, Arc::new(AtomicUsize::new(0)));
    let clients = [BOTH, BOTH].concat().into_iter().map(|http| {
        let answered = answered.clone();
        tokio::spawn(async move {
            let (mut client, mut last) = (Client::connect(address, http).await, 0);
            for _ in 0..1_000_000 {
                let seen: usize = client.call("GET /").await.text.parse().unwrap();
                assert!(seen >= last);
                answered.fetch_add(1, SeqCst);
                last = seen;
                if last == 1000 {
                    break;
                }
            }
            last
        })
    });
    let clients: Vec<_> = clients.collect();
    for number in 1..=1000 {
        // Each table serves some requests before it goes.
        let before = answered.load(SeqCst);
        while answered.load(SeqCst) < before + 2 && !clients.iter().any(|it| it.is_finished()) {
            tokio::task::yield_now().await;
        }
        live.replace(version(number));
    }
    for client in clients {
        assert_eq!(client.await.unwrap(), 1000);
    }
}

#[tokio::test]
async fn the_old_table_finishes_its_requests_and_is_then_freed_on_every_thread() {
    let token = Arc::new(());
    let (in_layer, in_handler) = (token.clone(), token.clone());
    let pause = from_fn(async move |req, next: Next| {
        let _held = in_layer;
        futures_util::pending!();
        next.run(req).await
    });
    let handler = async move || format!("old {}", Arc::strong_count(&in_handler) > 1);
    let live =
        Reloadable::new(build(Group::new().data(token.clone()).layer(pause).get("/", handler)));
    let begin = || {
        let mut future = Box::pin(live.clone().oneshot(request("GET /", &[], ())));
        assert!((&mut future).now_or_never().is_none());
        future
    };

    let barrier = Barrier::new(2);
    let (response, left) = std::thread::scope(|scope| {
        // This thread makes its copies, and is still alive when they must be gone.
        scope.spawn(|| {
            drop(begin().now_or_never());
            barrier.wait();
            barrier.wait();
        });
        barrier.wait();
        let in_flight = begin();
        live.replace(version(1));
        let outcome = (in_flight.now_or_never(), Arc::strong_count(&token));
        barrier.wait();
        outcome
    });
    assert_eq!((&*Reply::read(response.unwrap().unwrap()).await.text, left), ("old true", 1));
    assert_eq!(call(&live, "GET /").await.text, "1");
}
