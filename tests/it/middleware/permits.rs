//! Random stacks, threads and cancellations leave every permit free.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use fastrand::Rng;
use futures_util::FutureExt;
use http::StatusCode;
use tokio::sync::Semaphore;
use tower::layer::layer_fn;
use tower::limit::ConcurrencyLimit;
use tower::load_shed::LoadShedLayer;
use tower::steer::Steer;
use tower::util::{BoxCloneSyncService, Either};
use tower::{Layer, Service, service_fn};
use tower_http::validate_request::ValidateRequestHeaderLayer;
use tower_trie::middleware::{Next, after_send, defaults, from_fn};
use tower_trie::{Group, Inner, IntoResponse, Request, Response, ResponseFuture, Route, Router};

use crate::support::recorder::Recorder;
use crate::support::*;

#[derive(Default)]
struct Stacks {
    limits: Vec<Arc<Semaphore>>,
}

fn pass<S: tower_trie::HttpService>(inner: S) -> Inner {
    Inner::new(from_fn(|req, next: Next| next.run(req)).layer(inner))
}

fn leaf() -> BoxCloneSyncService<Request, Response, Infallible> {
    BoxCloneSyncService::new(service_fn(async |_| {
        let mut polls = 0..1;
        std::future::poll_fn(|_| polls.next().map_or(().into(), |_| std::task::Poll::Pending))
            .await;
        Ok(().into_response())
    }))
}

fn by_query<S>(req: &Request, _: &[S]) -> usize {
    usize::from(req.uri().query().unwrap().contains('b'))
}

impl Stacks {
    fn limit<S>(&mut self) -> impl Fn(S) -> ConcurrencyLimit<S> + Clone + use<S> {
        let limit = Arc::new(Semaphore::new(1));
        self.limits.push(limit.clone());
        move |inner| ConcurrencyLimit::with_semaphore(inner, limit.clone())
    }

    fn add_layer(&mut self, rng: &mut Rng, group: Group) -> Group {
        let guard = ValidateRequestHeaderLayer::custom(|req: &mut Request| {
            match req.uri().query().unwrap().contains('g') {
                true => Err(StatusCode::FORBIDDEN.into_response()),
                false => Ok(()),
            }
        });
        let through = from_fn(|req, next: Next| next.run(req));
        let (a, b) = (self.limit::<Inner>(), self.limit::<Inner>());
        let side = self.limit()(leaf());
        let unboxed = self.limit()(service_fn(async |_| Ok::<_, Infallible>(().into_response())));
        match rng.usize(..13) {
            0 => group.layer(layer_fn(a)),
            1 => group.layer(through),
            2 => group.layer(guard),
            3 => group.layer((guard, layer_fn(a))),
            4 => group.layer((layer_fn(self.limit()), through, layer_fn(b))),
            5 => group.layer(LoadShedLayer::new()),
            6 => group.layer(after_send(drop)),
            7 => group.layer(defaults()),
            8 => group.layer_each(move |_| layer_fn(a.clone())),
            9 => group.layer(layer_fn(move |inner: Inner| {
                Steer::new([a(pass(inner.clone())), b(inner)], by_query)
            })),
            10 => group.layer(layer_fn(move |inner: Inner| {
                Steer::new([Either::Left(inner), Either::Right(side.clone())], by_query)
            })),
            11 => group.layer(layer_fn(move |inner: Inner| {
                Both(Either::Left(inner), Either::Right(unboxed.clone()))
            })),
            _ => group.layer(layer_fn(move |inner: Inner| Both(a(inner.clone()), b(inner)))),
        }
    }

    fn group(&mut self, rng: &mut Rng, depth: usize) -> Group {
        let through = from_fn(|req, next: Next| next.run(req));
        let branches = [(); 2].map(|()| through.layer(self.limit()(leaf())));
        let mut group = Group::new()
            .mount("/steer", Steer::new(branches, by_query))
            .route(Route::any_service("/limit", self.limit()(leaf())));
        if depth > 0 {
            let inner = self.group(rng, depth - 1);
            group = if rng.bool() {
                group.nest("/in", inner)
            } else {
                group.mount("/in", build(inner))
            };
        }
        (0..rng.usize(..4)).fold(group, |group, _| self.add_layer(rng, group))
    }
}

