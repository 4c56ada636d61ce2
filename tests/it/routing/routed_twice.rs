//! A request that is routed twice sees only its second match.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, OnceLock};

use axum::extract::{MatchedPath, NestedPath, Path, RawPathParams};
use fastrand::Rng;
use http::StatusCode;
use tower::{ServiceExt, service_fn};
use tower_trie::axum::{handler, layer};
use tower_trie::middleware::{Next, defaults, from_fn};
use tower_trie::{
    Body, BodyLimit, Files, Group, IntoResponse, Reloadable, Request, RequestExt, Response, Route,
    Router,
};

use crate::support::random::{pick, seeds};
use crate::support::*;

#[derive(Debug)]
struct Public;

#[derive(Clone, Default)]
struct Target(Arc<OnceLock<Router>>);

impl Target {
    /// Sends the request to the path in its header `then`, once.
    async fn forward(self, mut req: Request) -> Response {
        *req.uri_mut() =
            req.headers_mut().remove("then").unwrap().to_str().unwrap().parse().unwrap();
        self.send(req).await
    }

    async fn send(self, req: Request) -> Response {
        self.0.get().unwrap().clone().oneshot(req).await.unwrap()
    }

    fn set(&self, group: Group) -> Router {
        self.0.get_or_init(|| build(group)).clone()
    }
}

fn ours<B>(req: &Request<B>) -> String {
    let (url, data) = (req.url("end", [("id", 1)]), req.data::<Public>().ok());
    format!("{:?} {data:?} {url:?} {:?}", req.params(), req.route())
}

async fn theirs(
    params: RawPathParams,
    matched: MatchedPath,
    req: axum::extract::Request,
) -> String {
    let nested = req.extensions().get::<NestedPath>();
    format!("{} {:?} {matched:?} {nested:?}", ours(&req), Vec::from_iter(&params))
}

fn passing() -> impl tower_trie::HttpLayer {
    layer(axum::middleware::from_fn(async |req, next: axum::middleware::Next| next.run(req).await))
}

/// Where a request can end the second time.
fn ends() -> Group {
    let inside = axum::Router::new().route("/{id}", axum::routing::get(theirs));
    Group::new()
        .route(Route::get("/end/{id}", async |req: Request| ours(&req)).name("end"))
        .get("/adapted/{id}", handler(theirs, ()))
        .get("/bare", handler(theirs, ()))
        .mount("/axum", inside)
        .mount("/mounted/{id}", build(Group::new().get("/{n}", handler(theirs, ()))))
}

/// A group that forwards `/go/7` in one of all the ways that there are.
fn forwarder(rng: &mut Rng, to: &Target) -> Group {
    let (a, b, c) = (to.clone(), to.clone(), to.clone());
    let ours = move |req| a.forward(req);
    let service = service_fn(move |req| {
        let forwarded = b.clone().forward(req);
        async { Ok::<_, Infallible>(forwarded.await) }
    });
    let theirs = move |req: axum::extract::Request| c.clone().forward(req.map(Body::new));
    let group = Group::new().data(Public);
    let group = if rng.bool() { group.layer(passing()) } else { group };
    let in_layer = from_fn({
        let ours = ours.clone();
        move |req, _: Next| ours(req)
    });
    match rng.usize(..12) {
        0 => group.get("/go/{id}", ours),
        1 => group.route(Route::any_service("/go/{id}", service)),
        2 => group.mount("/go/{id}", service),
        3 => group.nest("/go/{id}", Group::new().fallback(ours)),
        4 => group.nest("/go/{id}", Group::new().fallback_service(service)),
        5 => group.post("/go/{id}", echo).method_not_allowed(ours),
        6 => group.nest("/go/{id}", Group::new().layer(in_layer).mount("/", build(Group::new()))),
        7 => group.get("/go/{id}", handler(theirs, ())),
        8 => group.nest("/go/{id}", Group::new().fallback(handler(theirs, ()))),
        9 => group.mount("/go", axum::Router::new().route("/{id}", axum::routing::get(theirs))),
        10 => {
            let nested = axum::Router::new().nest_service("/{id}", axum::routing::get(theirs));
            group.mount("/go", nested)
        }
        _ => {
            let theirs =
                axum::middleware::from_fn(move |req, _: axum::middleware::Next| theirs(req));
            group.route(Route::get("/go/{id}", echo).layer(layer(theirs)))
        }
    }
}

