//! axum's own extractors, on this crate's routes.

use std::net::SocketAddr;

use axum::extract::{
    ConnectInfo, DefaultBodyLimit, MatchedPath, NestedPath, OriginalUri, Path, RawPathParams,
    Request,
};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use tower_trie::axum::{handler, layer};
#[cfg(feature = "full")]
use tower_trie::middleware::defaults;
use tower_trie::{BodyLimit, Group, Html, Json, PeerAddr, Redirect, Route};

use crate::support::*;

async fn describe(params: RawPathParams, matched: Option<MatchedPath>) -> String {
    let pattern = matched.as_ref().map_or("miss", MatchedPath::as_str).to_owned();
    params.iter().fold(pattern, |text, (name, value)| format!("{text} {name}={value}"))
}

/// Puts what a layer sees before what the handler saw.
async fn watch(
    params: RawPathParams,
    matched: Option<MatchedPath>,
    req: Request,
    next: Next,
) -> Response {
    let seen = describe(params, matched).await;
    let inside = Reply::read(next.run(req).await).await;
    format!("{seen} | {}", inside.text).into_response()
}

#[cfg(feature = "full")]
#[tokio::test]
async fn every_kind_of_pattern_shows_with_its_values_decoded_once() {
    let many = String::from_iter((0..32).map(|n| format!("/{{p{n}}}")));
    let values = String::from_iter((0..32).map(|n| format!(" p{n}=x")));
    for (pattern, path, expected) in [
        ("/", "/", "/"),
        ("/u/{id:any}/", "/u/a%2Fb%2541%20%C3%A9%25%3F/", "/u/{id:any}/ id=a/b%41 é%?"),
        ("/u/:id/{n:u64}/v{x}", "/u/a/7/v1", "/u/:id/{n:u64}/v{x} id=a n=7 x=1"),
        ("/a/{y?}/{m?}", "/a/1", "/a/{y?}/{m?} y=1"),
        ("/{*a}/-/{*b}", "/1/2/-/", "/{*a}/-/{*b} a=1/2 b="),
        ("/f-{*rest}", "/f-a/b", "/f-{*rest} rest=a/b"),
        ("/{name}.{ext}", "/a.b", "/{{name}}.{{ext}} name=a ext=b"),
        ("/{l:[a-z]{2}}/é x", "/de/%C3%A9%20x", "/{{l:[a-z]{{2}}}}/%C3%A9%20x l=de"),
        (&many, &"/x".repeat(32), &format!("{many}{values}")),
    ] {
        let group = Group::new().get(pattern, handler(describe, ()));
        let line = format!("GET {path}");
        assert_eq!(call(&build(group.clone()), &line).await.text, expected);
        let watched = build(group.layer(layer(from_fn(watch))).layer(layer(from_fn(watch))));
        assert_eq!(call(&watched, &line).await.text, [expected; 3].join(" | "));
    }
}

#[tokio::test]
async fn prefixes_hosts_and_routers_around_and_inside_all_add_up() {
    let show = || handler(describe, ());
    let inner = build(Group::new().get("/u/{id}", show()).fallback(show()));
    let theirs = axum::Router::new()
        .nest("/n", axum::Router::new().route("/{id}", axum::routing::get(describe)));
    let site = Group::new()
        .layer(layer(from_fn(watch)))
        .mount("/a/{a}", inner.clone())
        .mount("/b", inner)
        .mount("/axum/{a}", theirs.clone())
        .fallback_service(theirs);
    let router = build(
        Group::new().nest("/g/{g}", Group::new().host("{t}.test").get("", show())).merge(site),
    );
    let around = axum::Router::new().nest_service("/o/{o}", router.clone());
    for (path, expected) in [
        ("/g/1", "/g/{g} t=x g=1"),
        ("/a/1/u/2", "/a/{a} a=1 | /a/{a}/u/{id} a=1 id=2"),
        ("/b/u/2", "/b | /b/u/{id} id=2"),
        ("/a/1/none", "/a/{a} a=1 | miss a=1"),
        ("/axum/1/n/2", "/axum/{a} a=1 | /n/{id} id=2"),
        ("/n/2", "miss | /n/{id} id=2"),
    ] {
        let get = |prefix| request(&format!("GET {prefix}{path}"), &[("host", "x.test")], ());
        assert_eq!(send(&router, get("")).await.text, expected);
        let with_outer = |seen: &str| {
            let (pattern, values) = seen
                .split_once(' ')
                .map_or((seen, String::new()), |it| (it.0, format!(" {}", it.1)));
            format!("{}{pattern} o=9{values}", if pattern == "miss" { "" } else { "/o/{o}" })
        };
        assert_eq!(
            send(&around, get("/o/9")).await.text,
            Vec::from_iter(expected.split(" | ").map(with_outer)).join(" | ")
        );
    }
}

