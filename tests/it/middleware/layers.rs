//! Order, interception, sharing and errors.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::future::join_all;
use http::StatusCode;
use tower::layer::layer_fn;
use tower::limit::ConcurrencyLimitLayer;
use tower::timeout::TimeoutLayer;
use tower::util::{MapRequestLayer, option_layer};
use tower::{BoxError, ServiceBuilder, ServiceExt, service_fn};
use tower_http::catch_panic::CatchPanicLayer;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{
    Body, Group, HttpService, Inner, IntoResponse, Rejection, Request, RequestExt, Route, Router,
};

use crate::support::logs::Logs;
use crate::support::*;

fn failing() -> impl HttpService {
    service_fn(async |_| Err::<(), BoxError>("the database is down".into()))
}

#[tokio::test]
async fn from_fn_layers_run_in_order_before_next_and_in_reverse_after_it() {
    let trail = Trail::default();
    let around = |id: &'static str| {
        let trail = trail.clone();
        from_fn(async move |req, next: Next| {
            trail.push(format!("{id}>"));
            let response = next.run(req).await;
            trail.push(format!("<{id}"));
            response
        })
    };
    let route = Route::get("/x", echo).layer(around("r1")).layer(around("r2"));
    let inner = Group::new().route(route).layer(around("inner"));
    let root = Group::new().layer(around("outer")).nest("/g", inner);
    let router = Router::builder()
        .before_routing(around("b1"))
        .before_routing(around("b2"))
        .build(root)
        .unwrap();
    assert_eq!(
        trail.of(&router, "GET /g/x").await.join(" "),
        "b1> b2> outer> inner> r1> r2> <r2 <r1 <inner <outer <b2 <b1"
    );
}

#[tokio::test]
async fn an_intercepted_request_reaches_nothing_further_in() {
    let trail = Trail::default();
    let seen = trail.clone();
    let route = Route::get("/", async move || seen.push("handler")).layer(trail.layer("route"));
    let refuse = from_fn(async |_, _| StatusCode::UNAUTHORIZED);
    let router = build(
        Group::new()
            .layer(trail.layer("outer"))
            .layer(refuse)
            .layer(trail.layer("inner"))
            .route(route),
    );
    assert_eq!(call(&router, "GET /").await.status, 401);
    assert_eq!(trail.take(), ["outer"]);
}

#[tokio::test]
async fn redirects_and_preflights_pass_a_routes_own_layers_and_never_its_handler() {
    let trail = Trail::default();
    let (seen, each) = (trail.clone(), trail.clone());
    let route = Route::post("/x", async move || seen.push("handler")).layer(trail.layer("route"));
    let router = build(Group::new().layer_each(move |_| each.layer("each")).route(route));
    assert_eq!(trail.of(&router, "POST /x/").await, ["each", "route"]);
    send(&router, request("OPTIONS /x", &[("access-control-request-method", "POST")], ())).await;
    assert_eq!(trail.take(), ["each", "route"]);
    for miss in ["OPTIONS /x", "GET /x", "GET /y"] {
        assert_eq!(trail.of(&router, miss).await, [""; 0]);
    }
}

#[tokio::test]
async fn layer_each_keeps_its_place_in_the_order() {
    let trail = Trail::default();
    let each = trail.clone();
    let group = Group::new()
        .layer(trail.layer("a"))
        .layer_each(move |route| each.layer(route.pattern()))
        .layer(trail.layer("b"))
        .nest("/g", Group::new().layer(trail.layer("c")).get("/x", echo));
    let router = build(group);
    assert_eq!(trail.of(&router, "GET /g/x").await, ["a", "/g/x", "b", "c"]);
    assert_eq!(trail.of(&router, "GET /g/y").await, ["a", "b", "c"]);
}

fn forty_routes(gauge: &Gauge) -> Group {
    (0..40).fold(Group::new(), |group, n| {
        group.nest(format!("/{n}"), Group::new().get("", gauge.handler()))
    })
}

