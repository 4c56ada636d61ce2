//! What a lookup and a request allocate.

use futures_util::FutureExt;
use http::{HeaderName, HeaderValue, Method};
use tower::ServiceExt;
use tower_http::set_header::SetResponseHeaderLayer;
#[cfg(feature = "full")]
use tower_trie::middleware::defaults;
use tower_trie::middleware::{Next, from_fn, provide};
use tower_trie::typed::{Data, Extension, Provided};
use tower_trie::{Group, Request, RequestExt, Route, Router, When};

use crate::support::alloc::allocations;
use crate::support::logs::Logs;
use crate::support::*;

async fn read_all(req: Request) {
    std::hint::black_box((req.params().iter().count(), req.data::<u8>().is_ok(), req.route()));
}

/// The count for the second request, as the first makes this thread's copies.
fn per_request(router: &Router, line: &str) -> usize {
    let counts = [(); 2].map(|()| {
        let request = request(line, &[("host", "a.test")], ());
        // A parsed URI allocates on its first clone; one from hyper is shared already.
        drop(request.uri().clone());
        allocations(|| router.clone().oneshot(request).now_or_never().unwrap()).0
    });
    counts[1]
}

#[test]
fn a_provider_allocates_no_more_than_from_fn_with_an_extension() {
    let provider = provide(async |Data(id): Data<u8>| Ok::<_, std::convert::Infallible>(*id));
    let provided = Group::new().data(7_u8).layer(provider).get("/", async |_: Provided<u8>| {});
    let insert = from_fn(async |mut req: Request, next: Next| {
        let id = *req.data::<u8>().unwrap();
        req.extensions_mut().insert(id);
        next.run(req).await
    });
    let by_hand = Group::new().data(7_u8).layer(insert).get("/", async |_: Extension<u8>| {});
    assert_eq!(per_request(&build(provided), "GET /"), per_request(&build(by_hand), "GET /"));
}

#[test]
fn a_lookup_allocates_nothing() {
    let extra = [
        ("/x/{a:u64}/{b}.{c}", "/x/1/a.b"),
        ("/y/{*a}/-/{*b}/-/{*c}", "/y/1/2/-/3/4/-/.5/6"),
        ("/{a}/{b}/{c}/{d}/{e}/{f}/{g}/{h}/{i}/{j}", "/1/2/3/4/5/6/7/8/9/0"),
    ];
    let table: Vec<_> =
        github().chain(extra.map(|(pattern, path)| (Method::GET, pattern, path))).collect();
    let routes =
        table.iter().map(|(method, pattern, _)| Route::new(method.clone(), *pattern, echo));
    let router = build(routes.fold(Group::new(), Group::route));
    for (method, _, path) in &table {
        assert_eq!(
            allocations(|| router.lookup(method, path).unwrap().params().count()).0,
            0,
            "{path}"
        );
    }
    let dotted = format!("/y/{}../-/.b/-/c", "a".repeat(500));
    assert_eq!(allocations(|| router.lookup(&Method::GET, &dotted).is_some()), (0, true));
    assert_eq!(allocations(|| router.lookup(&Method::GET, "/no/such/route").is_none()), (0, true));
}

#[test]
fn a_condition_that_reads_no_header_adds_no_allocation() {
    let choosy = |it| Route::get("/choosy", read_all).when(When::query("q", format!("{it}")));
    let app = (0..9).map(choosy).fold(Group::new().get("/plain", read_all), Group::route);
    let router = build(app);
    assert_eq!(allocations(|| router.lookup(&Method::GET, "/choosy").is_none()), (0, true));
    assert_eq!(per_request(&router, "GET /plain"), 4);
    assert_eq!(per_request(&router, "GET /choosy?q=8"), 4);
}

#[test]
fn a_header_condition_allocates_only_for_vary() {
    let chosen = Route::get("/", read_all).when(When::accepts("text/csv"));
    // A map of headers takes two.
    assert_eq!(per_request(&build(Group::new().route(chosen)), "GET /"), 4 + 2);
}

#[test]
fn a_short_json_response_allocates_as_a_string_does() {
    let text = build(Group::new().get("/", async || String::from("[1,2]")));
    let json = build(Group::new().get("/", async || tower_trie::Json([1, 2])));
    assert_eq!([&text, &json].map(|it| per_request(it, "GET /")), [7, 7]);
}

#[test]
fn a_request_with_no_layers_allocates_four_times_at_any_depth() {
    for depth in [0, 1, 3, 30] {
        let leaf = Group::new().data(1_u8).route(Route::get("/u/{id}/{*rest}", read_all).name("u"));
        let group = (0..depth).fold(leaf, |inner, _| Group::new().data(2_u8).nest("/g", inner));
        let line = format!("GET {}/u/7/a/b?q=1", "/g".repeat(depth));
        assert_eq!(per_request(&build(group.clone()), &line), 4);
        assert_eq!(per_request(&build(group.clone()), "GET /missing"), 4);
        assert_eq!(per_request(&build(group.host("a.test")), &line), 4);
    }
}