#[tokio::test]
async fn a_forwarded_request_gets_what_a_direct_one_does() {
    for seed in seeds(400) {
        let (rng, to) = (&mut Rng::with_seed(seed), Target::default());
        let (mut group, mut path) = (forwarder(rng, &to), String::from("/go/7"));
        for depth in 0..rng.usize(..3) {
            let prefix = format!("/in/{{in{depth}}}");
            let around = Group::new().data(Public);
            group = if rng.bool() {
                around.mount(prefix, tower_trie::Inner::new(build(group)))
            } else {
                around.nest(prefix, group)
            };
            path.insert_str(0, "/in/x");
        }
        let root = ends().merge(group);
        let root = if rng.bool() { root.layer(passing()) } else { root };
        let builder = Router::builder();
        let builder = if rng.bool() { builder.before_routing(passing()) } else { builder };
        let root = builder.build(root).unwrap();
        to.0.set(root.clone()).unwrap();

        // The router keeps what lies around itself.
        let (prefix, app) = match rng.usize(..3) {
            0 => ("", root),
            1 => ("/o/9", build(Group::new().mount("/o/{o}", root))),
            _ => (
                "/o/9",
                build(
                    Group::new().fallback_service(axum::Router::new().nest_service("/o/{o}", root)),
                ),
            ),
        };
        let end = pick(rng, &["/end/5", "/adapted/5", "/bare", "/axum/5", "/mounted/5/6"]);
        let direct = call(&app, &format!("GET {prefix}{end}")).await;
        let forwarded =
            send(&app, request(&format!("GET {prefix}{path}"), &[("then", end)], ())).await;
        assert_eq!(direct.status, 200, "seed {seed}: {end}");
        assert_eq!(forwarded.pair(), direct.pair(), "seed {seed}: {path} then {end}");
    }
}

#[tokio::test]
async fn a_router_that_a_handler_calls_inherits_nothing() {
    let to = Target::default();
    to.0.set(build(ends())).unwrap();
    let direct = call(to.0.get().unwrap(), "GET /end/5").await;
    let inner = build(Group::new().get("/go", move |req: Request| to.forward(req)));
    let router = build(Group::new().data(Public).mount("/in/{x}", inner));
    assert_eq!(
        send(&router, request("GET /in/x/go", &[("then", "/end/5")], ())).await.text,
        direct.text
    );
}