#[tokio::test(start_paused = true)]
async fn a_group_is_layered_once_so_forty_routes_share_a_limit_of_four() {
    let (gauge, layered) = (Gauge::default(), Arc::new(AtomicUsize::new(0)));
    let count = layered.clone();
    let counting = layer_fn(move |inner: Inner| {
        count.fetch_add(1, SeqCst);
        inner
    });
    let router = build(forty_routes(&gauge).layer(counting).layer(ConcurrencyLimitLayer::new(4)));
    let replies = join_all((0..40).map(async |n| call(&router, &format!("GET /{n}")).await)).await;
    assert!(replies.iter().all(|reply| reply.status == 200));
    assert_eq!((gauge.peak(), layered.load(SeqCst)), (4, 1));
}

#[tokio::test(start_paused = true)]
async fn axum_gives_each_route_its_own_limit_as_the_docs_say() {
    let gauge = Gauge::default();
    let router = (0..40).fold(axum::Router::new(), |router, n| {
        let gauge = gauge.clone();
        router.route(&format!("/{n}"), axum::routing::get(move || gauge.visit()))
    });
    let router: axum::Router = router.layer(ConcurrencyLimitLayer::new(4)).with_state(());
    join_all((0..40).map(async |n| call(&router, &format!("GET /{n}")).await)).await;
    assert_eq!(gauge.peak(), 40);
}

#[tokio::test(start_paused = true)]
async fn layer_each_gives_each_route_its_own_limit() {
    let gauge = Gauge::default();
    let router = build(forty_routes(&gauge).layer_each(|_| ConcurrencyLimitLayer::new(1)));
    join_all((0..40).map(async |n| call(&router, &format!("GET /{}", n % 5)).await)).await;
    assert_eq!(gauge.peak(), 5);
}

#[tokio::test(start_paused = true)]
async fn an_error_becomes_a_response_where_it_happens() {
    let (trail, logs) = (Trail::default(), Logs::capture());
    let seen = trail.clone();
    let watch = from_fn(async move |req, next: Next| {
        let response = next.run(req).await;
        seen.push(response.status().as_u16());
        response
    });
    let too_long = service_fn(async |_| {
        let body = http_body_util::Limited::new(Body::from("long"), 1);
        http_body_util::BodyExt::collect(body).await.map(drop)
    });
    let group = Group::new().layer(watch).layer(TimeoutLayer::new(Duration::from_millis(10)));
    let router = build(
        group
            .get("/slow", Gauge::default().handler())
            .mount("/big", too_long)
            .mount("/broken", failing()),
    );
    for (path, status) in [("slow", 504), ("big", 413), ("broken", 500)] {
        let reply = call(&router, &format!("GET /{path}")).await;
        assert_eq!((reply.status.as_u16(), trail.take()), (status, vec![status.to_string()]));
        assert_eq!(reply.text.is_empty(), status >= 500);
    }
    assert!(logs.take().contains("the database is down"));
}

#[tokio::test(start_paused = true)]
async fn the_nearest_on_error_makes_the_response() {
    let labelled =
        |label: &'static str| move |error: BoxError| (Rejection::from(error).status(), label);
    let slow = Gauge::default().handler();
    let api = Group::new()
        .on_error(labelled("api"))
        .mount("/broken", failing())
        .get("/slow", slow.clone());
    // The timeout fails inside `from_fn`, in one layer.
    let timeout =
        (from_fn(|req, next: Next| next.run(req)), TimeoutLayer::new(Duration::from_millis(10)));
    let root =
        Group::new().on_error(labelled("root")).layer(timeout).nest("/api", api).get("/slow", slow);
    let refuse =
        tower::filter::FilterLayer::new(
            |req: Request| if req.uri() == "/early" { Err("no") } else { Ok(req) },
        );
    let router = Router::builder().before_routing(refuse).build(root).unwrap();
    assert_eq!(call(&router, "GET /api/broken").await.pair(), (500, "api"));
    assert_eq!(call(&router, "GET /api/slow").await.pair(), (504, "api"));
    assert_eq!(call(&router, "GET /slow").await.pair(), (504, "root"));
    assert_eq!(call(&router, "GET /early").await.pair(), (500, "root"));
}

