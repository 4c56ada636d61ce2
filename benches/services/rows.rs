//! The rows that differ from a typical GET in their routes, their layers or their request.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{MatchedPath, Request as AxumRequest};
use axum::middleware::{self as axum_middleware, Next as AxumNext};
use axum::routing::{get, post};
use http::{HeaderName, Method, StatusCode};
use tower::util::MapRequestLayer;
use tower::{Layer, ServiceBuilder};
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::request_id::{MakeRequestUuid, PropagateRequestIdLayer, SetRequestIdLayer};
use tower_http::timeout::TimeoutLayer;
use tower_http::trace::TraceLayer;
use tower_trie::middleware::{Next, defaults, from_fn, metrics, provide};
use tower_trie::{Group, Inner, Request, Router, When, problem_json};

use crate::apps::*;
use crate::client::{Row, TestRequest};
use crate::common::stacks::{Counter, routers};
use crate::common::{accepted_by_axum, axum_routes, our_group, table};

const PLAIN: &str = "/v2/octo-org/hello-world/issues/1347?state=open&page=2&per_page=50";

/// What `metrics()` records, as axum's users write it.
async fn axum_metrics(
    route: MatchedPath,
    req: AxumRequest,
    next: AxumNext,
) -> axum::response::Response {
    let mut labels =
        vec![("method", req.method().to_string()), ("route", route.as_str().to_owned())];
    let (started, in_flight) =
        (Instant::now(), metrics::gauge!("http_requests_in_flight", &labels));
    in_flight.increment(1);
    let response = next.run(req).await;
    in_flight.decrement(1);
    labels.push(("status", response.status().as_str().to_owned()));
    metrics::counter!("http_requests_total", &labels).increment(1);
    metrics::histogram!("http_request_duration_seconds", &labels).record(started.elapsed());
    response
}