#[tokio::test]
async fn a_reloadable_recognizes_a_request_from_its_previous_router_and_can_be_mounted_in_itself() {
    let live = Reloadable::new(build(Group::new()));
    let (this, again) = (live.clone(), live.clone());
    let replacing = async move |mut req: Request| {
        this.replace(build(ends()));
        *req.uri_mut() = "/end/5".parse().unwrap();
        this.oneshot(req).await.unwrap()
    };
    let public = Group::new()
        .data(Public)
        .mount("/{lang}/again", again)
        .nest("/go", Group::new().fallback(replacing));
    live.replace(build(ends().merge(public)));

    let mounted = call(&live, "GET /de/again/end/5").await.text;
    assert!(
        mounted.starts_with(r#"{"lang": "de", "id": "5"} None Ok("/de/again/end/1")"#),
        "{mounted}"
    );
    assert_eq!(call(&live, "GET /go").await.text, call(&live, "GET /end/5").await.text);
}

/// The group whose guard lets through what is marked as public.
fn guarded() -> Group {
    let guard = from_fn(async |req: Request, next: Next| match req.data::<Public>().is_ok() {
        true => next.run(req).await,
        false => StatusCode::UNAUTHORIZED.into_response(),
    });
    Group::new().layer(guard).get("/admin/key", says("secret"))
}

#[tokio::test]
async fn a_handler_in_a_mounted_axum_router_brings_no_data_to_the_root() {
    let root = Target::default();
    let to_root = root.clone();
    let forwards = async move |req: axum::extract::Request| to_root.send(req.map(Body::new)).await;
    let inside = axum::Router::new().route("/{*rest}", axum::routing::get(forwards));
    let router = root.set(guarded().merge(Group::new().data(Public).mount("/public", inside)));
    assert_eq!(call(&router, "GET /admin/key").await.status, 401);
    assert_eq!(call(&router, "GET /public/admin/key").await.pair(), (401, ""));
}

#[tokio::test]
async fn the_current_router_of_a_reloadable_recognizes_a_request_from_the_previous_one() {
    let live = Reloadable::new(build(Group::new()));
    let this = live.clone();
    let forwards = async move |mut req: Request| {
        this.replace(build(guarded()));
        *req.uri_mut() = "/admin/key".parse().unwrap();
        this.current().oneshot(req).await.unwrap()
    };
    live.replace(build(guarded().nest("/go", Group::new().data(Public).fallback(forwards))));
    assert_eq!(call(&live, "GET /go").await.pair(), (401, ""));
}

/// `/go` has this limit, and sends the request to `/end` with a body of this length.
async fn forwarded_under(limit: usize, end: Group, len: usize) -> (StatusCode, StatusCode) {
    let root = Target::default();
    let to_root = root.clone();
    let forwards = move |mut req: Request| {
        (*req.uri_mut(), *req.body_mut()) = ("/end".parse().unwrap(), vec![0; len].into());
        to_root.send(req)
    };
    let go = Route::post("/go", forwards).data(BodyLimit(limit)).layer(defaults());
    let end = end.post("/end", async |mut req: Request| req.bytes().await.map(drop));
    let router = root.set(Group::new().route(go).merge(end));
    let direct = send(&router, request("POST /end", &[], vec![0; len])).await.status;
    (call(&router, "POST /go").await.status, direct)
}

#[tokio::test]
async fn the_first_matchs_body_limit_does_not_lower_the_seconds() {
    let (forwarded, direct) = forwarded_under(4, Group::new().layer(defaults()), 100).await;
    assert_eq!(forwarded, direct);
}

#[tokio::test]
async fn the_first_matchs_body_limit_does_not_raise_the_seconds() {
    let (forwarded, direct) = forwarded_under(1 << 30, Group::new(), 3 << 20).await;
    assert_eq!(forwarded, direct);
}

async fn values(params: RawPathParams, matched: MatchedPath) -> String {
    format!("{:?} {}", Vec::from_iter(&params), matched.as_str())
}

#[tokio::test]
async fn an_axum_router_between_a_route_and_a_router_keeps_its_values() {
    let inner = build(Group::new().get("/{id}", handler(values, ())));
    let between = axum::Router::new().nest_service("/t/{tenant}", inner);
    let router = build(Group::new().route(Route::any_service("/{*rest}", between.clone())));
    assert_eq!(call(&router, "GET /t/a/7").await.text, call(&between, "GET /t/a/7").await.text);
}

#[tokio::test]
async fn a_request_that_is_sent_to_the_axum_router_around_gets_its_new_values() {
    let app = Arc::new(OnceLock::<axum::Router>::new());
    let to_app = app.clone();
    let forwards = async move |mut req: Request| {
        *req.uri_mut() = "/t/b/end".parse().unwrap();
        to_app.get().unwrap().clone().oneshot(req).await.unwrap()
    };
    let tenant = async |Path(all): Path<HashMap<String, String>>| all["tenant"].clone();
    let inner = build(Group::new().get("/go", forwards).get("/end", handler(tenant, ())));
    let app = app.get_or_init(|| axum::Router::new().nest_service("/t/{tenant}", inner));
    assert_eq!(call(app, "GET /t/a/go").await.text, "b");
}

#[tokio::test]
async fn a_fallback_reached_from_files_inherits_nothing_from_their_mount() {
    let dir = tempfile::tempdir().unwrap();
    let app = build(Group::new().get("/{a}/{b}", handler(values, ())));
    let without = build(Group::new().fallback_service(app.clone()));
    let with = build(Group::new().mount("/{lang}", Files::new(dir.path())).fallback_service(app));
    assert_eq!(call(&with, "GET /de/x").await.text, call(&without, "GET /de/x").await.text);
}

#[tokio::test]
async fn a_reloadables_earlier_router_inherits_from_the_one_that_falls_back_on_it() {
    let live = Reloadable::new(build(ends()));
    live.replace(build(Group::new().data(Public).fallback_service(live.current())));
    assert!(call(&live, "GET /end/5").await.text.contains("Some(Public)"));
}