#[test]
fn hosts_escapes_and_the_routers_own_responses_allocate_little() {
    let routes = || Group::new().get("/u/{a}/{b}/{c}", read_all);
    let (plain, tenants) = (build(routes()), build(routes().host("{tenant}.test")));
    let mounted = build(Group::new().mount("/m", build(routes())));
    // All the values are copied into one string.
    assert_eq!(per_request(&plain, "GET /u/a%20b/%C3%A9/c%25d"), 5);
    assert_eq!(per_request(&tenants, "GET /u/a/b/c"), 5);
    assert_eq!(per_request(&tenants, "GET /u/a%20b/b/c"), 5);
    assert_eq!(per_request(&plain, "GET /%75/a/b/c"), 5);
    assert_eq!(per_request(&plain, "GET /u/a/b"), 4);
    assert_eq!(per_request(&plain, "DELETE /u/a/b/c"), 8);
    assert_eq!(per_request(&plain, "GET /u/a/b/c/?q=1"), 8);
    assert_eq!(per_request(&mounted, "GET /m/u/a/b/c"), 10);
}

#[test]
fn reading_parameters_and_a_query_allocates_only_what_the_handler_keeps() {
    #[derive(serde::Deserialize)]
    struct Filter<'a> {
        state: &'a str,
        page: Option<u32>,
    }
    let router = build(Group::new().get("/{repo}/{number}", async |req: Request| {
        let (repo, number): (&str, u64) = req.params().parse().unwrap();
        let Filter { state, page } = req.query().unwrap();
        assert_eq!((repo, number, state, page), ("a", 7, "open", Some(2)));
    }));
    assert_eq!(per_request(&router, "GET /a/7?state=open&page=2"), 4);
    // One copy holds all that is decoded.
    assert_eq!(per_request(&router, "GET /a/7?st%61te=open&p%61ge=%32&x=a+b"), 5);
}

#[test]
fn a_layer_adds_one_allocation() {
    let route = || Group::new().get("/{id}", read_all);
    let silent =
        || SetResponseHeaderLayer::overriding(HeaderName::from_static("x"), None::<HeaderValue>);
    let passing = || from_fn(|req, next: Next| next.run(req));
    for count in 1..4 {
        let flat = (0..count).fold(route(), |group, _| group.layer(silent()));
        let nested =
            (0..count).fold(route(), |group, _| Group::new().layer(passing()).merge(group));
        assert_eq!(per_request(&build(flat), "GET /7"), 4 + count);
        assert_eq!(per_request(&build(nested), "GET /7"), 4 + count);
    }
    assert_eq!(per_request(&build(route().layer((silent(), silent(), silent()))), "GET /7"), 5);
}

#[test]
fn route_in_response_adds_four_allocations() {
    let router = Router::builder().route_in_response(true).build(Group::new().get("/", read_all));
    assert_eq!(per_request(&router.unwrap(), "GET /"), 8);
}

#[test]
fn format_errors_adds_no_allocation_to_a_success() {
    let group = Group::new().layer(from_fn(|req, next: Next| next.run(req))).get("/", read_all);
    assert_eq!(per_request(&build(group.format_errors(tower_trie::problem_json)), "GET /"), 5);
}

#[test]
fn reading_json_allocates_only_what_the_handler_keeps() {
    let router = build(Group::new().post("/", async |mut req: Request| {
        assert_eq!(req.json::<[u8; 2]>().await.unwrap(), [1, 2]);
    }));
    let counts = [(); 2].map(|()| {
        let request = request("POST /", &[("content-type", "application/json")], "[1,2]");
        drop(request.uri().clone());
        allocations(|| router.clone().oneshot(request).now_or_never().unwrap()).0
    });
    assert_eq!(counts[1], 4);
}

#[cfg(feature = "full")]
#[test]
fn the_built_in_layers_and_a_layer_before_routing_allocate_little() {
    let routes = || Group::new().get("/{id}", read_all);
    let passing = from_fn(|req, next: Next| next.run(req));
    let routers = [
        build(routes().layer(defaults())),
        build(routes().layer(tower_trie::middleware::metrics())),
        Router::builder().before_routing(passing).build(routes()).unwrap(),
    ];
    // Whatever other tests have installed, nothing is recorded here.
    Logs::install();
    let _unrecorded = metrics::set_default_local_recorder(&metrics::NoopRecorder);
    assert_eq!(routers.map(|router| per_request(&router, "GET /7")), [16, 17, 12]);
}

#[test]
fn arguments_allocate_no_more_than_the_calls_that_they_stand_for() {
    use tower_trie::typed::{Data, Extension, Json, Path, Query};

    #[derive(serde::Deserialize)]
    struct Count {
        _n: u8,
    }
    let typed = async |_: http::HeaderMap,
                       _: Json<Count>,
                       _: (Data<u8>, Path<Count>, Method, http::Uri),
                       _: Query<Count>,
                       _: Option<Extension<u8>>,
                       _: Option<Data<u16>>| {};
    let plain = async |mut req: Request| {
        let _: (Count, Count) = (req.params().parse().unwrap(), req.query().unwrap());
        req.json::<Count>().await.map(drop)
    };
    let counts = [Route::post("/{_n}", typed), Route::post("/{_n}", plain)].map(|route| {
        let router = build(Group::new().data(1_u8).route(route));
        [(); 2].map(|()| {
            let json = [("content-type", "application/json")];
            let request = request("POST /1?_n=2", &json, r#"{"_n":3}"#);
            drop(request.uri().clone());
            let (count, Some(Ok(response))) =
                allocations(|| router.clone().oneshot(request).now_or_never())
            else {
                panic!("it waits");
            };
            assert_eq!(response.status(), 200);
            count
        })[1]
    });
    assert_eq!(counts, [4, 4]);
}
