//! Readiness, polled by hand.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use http::StatusCode;
use tokio::sync::Semaphore;
use tower::buffer::BufferLayer;
use tower::layer::layer_fn;
use tower::limit::{ConcurrencyLimitLayer, RateLimitLayer};
use tower::load_shed::LoadShedLayer;
use tower::retry::{Policy, RetryLayer};
use tower::{BoxError, Layer, Service, ServiceExt, service_fn};
use tower_http::validate_request::ValidateRequestHeaderLayer;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{Body, Group, Handler, Inner, Request, Response, ResponseFuture, Route, Router};

use crate::support::*;

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// A request in flight.
struct Task(ResponseFuture, Arc<Flag>);

impl Task {
    fn start(router: &Router, line: &str) -> Self {
        let mut router = router.clone();
        assert!(
            Service::<Request>::poll_ready(&mut router, &mut Context::from_waker(Waker::noop()))
                .is_ready()
        );
        Self(router.call(request(line, &[], ())), Arc::default())
    }

    fn poll(&mut self) -> Poll<u16> {
        self.1.0.store(false, SeqCst);
        let waker = Waker::from(self.1.clone());
        self.0.poll_unpin(&mut Context::from_waker(&waker)).map(|it| it.unwrap().status().as_u16())
    }

    fn is_woken(&self) -> bool {
        self.1.0.load(SeqCst)
    }
}

/// A handler that answers once for each permit added.
fn gated() -> (impl Handler, Arc<Semaphore>) {
    let gate = Arc::new(Semaphore::new(0));
    let inside = gate.clone();
    (async move |_| inside.acquire().await.unwrap().forget(), gate)
}

fn on_another_thread(router: &Router, line: &str) -> Poll<u16> {
    std::thread::scope(|scope| scope.spawn(|| Task::start(router, line).poll()).join().unwrap())
}

#[test]
fn a_route_at_its_concurrency_limit_waits_without_blocking_other_routes() {
    let (handler, gate) = gated();
    let router = build(
        Group::new()
            .route(Route::get("/full", handler).layer(ConcurrencyLimitLayer::new(1)))
            .get("/free", echo),
    );
    let [mut first, mut second] = [(); 2].map(|()| Task::start(&router, "GET /full"));
    assert_eq!((first.poll(), second.poll()), (Poll::Pending, Poll::Pending));
    assert_eq!(Task::start(&router, "GET /free").poll(), Poll::Ready(200));

    gate.add_permits(2);
    assert!(!second.is_woken());
    assert_eq!(first.poll(), Poll::Ready(200));
    drop(first);
    assert!(second.is_woken());
    assert_eq!(second.poll(), Poll::Ready(200));
}

#[test]
fn a_request_cancelled_while_waiting_gives_up_its_place() {
    let (handler, gate) = gated();
    let router = build(
        Group::new().layer(LayerOfNothing).layer(ConcurrencyLimitLayer::new(1)).get("/", handler),
    );
    let mut tasks = [(); 3].map(|()| Task::start(&router, "GET /"));
    assert!(tasks.iter_mut().all(|task| task.poll().is_pending()));
    let [first, second, mut third] = tasks;
    drop((first, second));
    gate.add_permits(1);
    assert!(third.is_woken());
    assert_eq!(third.poll(), Poll::Ready(200));
}

struct LayerOfNothing;

impl Layer<Inner> for LayerOfNothing {
    type Service = Inner;

    fn layer(&self, inner: Inner) -> Inner {
        inner
    }
}

