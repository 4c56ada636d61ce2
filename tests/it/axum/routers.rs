//! Inside other servers, and axum inside the router, over real sockets.

use std::net::SocketAddr;

use axum::ServiceExt as _;
use axum::extract::{ConnectInfo, Json, Multipart, OriginalUri, Path, Query, State};
use axum::handler::Handler as _;
use hyper::server::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use hyper_util::service::TowerToHyperService;
use serde::Deserialize;
use tower_trie::axum::handler;
use tower_trie::{Group, Request, RequestExt, Route, RouteInfo, Router};

use crate::support::net::*;
use crate::support::spec::follow;
use crate::support::*;

fn ours() -> Router {
    let about = async |req: Request| {
        format!(
            "{} {} {}",
            req.original_uri().path(),
            req.url("user", [("id", 7)]).unwrap(),
            req.peer_addr().is_some()
        )
    };
    build(
        Group::new()
            .route(Route::get("/u/{id}", echo).name("user"))
            .get("/", about)
            .get("/about/", about),
    )
}

#[tokio::test]
async fn hypers_builders_take_the_router_with_or_without_the_adapter() {
    let (listener, address) = listen().await;
    tokio::spawn(async move {
        let accept = async || TokioIo::new(listener.accept().await.unwrap().0);
        tokio::spawn(http1::Builder::new().serve_connection(accept().await, ours()));
        tokio::spawn(
            http2::Builder::new(TokioExecutor::new()).serve_connection(accept().await, ours()),
        );
        let io = accept().await;
        auto::Builder::new(TokioExecutor::new())
            .serve_connection(io, TowerToHyperService::new(ours()))
            .await
    });
    for version in [Http::One, Http::Two, Http::Two] {
        assert_eq!(
            Client::connect(address, version).await.call("GET /u/7").await.text,
            "/u/{id} id=7"
        );
    }
}

#[tokio::test]
async fn under_axum_redirects_and_urls_keep_the_stripped_prefix() {
    let app = axum::Router::new().nest_service("/v/{version}", ours()).fallback_service(ours());
    let (listener, address) = listen().await;
    tokio::spawn(
        axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>())
            .into_future(),
    );
    for prefix in ["/v/1", ""] {
        for (from, to) in [("/about?q", "/about/?q"), ("/u/7/", "/u/7")] {
            let from = format!("{prefix}{from}");
            let reply = fetch(address, &format!("GET {from}")).await;
            assert_eq!(follow(&from, reply.header("location").unwrap()), format!("{prefix}{to}"));
        }
        for path in ["/about/", "/"] {
            assert_eq!(
                fetch(address, &format!("GET {prefix}{path}")).await.text,
                format!("{prefix}{path} {prefix}/u/7 true")
            );
        }
    }
    assert_eq!(fetch(address, "GET /v/1").await.text, "/v/1 /v/1/u/7 true");
}

#[tokio::test]
async fn axum_serve_takes_the_router_through_the_adapter() {
    let (listener, address) = listen().await;
    let app = tower_trie::axum::service(ours()).into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, app).into_future());
    for version in BOTH {
        assert_eq!(Client::connect(address, version).await.call("GET /").await.text, "/ /u/7 true");
    }
}

#[tokio::test]
async fn a_whole_axum_router_mounts_with_its_own_extractors() {
    let show = async |axum::extract::Path(id): axum::extract::Path<u8>,
                      OriginalUri(uri),
                      ConnectInfo(peer): ConnectInfo<SocketAddr>| {
        format!("{id} {uri} {}", peer.ip())
    };
    let theirs = axum::Router::new().route("/u/{id}", axum::routing::get(show));
    let address = start(build(Group::new().mount("/t/{tenant}", theirs))).await;
    assert_eq!(fetch(address, "GET /t/a/u/7?q").await.text, "7 /t/a/u/7?q 127.0.0.1");
}

#[derive(Deserialize)]
struct Pair {
    a: String,
    b: u8,
}

#[tokio::test]
async fn axum_handlers_are_routes() {
    async fn create(
        State(state): State<u8>,
        Query(query): Query<Pair>,
        Json(body): Json<Pair>,
    ) -> Json<(u8, String, u8)> {
        Json((state, query.a, body.b))
    }
    async fn upload(mut form: Multipart) -> String {
        form.next_field().await.unwrap().unwrap().text().await.unwrap()
    }
    let group = Group::new()
        .post("/adapted", handler(create, 1))
        .route(Route::service(http::Method::POST, "/plain", create.with_state(1)))
        .post("/upload", handler(upload, ()));
    let mut client = Client::connect(start(build(group)).await, Http::One).await;
    for path in ["adapted", "plain"] {
        let post = request(
            &format!("POST /{path}?a=x&b=0"),
            &[("content-type", "application/json")],
            r#"{"a":"","b":3}"#,
        );
        assert_eq!(client.send(post).await.text, r#"[1,"x",3]"#);
    }
    let form = "--b\r\ncontent-disposition: form-data; name=\"f\"\r\n\r\nhello\r\n--b--\r\n";
    assert_eq!(
        client
            .send(request(
                "POST /upload",
                &[("content-type", "multipart/form-data; boundary=b")],
                form
            ))
            .await
            .text,
        "hello"
    );
}

#[tokio::test]
async fn an_axum_handler_can_take_the_route() {
    let show = async |Path(n): Path<u8>, route: RouteInfo| format!("{n} {}", route.pattern());
    let router = build(Group::new().get("/one/{n}", handler(show, ())));
    assert_eq!(call(&router, "GET /one/7").await.text, "7 /one/{n}");
}

#[tokio::test]
async fn axum_middleware_is_a_layer_through_the_adapter() {
    use axum::middleware::{Next, from_fn_with_state};

    async fn label(
        State(tag): State<&'static str>,
        route: Option<RouteInfo>,
        req: axum::extract::Request,
        next: Next,
    ) -> impl axum::response::IntoResponse {
        ([(tag, route.map_or("none".into(), |it| it.pattern().to_owned()))], next.run(req).await)
    }
    let router = build(
        Group::new()
            .layer(tower_trie::axum::layer(from_fn_with_state("route", label)))
            .get("/{id}", echo),
    );
    let reply = call(&router, "GET /7").await;
    assert_eq!((&*reply.text, reply.header("route")), ("/{id} id=7", Some("/{id}")));
    assert_eq!(call(&router, "GET /7/8").await.header("route"), Some("none"));
}