#[tokio::test]
async fn a_rewritten_uri_changes_neither_the_match_nor_the_parameters() {
    let rewrite = MapRequestLayer::new(|mut req: Request| {
        *req.uri_mut() = "/other/9?added".parse().unwrap();
        req
    });
    let mounted = service_fn(async |req: Request| Ok::<_, BoxError>(req.uri().to_string()));
    let router = build(
        Group::new()
            .layer(rewrite)
            .get("/u/{id}", echo)
            .get("/other/{id}", echo)
            .mount("/m", mounted),
    );
    assert_eq!(call(&router, "GET /u/7").await.text, "/u/{id} id=7");
    assert_eq!(call(&router, "GET /m/file").await.text, "/file?added");
}

#[tokio::test]
async fn dropping_the_extensions_is_a_logged_500() {
    let logs = Logs::capture();
    let forget = || MapRequestLayer::new(|req: Request| Request::new(req.into_body()));
    for group in [
        Group::new().layer(forget()).get("/", echo),
        Group::new().route(Route::get("/", echo).layer(forget())),
    ] {
        assert_eq!(call(&build(group), "GET /").await.pair(), (500, ""));
        assert!(logs.take().contains("dropped the request's extensions"));
    }
}

#[tokio::test]
async fn a_router_may_call_itself_and_its_data_does_not_follow() {
    let slot = Arc::new(OnceLock::<Router>::new());
    let this = slot.clone();
    // It calls the router from inside `call`, while this thread's copies are in use.
    let countdown = service_fn(move |mut req: Request| {
        let left: u32 = req.param("n").unwrap();
        *req.uri_mut() =
            if left == 0 { "/end".into() } else { format!("/n/{}", left - 1) }.parse().unwrap();
        tower::Service::call(&mut this.get().unwrap().clone(), req)
    });
    let end = async |req: Request| {
        format!("{} {} {:?}", req.original_uri(), req.data::<u8>().is_ok(), req.params())
    };
    let route = Route::service(http::Method::GET, "/n/{n}", countdown).data(1_u8);
    let router = build(
        Group::new().layer(TimeoutLayer::new(Duration::from_secs(9))).route(route).get("/end", end),
    );
    slot.set(router.clone()).unwrap();
    assert_eq!(call(&router, "GET /n/5").await.text, "/n/5 false {}");
}

#[tokio::test]
async fn a_panic_frees_its_permit_and_later_requests_are_served() {
    let eager = || -> std::future::Ready<()> { panic!("in call") };
    let lazy = async || -> () { panic!("in the future") };
    let router = build(
        Group::new()
            .layer(ConcurrencyLimitLayer::new(1))
            .get("/eager", eager)
            .get("/lazy", lazy)
            .get("/", echo),
    );
    for line in ["GET /eager", "GET /lazy"].repeat(2) {
        let panicked = tokio::spawn(router.clone().oneshot(request(line, &[], ()))).await;
        assert!(panicked.unwrap_err().is_panic());
        assert_eq!(call(&router, "GET /").await.status, 200);
    }
}

#[tokio::test]
async fn each_request_gets_a_new_clone_of_a_layers_service_also_after_a_panic() {
    let counting = layer_fn(|inner: Inner| {
        let mut calls = 0;
        let count = move |mut req: Request| {
            calls += 1;
            assert!(req.uri().query().is_none());
            req.headers_mut().insert("calls", calls.into());
            req
        };
        inner.map_request(count)
    });
    let calls = async |req: Request| req.headers()["calls"].to_str().unwrap().to_owned();
    let router = build(Group::new().layer(CatchPanicLayer::new()).layer(counting).get("/", calls));
    for _ in 0..2 {
        for _ in 0..4 {
            assert_eq!(call(&router, "GET /").await.text, "1");
        }
        assert_eq!(call(&router, "GET /?panic").await.status, 500);
    }
}