#[test]
fn load_shed_sees_a_limit_and_a_shed_request_keeps_no_permit() {
    let (shed, limit) = (LoadShedLayer::new, || ConcurrencyLimitLayer::new(1));
    let pass = || from_fn(|req, next: Next| next.run(req));
    for form in 0..6 {
        let (handler, gate) = gated();
        let service = service_fn({
            let handler = handler.clone();
            move |req| Handler::call(handler.clone(), req).map(|_| Ok::<_, BoxError>(()))
        });
        let router = build(match form {
            0 => Group::new().get("/", handler).layer(shed()).layer(limit()),
            1 => Group::new().get("/", handler).layer((shed(), limit())),
            2 => Group::new()
                .get("/", handler)
                .layer(shed())
                .layer(pass())
                .layer_named("limit", limit()),
            3 => Group::new()
                .get("/", handler)
                .layer_each(move |_| shed())
                .layer_each(move |_| limit()),
            4 => Group::new().mount("/", (shed(), limit()).layer(service)),
            _ => Group::new().route(
                Route::service(http::Method::GET, "/", limit().layer(service)).layer(shed()),
            ),
        });
        let mut first = Task::start(&router, "GET /");
        assert_eq!(first.poll(), Poll::Pending);
        assert_eq!(Task::start(&router, "GET /").poll(), Poll::Ready(503), "form {form}");
        drop(first);
        gate.add_permits(1);
        assert_eq!(on_another_thread(&router, "GET /"), Poll::Ready(200), "form {form}");
    }
}

#[test]
fn an_intercepted_request_leaves_no_permit_on_its_thread() {
    let limit = || ConcurrencyLimitLayer::new(1);
    let guard = || {
        ValidateRequestHeaderLayer::custom(|req: &mut Request| match req.uri().query() {
            Some(_) => Ok(()),
            None => Err(tower_trie::IntoResponse::into_response(StatusCode::UNAUTHORIZED)),
        })
    };
    let async_guard = || {
        tower_trie::middleware::before(async |req: Request| {
            req.uri().query().is_some().then_some(req).ok_or(StatusCode::UNAUTHORIZED)
        })
    };
    for group in [
        Group::new().layer(guard()).layer(limit()),
        Group::new().layer((guard(), limit())),
        Group::new().layer(async_guard()).layer(limit()),
        Group::new().layer((async_guard(), limit())),
    ] {
        let router = build(group.get("/", echo));
        assert_eq!(Task::start(&router, "GET /").poll(), Poll::Ready(401));
        assert_eq!(on_another_thread(&router, "GET /?key"), Poll::Ready(200));
    }
}

/// Insists on being called only after it reported ready, and can be made to fail.
struct Strict {
    inner: Inner,
    state: &'static str,
    fails: Arc<AtomicBool>,
    clones: Arc<AtomicUsize>,
}

impl Clone for Strict {
    fn clone(&self) -> Self {
        assert_ne!(self.state, "failed");
        self.clones.fetch_add(1, SeqCst);
        Self {
            inner: self.inner.clone(),
            state: "new",
            fails: self.fails.clone(),
            clones: self.clones.clone(),
        }
    }
}

impl Service<Request> for Strict {
    type Response = Response;
    type Error = BoxError;
    type Future = futures_util::future::BoxFuture<'static, Result<Response, BoxError>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        assert_ne!(self.state, "failed");
        if self.fails.load(SeqCst) {
            self.state = "failed";
            return Poll::Ready(Err("not ready".into()));
        }
        self.state = "ready";
        Service::<Request>::poll_ready(&mut self.inner, cx).map_err(Into::into)
    }

    fn call(&mut self, req: Request) -> Self::Future {
        assert_eq!(std::mem::replace(&mut self.state, "new"), "ready");
        self.inner.call(req).map(|it| Ok(it?)).boxed()
    }
}

#[test]
fn call_goes_to_the_clone_that_was_ready_and_a_failure_ends_only_that_clone() {
    for is_outermost in [true, false] {
        let (fails, clones) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
        let shared = (fails.clone(), clones.clone());
        let strict = layer_fn(move |inner| Strict {
            inner,
            state: "new",
            fails: shared.0.clone(),
            clones: shared.1.clone(),
        });
        let group = if is_outermost { Group::new() } else { Group::new().layer(LayerOfNothing) };
        let router = build(group.layer(strict).get("/", echo));

        assert_eq!(Task::start(&router, "GET /").poll(), Poll::Ready(200));
        let after_first = clones.load(SeqCst);
        assert!((0..100).all(|_| Task::start(&router, "GET /").poll() == Poll::Ready(200)));
        assert_eq!(clones.load(SeqCst), after_first + 100);

        fails.store(true, SeqCst);
        assert_eq!(Task::start(&router, "GET /").poll(), Poll::Ready(500));
        fails.store(false, SeqCst);
        assert_eq!(Task::start(&router, "GET /").poll(), Poll::Ready(200));
    }
}