/// Branches as `Steer` does, under a name of its own.
#[derive(Clone)]
struct Both<S>(S, S);

impl<S: Service<Request>> Service<Request> for Both<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = S::Future;

    fn poll_ready(
        &mut self,
        cx: &mut std::task::Context<'_>,
    ) -> std::task::Poll<Result<(), S::Error>> {
        std::task::ready!(self.0.poll_ready(cx))?;
        self.1.poll_ready(cx)
    }

    fn call(&mut self, req: Request) -> S::Future {
        if by_query::<()>(&req, &[]) == 0 { self.0.call(req) } else { self.1.call(req) }
    }
}

fn act(rng: &mut Rng, router: &Router, open: &mut Vec<ResponseFuture>) {
    match (rng.usize(..5), open.len()) {
        (0, _) | (_, 0) => {
            let end = rng.choice(["steer", "limit", "missing"]).unwrap();
            let query = rng.choice(["a", "b", "ag", "bg"]).unwrap();
            let line = format!("GET {}/{end}?{query}", "/in".repeat(rng.usize(..3)));
            open.push(router.clone().call(request(&line, &[], ())));
        }
        (1, len) => drop(open.swap_remove(rng.usize(..len))),
        (_, len) => {
            let at = rng.usize(..len);
            if (&mut open[at]).now_or_never().is_some() {
                drop(open.swap_remove(at));
            }
        }
    }
}

#[test]
fn every_concurrency_permit_is_released_in_random_stacks() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let seeds = std::env::var("PROPERTY_SEEDS").map_or(300, |it| it.parse().unwrap());
    for seed in 0..seeds {
        let (mut rng, mut stacks, mut open) = (Rng::with_seed(seed), Stacks::default(), Vec::new());
        let router = build(stacks.group(&mut rng, 2));
        // Each thread goes on with the requests of those before it, and stays alive beside them.
        fn relay(left: usize, turn: &mut (dyn FnMut() + Send)) {
            turn();
            if left > 0 {
                std::thread::scope(|scope| drop(scope.spawn(|| relay(left - 1, turn))));
            }
            turn();
        }
        relay(2, &mut || {
            let _timers = runtime.enter();
            (0..25).for_each(|_| act(&mut rng, &router, &mut open));
        });
        drop(open);
        assert!(stacks.limits.iter().all(|it| it.available_permits() == 1), "seed {seed}");
    }
}

#[tokio::test]
async fn after_send_and_metrics_see_a_request_cancelled_while_waiting_and_load_shed_still_works() {
    for sheds in [false, true] {
        let seen = Arc::new(AtomicUsize::new(0));
        let count = seen.clone();
        let watcher = after_send(move |_| {
            count.fetch_add(1, SeqCst);
        });
        let recorder = Recorder::default();
        let _installed = metrics::set_default_local_recorder(&recorder);
        let group = if sheds { Group::new().layer(LoadShedLayer::new()) } else { Group::new() };
        let group = group.layer(tower_trie::middleware::metrics()).layer(watcher);
        let group = group.layer(tower::limit::ConcurrencyLimitLayer::new(1));
        let mut router = build(group.get("/", std::future::pending::<()>));

        let mut first = router.call(request("GET /", &[], ()));
        assert!((&mut first).now_or_never().is_none());
        for _ in 0..3 {
            let answer = router.call(request("GET /", &[], ())).now_or_never();
            assert_eq!(answer.map(|it| it.unwrap().status().as_u16()), sheds.then_some(503));
        }
        let cancelled = r#"http_requests_total{method="GET",route="/",status="cancelled"} 3"#;
        assert_eq!(recorder.render().contains(cancelled), !sheds);
        assert_eq!(seen.load(SeqCst), if sheds { 0 } else { 3 });
    }
}