#[tokio::test]
async fn without_layer_removes_a_named_layer_from_a_route_or_group() {
    let trail = Trail::default();
    let public =
        Group::new().without_layer("auth").layer_named("auth", trail.layer("own")).get("/x", echo);
    let group = Group::new()
        .layer(trail.layer("first"))
        .layer_named("auth", trail.layer("auth"))
        .layer_named("last", trail.layer("last"))
        .get("/private", echo)
        .route(Route::get("/health", echo).without_layer("auth"))
        .route(Route::get("/bare", echo).without_layer("auth").without_layer("last"))
        .nest("/public", public);
    let router = build(group);
    assert_eq!(trail.of(&router, "GET /private").await, ["first", "auth", "last"]);
    assert_eq!(trail.of(&router, "GET /health").await, ["first", "last"]);
    assert_eq!(trail.of(&router, "GET /bare").await, ["first"]);
    assert_eq!(trail.of(&router, "GET /public/x").await, ["first", "last", "own"]);
    assert_eq!(trail.of(&router, "GET /public/missing").await, ["first", "last", "own"]);
    assert_eq!(trail.of(&router, "GET /missing").await, ["first", "auth", "last"]);
}

#[tokio::test(start_paused = true)]
async fn a_route_that_opts_out_of_a_full_limit_does_not_wait_and_the_rest_still_share_it() {
    let gauge = Gauge::default();
    let health = Route::get("/health", echo).without_layer("limit");
    let router = build(
        forty_routes(&gauge).layer_named("limit", ConcurrencyLimitLayer::new(2)).route(health),
    );
    let busy = join_all((0..6).map(async |n| call(&router, &format!("GET /{n}")).await));
    let timed = async {
        let start = tokio::time::Instant::now();
        call(&router, "GET /health").await;
        start.elapsed()
    };
    assert_eq!(futures_util::future::join(busy, timed).await.1, Duration::ZERO);
    assert_eq!(gauge.peak(), 2);
}

#[tokio::test]
async fn a_service_builder_and_option_layer_work_as_layers() {
    let tag = |name: &'static str| {
        from_fn(async move |req, next: Next| ([(name, "1")], next.run(req).await).into_response())
    };
    for is_on in [false, true] {
        let bundle =
            ServiceBuilder::new().layer(tag("a")).timeout(Duration::from_secs(1)).layer(tag("b"));
        let router = build(
            Group::new()
                .layer_named("web", bundle)
                .layer(option_layer(is_on.then(|| tag("c"))))
                .get("/", echo),
        );
        let reply = call(&router, "GET /").await;
        assert_eq!(["a", "b", "c"].map(|name| reply.header(name).is_some()), [true, true, is_on]);
    }
}

#[tokio::test]
async fn a_layer_that_calls_several_times_causes_one_clone_further_in_for_each_call() {
    struct Counted(Arc<AtomicUsize>);

    impl Clone for Counted {
        fn clone(&self) -> Self {
            self.0.fetch_add(1, SeqCst);
            Self(self.0.clone())
        }
    }

    let clones = Arc::new(AtomicUsize::new(0));
    let counted = Counted(clones.clone());
    let counting = MapRequestLayer::new(move |req: Request| (&counted, req).1);
    let thrice = layer_fn(|inner: Inner| {
        service_fn(move |req: Request| {
            let (mut inner, (head, _)) = (inner.clone(), req.into_parts());
            async move {
                for _ in 0..3 {
                    (&mut inner).oneshot(Request::from_parts(head.clone(), Body::empty())).await?;
                }
                Ok::<_, BoxError>("done")
            }
        })
    });
    let router = build(Group::new().layer(thrice).layer(counting).get("/", echo));
    call(&router, "GET /").await;
    let at_first = clones.load(SeqCst);
    for _ in 0..10 {
        assert_eq!(call(&router, "GET /").await.text, "done");
    }
    assert_eq!(clones.load(SeqCst), at_first + 30);
}