#[tokio::test(start_paused = true)]
async fn a_rate_limit_behind_a_buffer_is_shared_by_a_group() {
    let limit = (BufferLayer::new(16), RateLimitLayer::new(2, Duration::from_secs(1)));
    let router = build(Group::new().layer(limit).get("/{n}", echo));
    let start = tokio::time::Instant::now();
    let timed = async |n| {
        assert_eq!(call(&router, &format!("GET /{n}")).await.text, format!("/{{n}} n={n}"));
        start.elapsed().as_secs()
    };
    assert_eq!(join_all((0..6).map(timed)).await, [0, 0, 1, 1, 2, 2]);
}

#[derive(Clone)]
pub struct RetryServerErrors;

impl<E> Policy<Request, Response, E> for RetryServerErrors {
    type Future = std::future::Ready<()>;

    fn retry(&mut self, _: &mut Request, result: &mut Result<Response, E>) -> Option<Self::Future> {
        result
            .as_ref()
            .is_ok_and(|it| it.status().is_server_error())
            .then(|| std::future::ready(()))
    }

    fn clone_request(&mut self, req: &Request) -> Option<Request> {
        Some(without_body(req))
    }
}

fn without_body(req: &Request) -> Request {
    let mut copy = Request::new(Body::empty());
    (*copy.uri_mut(), *copy.extensions_mut()) = (req.uri().clone(), req.extensions().clone());
    copy
}

#[tokio::test]
async fn the_match_survives_a_retry() {
    let tries = Arc::new(AtomicUsize::new(0));
    let count = tries.clone();
    let flaky = async move |req| {
        if count.fetch_add(1, SeqCst) < 2 {
            Err(StatusCode::BAD_GATEWAY)
        } else {
            Ok(echo(req).await)
        }
    };
    let group =
        Group::new().layer(RetryLayer::new(RetryServerErrors)).layer(ConcurrencyLimitLayer::new(1));
    assert_eq!(call(&build(group.get("/{id}", flaky)), "GET /7").await.text, "/{id} id=7");
    assert_eq!(tries.load(SeqCst), 3);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_limit_holds_across_threads() {
    let inside = Arc::new(AtomicUsize::new(0));
    let handler = async move || {
        assert!(inside.fetch_add(1, SeqCst) < 2);
        tokio::task::yield_now().await;
        inside.fetch_sub(1, SeqCst);
    };
    let router = build(
        Group::new().layer(LayerOfNothing).layer(ConcurrencyLimitLayer::new(2)).get("/", handler),
    );
    let tasks = (0..5000).map(|_| tokio::spawn(router.clone().oneshot(request("GET /", &[], ()))));
    assert!(join_all(tasks).await.into_iter().all(|it| it.unwrap().unwrap().status() == 200));
}

#[test]
fn a_clone_of_next_does_not_wait_for_the_originals_permit() {
    let thrice = from_fn(async |req: Request, next: Next| {
        let copy = || without_body(&req);
        let (first, second, last) = (copy(), copy(), next.clone());
        next.clone().run(first).await;
        next.run(second).await;
        last.run(req).await
    });
    let router =
        build(Group::new().layer(thrice).layer(ConcurrencyLimitLayer::new(1)).get("/", echo));
    assert_eq!(Task::start(&router, "GET /").poll(), Poll::Ready(200));
}

#[test]
fn a_service_that_remembers_which_branches_are_ready_can_be_mounted() {
    let branch =
        || ConcurrencyLimitLayer::new(1).layer(service_fn(async |_| Ok::<_, BoxError>(())));
    let steer = tower::steer::Steer::new([branch(), branch()], |req: &Request, _: &[_]| {
        req.uri().path().len() % 2
    });
    let router = build(Group::new().mount("/", steer));
    for line in ["GET /a", "GET /ab", "GET /a"] {
        assert_eq!(Task::start(&router, line).poll(), Poll::Ready(200));
    }
}
