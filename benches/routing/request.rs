//! A whole request through `oneshot` beside axum, on one thread and on two, and the time to build.

use std::convert::Infallible;
use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{BatchSize, Criterion, SamplingMode, Throughput};
use http::{Method, Request, Response, Uri};
use tokio::runtime::{Builder, Runtime};
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_http::request_id::MakeRequestUuid;
use tower_trie::{Body, Router};

use crate::ORDER_LEN;
use crate::common::stacks::{Counter, STACKS, five, routers};
use crate::common::{
    Row, accepted_by_axum, axum_routes, our_group, scaled, shuffled, status_of, table,
};

type Order = [(Method, Uri)];

pub fn bench(criterion: &mut Criterion) {
    let rows = accepted_by_axum(table());
    let bare = service_fn(async |request| {
        drop(black_box(request));
        Ok(Response::new(Body::empty()))
    });
    compare(criterion, "no-layers", &rows, routers::<Counter>("no-layers", &rows), bare);
    for stack in STACKS {
        compare(
            criterion,
            stack,
            &rows,
            routers::<Counter>(stack, &rows),
            five::<Counter>().layer(bare),
        );
    }
    for stack in STACKS {
        let (routers, bare) =
            (routers::<MakeRequestUuid>(stack, &rows), five::<MakeRequestUuid>().layer(bare));
        compare(criterion, &format!("{stack}-uuid"), &rows, routers, bare);
    }
    threads(criterion, &rows);
    builds(criterion, &rows);
}

/// `bare` is the same request and layers with no router: a time that no router can beat.
fn compare(
    criterion: &mut Criterion,
    name: &str,
    rows: &[Row],
    (mut ours, mut theirs): (Router, axum::Router),
    mut bare: impl Service<Request<Body>, Error = Infallible>,
) {
    let (runtime, order) = (runtime(), order_of(&shuffled(rows, ORDER_LEN)));
    runtime.block_on(check::<Body, _, _>(&mut ours, rows, name));
    runtime.block_on(check::<axum::body::Body, _, _>(&mut theirs, rows, name));

    let mut group = criterion.benchmark_group(format!("request-{name}"));
    group
        .throughput(Throughput::Elements(ORDER_LEN as u64))
        .sampling_mode(SamplingMode::Flat)
        .sample_size(10);
    group.bench_function("no-router", |it| {
        it.iter(|| runtime.block_on(send_all(&mut bare, &order)))
    });
    group.bench_function("tower-trie", |it| {
        it.iter(|| runtime.block_on(send_all::<Body, _>(&mut ours, &order)))
    });
    group.bench_function("axum", |it| {
        it.iter(|| runtime.block_on(send_all::<axum::body::Body, _>(&mut theirs, &order)))
    });
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_time().build().expect("a runtime")
}

fn order_of(rows: &[Row]) -> Vec<(Method, Uri)> {
    let parse = |row: &Row| row.path.parse::<Uri>().expect("a valid path");
    // The first clone of a parsed URI allocates.
    rows.iter().map(|row| (row.method.clone(), parse(row).clone())).collect()
}

fn request<B: Default>((method, uri): &(Method, Uri)) -> Request<B> {
    let mut request = Request::default();
    (*request.method_mut(), *request.uri_mut()) = (method.clone(), uri.clone());
    request
}

async fn check<B: Default, S, R>(service: &mut S, rows: &[Row], stack: &str)
where
    S: Service<Request<B>, Response = Response<R>, Error = Infallible>,
{
    for (index, target) in order_of(rows).iter().enumerate() {
        let Ok(response) = (&mut *service).oneshot(request(target)).await;
        assert_eq!(response.status(), status_of(index), "{target:?}");
        assert_eq!(response.headers().contains_key("x-set"), stack != "no-layers");
    }
}

async fn send_all<B: Default, S: Service<Request<B>, Error = Infallible>>(
    service: &mut S,
    order: &Order,
) {
    for target in order {
        black_box(&(&mut *service).oneshot(request(target)).await);
    }
}

/// Each thread has its own clone of the one router, as a connection has.
fn threads(criterion: &mut Criterion, rows: &[Row]) {
    fn time<B: Default, S>(service: &S, rows: &[Row], threads: u64, rounds: u64) -> Duration
    where
        S: Service<Request<B>, Error = Infallible> + Clone + Sync,
    {
        let barrier = std::sync::Barrier::new(threads as usize);
        let work = || {
            let (mut service, runtime, order) = (service.clone(), runtime(), order_of(rows));
            runtime.block_on(send_all(&mut service, &order));
            barrier.wait();
            let start = Instant::now();
            (0..rounds).for_each(|_| runtime.block_on(send_all(&mut service, &order)));
            start.elapsed()
        };
        std::thread::scope(|scope| {
            let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
            workers.into_iter().map(|it| it.join().expect("no panic")).max().unwrap_or_default()
        })
    }

    let ((ours, theirs), order) =
        (routers::<Counter>("no-layers", rows), shuffled(rows, ORDER_LEN));
    for threads in [1, 2] {
        let mut group = criterion.benchmark_group(format!("threads-{threads}"));
        group
            .throughput(Throughput::Elements(threads * ORDER_LEN as u64))
            .sampling_mode(SamplingMode::Flat);
        group.bench_function("tower-trie", |it| {
            it.iter_custom(|rounds| time::<Body, _>(&ours, &order, threads, rounds))
        });
        group.bench_function("axum", |it| {
            it.iter_custom(|rounds| time::<axum::body::Body, _>(&theirs, &order, threads, rounds))
        });
    }
}

fn builds(criterion: &mut Criterion, rows: &[Row]) {
    for count in [1_000, 10_000, 100_000] {
        let rows = scaled(rows, count);
        let mut group = criterion.benchmark_group(format!("build-{count}"));
        group
            .throughput(Throughput::Elements(count as u64))
            .sampling_mode(SamplingMode::Flat)
            .sample_size(10);
        let ours = |()| Router::new(our_group(&rows)).expect("a sound table");
        let theirs = |()| -> axum::Router { axum_routes(&rows).with_state(()) };
        group.bench_function("tower-trie", |it| {
            it.iter_batched(|| (), ours, BatchSize::PerIteration)
        });
        group.bench_function("axum", |it| it.iter_batched(|| (), theirs, BatchSize::PerIteration));
    }
}
