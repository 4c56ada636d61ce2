//! Allocations for each request and memory for each route, beside axum. Nothing here is timed.

#[path = "../tests/it/support/alloc.rs"]
#[allow(dead_code)]
mod alloc;
mod common;

use std::convert::Infallible;

use futures_util::FutureExt;
use http::{Request, Response};
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_trie::{Body, Router};

use alloc::{allocations, kept_bytes};
use common::stacks::{Counter, STACKS, five, routers};
use common::{Row, accepted_by_axum, axum_routes, our_group, scaled, table};

/// Sends a request to each route, and returns the mean number of allocations.
fn send_each<B: Default>(
    service: &mut impl Service<Request<B>, Error = Infallible>,
    rows: &[Row],
) -> f64 {
    let count = |row: &Row| {
        let request = Request::builder()
            .method(&row.method)
            .uri(&row.path)
            .body(B::default())
            .expect("a request");
        // The first clone of a parsed URI allocates.
        drop(request.uri().clone());
        allocations(|| (&mut *service).oneshot(request).now_or_never().expect("no waiting")).0
    };
    rows.iter().map(count).sum::<usize>() as f64 / rows.len() as f64
}

fn when_warm<B: Default>(
    mut service: impl Service<Request<B>, Error = Infallible>,
    rows: &[Row],
) -> f64 {
    send_each(&mut service, rows);
    send_each(&mut service, rows)
}

fn main() {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().build().expect("a runtime");
    let _inside = runtime.enter();
    let rows = accepted_by_axum(table());

    println!("| Allocations for a request | No router | tower-trie | axum |\n|---|---|---|---|");
    let bare = service_fn(async |_| Ok(Response::new(Body::empty())));
    for stack in ["no-layers"].into_iter().chain(STACKS) {
        let (ours, theirs) = routers::<Counter>(stack, &rows);
        let own = match stack {
            "no-layers" => when_warm::<Body>(bare, &rows),
            _ => when_warm::<Body>(five::<Counter>().layer(bare), &rows),
        };
        let (ours, theirs) =
            (when_warm::<Body>(ours, &rows), when_warm::<axum::body::Body>(theirs, &rows));
        println!("| `{stack}` | {own:.0} | {ours:.0} | {theirs:.0} |");
    }

    println!("\n| Routes | Bytes a route | For each further thread | axum |\n|---|---|---|---|");
    for count in [1_000, 10_000, 100_000] {
        let rows = scaled(&rows, count);
        let (ours, mut router) =
            kept_bytes(|| Router::new(our_group(&rows)).expect("a sound table"));
        let theirs = kept_bytes(|| -> axum::Router { axum_routes(&rows).with_state(()) }).0;
        let on_new_thread = || kept_bytes(|| send_each::<Body>(&mut router, &rows)).0;
        let thread =
            std::thread::scope(|scope| scope.spawn(on_new_thread).join().expect("no panic"));
        let [ours, thread, theirs] = [ours, thread, theirs].map(|bytes| bytes / count as isize);
        println!("| {count} | {ours} | {thread} | {theirs} |");
    }
}