pub fn all() -> Vec<Row> {
    let (table, state) = (accepted_by_axum(table()), Arc::new(CONFIG));
    let our_api = || Group::new().data(CONFIG).get(ISSUE, our_show).post("/v2/issues", our_echo);
    let ours = || our_group(&table).merge(our_api());
    let with_arguments = || {
        let api = Group::new().data(CONFIG).get(ISSUE, typed_show);
        our_group(&table).merge(api.post("/v2/issues", typed_echo))
    };
    let their_api = || {
        let api =
            axum::Router::new().route(ISSUE, get(axum_show)).route("/v2/issues", post(axum_echo));
        api.route("/v2/search", get(axum_search)).with_state(state.clone())
    };
    let theirs = || axum_routes(&table).merge(their_api());
    let build = |group| Router::new(group).expect("valid routes");
    let get = TestRequest::get;
    let ask = |method, uri: &str, status| get(uri).with_method(method).expecting(status);
    let row = |name, request: TestRequest, ours: Router, theirs: axum::Router| Row {
        name,
        ours: request.to_ours(ours),
        theirs: request.to_axum(theirs.with_state(())),
    };

    let pass = || from_fn(async |req, next: Next| next.run(req).await);
    let axum_pass =
        || axum_middleware::from_fn(async |req: AxumRequest, next: AxumNext| next.run(req).await);
    let usual = ServiceBuilder::new()
        .layer(SetRequestIdLayer::x_request_id(MakeRequestUuid))
        .layer(PropagateRequestIdLayer::x_request_id())
        .layer(TraceLayer::new_for_http())
        .layer(CatchPanicLayer::new())
        .layer(TimeoutLayer::with_status_code(
            StatusCode::GATEWAY_TIMEOUT,
            Duration::from_secs(30),
        ));
    let at_host = |host| build(our_group(&table).merge(our_api().host(host)));
    let adapted = || {
        let show = tower_trie::axum::handler(axum_show, state.clone());
        build(
            our_group(&table)
                .get(ISSUE, show)
                .get("/v2/search", tower_trie::axum::handler(axum_search, state.clone())),
        )
    };
    let before_routing = Router::builder().before_routing(MapRequestLayer::new(|req: Request| req));
    let around_axum = MapRequestLayer::new(|req: AxumRequest| req).layer(theirs().with_state(()));
    let slashed = ask(Method::GET, &PLAIN.replace('?', "/?"), StatusCode::PERMANENT_REDIRECT);
    let redirect = async |uri: http::Uri| {
        let path = uri.path().trim_end_matches('/');
        axum::response::Redirect::permanent(&format!("{path}?{}", uri.query().unwrap_or_default()))
    };
    let posted = TestRequest::post("/v2/issues", "application/json", draft());
    let version = get(PLAIN).header(HeaderName::from_static("api-version"), "2");
    let (our_five, their_five) = routers::<Counter>("five-layers", &table);
    let choose_by = |condition| {
        let other = our_group(&table).get(ISSUE, || async { StatusCode::GONE });
        build(other.merge(our_api().when(condition)))
    };
    let our_account = Group::new()
        .data(Tokens::with_one_user())
        .layer(provide(our_login))
        .get("/v2/profile", our_profile);
    let their_account =
        axum::Router::new().route("/v2/profile", axum::routing::get(axum_profile)).route_layer(
            axum_middleware::from_fn_with_state(Arc::new(Tokens::with_one_user()), axum_login),
        );
    vec![
        row("get", get(PLAIN), build(ours()), theirs()),
        row("post", posted.clone(), build(ours()), theirs()),
        row("typed-get", get(PLAIN), build(with_arguments()), theirs()),
        row("typed-post", posted, build(with_arguments()), theirs()),
        row(
            "three-from-fn",
            get(PLAIN),
            build(ours().layer(pass()).layer(pass()).layer(pass())),
            theirs().layer(axum_pass()).layer(axum_pass()).layer(axum_pass()),
        ),
        row(
            "login",
            get("/v2/profile").header(http::header::AUTHORIZATION, TOKEN),
            build(ours().merge(our_account)),
            theirs().merge(their_account),
        ),
        row("defaults", get(PLAIN), build(ours().layer(defaults())), theirs().layer(usual.clone())),
        row(
            "five-layers",
            ask(table[0].method.clone(), &table[0].path, StatusCode::OK),
            our_five,
            their_five,
        ),
        row("exact-host", get(PLAIN), at_host("api.example.com"), theirs()),
        row("host-pattern", get(PLAIN), at_host("{tenant}.example.com"), theirs()),
        row("by-header", version, choose_by(When::header("api-version", "2")), theirs()),
        row("by-query", get(PLAIN), choose_by(When::query("state", "open")), theirs()),
        row(
            "escapes",
            get(&PLAIN.replace("-org", "%20org").replace("hello", "h%C3%A9llo")),
            build(ours()),
            theirs(),
        ),
        row(
            "404",
            ask(Method::GET, &PLAIN.replace("issues", "missing"), StatusCode::NOT_FOUND),
            build(ours()),
            theirs(),
        ),
        row(
            "405",
            ask(Method::DELETE, PLAIN, StatusCode::METHOD_NOT_ALLOWED),
            build(ours()),
            theirs(),
        ),
        row(
            "redirect",
            slashed,
            build(ours()),
            theirs().route(&format!("{ISSUE}/"), axum::routing::get(redirect)),
        ),
        row(
            "mount",
            get(&format!("/api{PLAIN}")),
            build(our_group(&table).mount("/api", build(our_api()))),
            axum_routes(&table).nest_service("/api", their_api()),
        ),
        row(
            "mount-defaults",
            get(&format!("/api{PLAIN}")),
            build(our_group(&table).mount("/api", Inner::new(build(our_api()))).layer(defaults())),
            axum_routes(&table).nest_service("/api", their_api()).layer(usual),
        ),
        Row {
            name: "before-routing",
            ours: get(PLAIN).to_ours(before_routing.build(ours()).expect("valid routes")),
            theirs: get(PLAIN).to_axum(around_axum),
        },
        row(
            "metrics",
            get(PLAIN),
            build(ours().layer(metrics())),
            theirs().layer(axum_middleware::from_fn(axum_metrics)),
        ),
        row("format-errors", get(PLAIN), build(ours().format_errors(problem_json)), theirs()),
        row("adapter", get(PLAIN), adapted(), theirs()),
        row(
            "adapter-no-params",
            get("/v2/search?state=open&page=2&per_page=50"),
            adapted(),
            theirs(),
        ),
    ]
}