#[tokio::test]
async fn path_the_uri_and_the_nested_path_are_as_under_axum() {
    let typed = async |Path((org, id)): Path<(String, u8)>,
                       nested: NestedPath,
                       OriginalUri(whole),
                       req: Request| {
        format!("{org} {id} {} {whole} {}", nested.as_str(), req.uri())
    };
    let optional = async |id: Option<Path<u8>>| format!("{:?}", id.map(|it| it.0));
    let users = Group::new().nest("/users", Group::new().get("/{id}", handler(typed, ())));
    let router =
        build(Group::new().mount("/{org}", build(users)).get("/o/{id?}", handler(optional, ())));
    assert_eq!(
        call(&router, "GET /a/users/7?q").await.text,
        "a 7 /{org}/users /a/users/7?q /users/7?q"
    );
    assert_eq!(call(&router, "GET /a/users/x").await.status, 400);
    assert_eq!(
        (&*call(&router, "GET /o").await.text, &*call(&router, "GET /o/7").await.text),
        ("None", "Some(7)")
    );
}

#[cfg(feature = "full")]
#[tokio::test]
async fn one_body_limit_binds_axums_extractors_unless_they_have_their_own() {
    let reads = async |bytes: bytes::Bytes| bytes.len().to_string();
    let routes = |limit| {
        let own = Route::post("/own", handler(reads, ())).layer(DefaultBodyLimit::max(10));
        let raised = build(Group::new().data(BodyLimit(limit + 1)).post("/", handler(reads, ())));
        let mounted = axum::Router::new().fallback(reads);
        Group::new()
            .data(BodyLimit(limit))
            .post("/", handler(reads, ()))
            .route(own)
            .mount("/axum", mounted)
            .mount("/raised", raised)
    };
    for limit in [100, 3 << 20] {
        let pass = layer(from_fn(async |req, next: Next| next.run(req).await));
        for router in [build(routes(limit)), build(routes(limit).layer(pass))] {
            for (path, most) in [("", limit), ("axum", limit), ("raised", limit + 1), ("own", 10)] {
                for (len, status) in [(most, 200), (most + 1, 413)] {
                    let post = request(&format!("POST /{path}"), &[], chunks([vec![0; len]]));
                    assert_eq!(send(&router, post).await.status, status, "{path} {len}");
                }
            }
        }
        let post = request("POST /", &[], chunks([vec![0; limit + 1]]));
        assert_eq!(send(&build(routes(limit).layer(defaults())), post).await.status, 413);
    }
}

#[tokio::test]
async fn peer_addr_and_our_response_types_work_in_axums_handlers() {
    let peer = async |ConnectInfo(peer): ConnectInfo<SocketAddr>| Json(peer.port());
    let group = Group::new()
        .get("/json", handler(peer, ()))
        .mount("/axum", axum::Router::new().fallback(peer))
        .get("/html", handler(async || Html("<p>"), ()))
        .get("/away", handler(async || Redirect::see_other("/"), ()));
    for (path, expected) in
        [("json", (200, "9")), ("axum", (200, "9")), ("html", (200, "<p>")), ("away", (303, ""))]
    {
        let mut get = request(&format!("GET /{path}"), &[], ());
        get.extensions_mut().insert(PeerAddr(([192, 0, 2, 1], 9).into()));
        assert_eq!(send(&build(group.clone()), get).await.pair(), expected);
    }
}
