//! The situations that the conformance suite of Kubernetes' Gateway API tries for matching, as of
//! August 2026. A path prefix is a mount, or with a method a route with and without a catch-all.

use std::convert::Infallible;

use tower_trie::{Group, Route, Router};

use crate::support::spec::read_route;
use crate::support::*;

/// Each rule is a match, as in `ANY /prefix when header a=b`, and the number of its backend.
fn rules(rules: &[(&str, u8)]) -> Group {
    rules.iter().fold(Group::new(), |all, &(line, backend)| {
        let (method, prefix, conditions) = read_route(line);
        let rule = conditions.iter().map(|it| when::parse(it)).fold(Group::new(), Group::when);
        let answer = move |_| async move { format!("backend {backend}") };
        let route = |pattern: String| Route::new(method.parse().unwrap(), pattern, answer);
        all.merge(match (method, prefix) {
            ("ANY", _) => rule.mount(
                prefix,
                tower::service_fn(move |req| async move { Ok::<_, Infallible>(answer(req).await) }),
            ),
            (_, "/") => rule.route(route("/{*rest}".into())),
            _ => rule.route(route(prefix.into())).route(route(format!("{prefix}/{{*rest}}"))),
        })
    })
}

/// Each case is a request, its headers as in `A=b C=d`, and the backend or else the status.
async fn check(router: &Router, cases: &[(&str, &str, u16)]) {
    for &(line, headers, expected) in cases {
        let lines = Vec::from_iter(headers.split_whitespace().filter_map(|it| it.split_once('=')));
        let reply = send(router, request(line, &lines, ())).await;
        let backend = reply.text.strip_prefix("backend ").map(|it| it.parse().unwrap());
        assert_eq!(backend.unwrap_or(reply.status.as_u16()), expected, "{line} {headers}");
    }
}

#[tokio::test]
async fn headers_choose_a_backend() {
    let router = build(rules(&[
        ("ANY / when header version=one", 1),
        ("ANY / when header version=two", 2),
        ("ANY / when header version=two and header color=orange", 1),
        ("ANY / when header color=blue", 1),
        ("ANY / when header color=green", 1),
        ("ANY / when header color=red", 2),
        ("ANY / when header color=yellow", 2),
    ]));
    // The suite has the same cases for gRPC, whose clients read a 404 as UNIMPLEMENTED.
    for (line, more) in [("GET /", ""), ("POST /echo.Echo/Echo", "content-type=application/grpc")] {
        for (headers, expected) in [
            ("Version=one", 1),
            ("Version=two", 2),
            ("Version=two Color=orange", 1),
            // The suite gives a tie to the first rule. Here it goes to the later text, which is the same one.
            ("Version=two Color=blue", 2),
            ("Color=blue", 1),
            ("Color=green", 1),
            ("Color=red", 2),
            ("Color=yellow", 2),
            ("Color=orange", 404),
            ("Color=purple", 404),
            ("Some-Other-Header=one", 404),
        ] {
            check(&router, &[(line, &format!("{headers} {more}"), expected)]).await;
        }
    }
}

#[tokio::test]
async fn the_query_chooses_a_backend_after_the_path_and_the_headers() {
    let router = build(rules(&[
        ("ANY / when query animal=whale", 1),
        ("ANY / when query animal=dolphin", 2),
        ("ANY / when query animal=dolphin and query color=blue", 3),
        ("ANY / when query ANIMAL=Whale", 3),
        ("ANY /path1 when query animal=whale", 1),
        ("ANY / when header version=one and query animal=whale", 2),
        ("ANY /path2 when header version=two and query animal=whale", 3),
        ("ANY /path3 when query animal=shark", 1),
        ("ANY /path4 when header version=three and query animal=kraken", 1),
        ("ANY /path5", 1),
        ("ANY / when query animal=hydra", 2),
        ("ANY / when header version=four", 3),
    ]));
    let cases = [
        ("GET /?animal=whale", "", 1),
        ("GET /?animal=dolphin", "", 2),
        ("GET /?animal=dolphin&color=blue", "", 3),
        ("GET /?ANIMAL=Whale", "", 3),
        ("GET /?animal=whale&otherparam=irrelevant", "", 1),
        ("GET /?animal=dolphin&color=yellow", "", 2),
        ("GET /path1?animal=whale", "", 1),
        ("GET /?animal=whale", "version=one", 2),
        ("GET /path2?animal=whale", "version=two", 3),
        ("GET /path3?animal=shark", "", 1),
        ("GET /path4?animal=kraken", "version=three", 1),
        ("GET /path5?animal=hydra", "", 1),
        ("GET /?animal=hydra", "version=four", 3),
        ("GET /", "", 404),
        ("GET /?color=blue", "", 404),
        ("GET /?animal=dog", "", 404),
        ("GET /?animal=whaledolphin", "", 404),
        ("GET /?animal=shark", "", 404),
        ("GET /path4?animal=kraken", "", 404),
    ];
    check(&router, &cases).await;
}

#[tokio::test]
async fn the_method_chooses_a_backend_after_the_path_and_before_the_headers() {
    let router = build(rules(&[
        ("POST /", 1),
        ("GET /", 2),
        ("GET /path1", 1),
        ("PUT / when header version=one", 2),
        ("POST /path2 when header version=two", 3),
        ("PATCH /path3", 1),
        ("DELETE /path4 when header version=three", 1),
        ("ANY /path5", 1),
        ("PATCH /", 2),
        ("ANY / when header version=four", 3),
    ]));
    let cases = [
        ("POST /", "", 1),
        ("GET /", "", 2),
        ("GET /path1", "", 1),
        ("PUT /", "version=one", 2),
        ("POST /path2", "version=two", 3),
        ("PATCH /path3", "", 1),
        ("DELETE /path4", "version=three", 1),
        ("PATCH /path5", "", 1),
        ("PATCH /", "version=four", 2),
        // The suite expects a 404 for these three. Here GET serves HEAD, and other methods make a 405.
        ("HEAD /", "", 200),
        ("PUT /", "", 405),
        ("DELETE /path4", "", 405),
    ];
    check(&router, &cases).await;
}

#[tokio::test]
async fn a_prefix_or_a_header_chooses_a_backend_on_each_host() {
    let first = || rules(&[("ANY /", 1), ("ANY / when header version=one", 1)]);
    let second = || rules(&[("ANY /v2", 2), ("ANY / when header version=two", 2)]);
    let cases = [
        ("GET /", "", 1),
        ("GET /example", "", 1),
        ("GET /", "Version=one", 1),
        ("GET /", "Version=two", 2),
        ("GET /v2", "", 2),
        ("GET /v2/", "", 2),
        ("GET /v2/example", "", 2),
        ("GET /v2example", "", 1),
        ("GET /foo/v2/example", "", 1),
    ];
    check(&build(first().merge(second())), &cases).await;

    let of_first =
        Group::new().merge(first().host("example.com")).merge(first().host("example.net"));
    let cases = [
        ("GET /", "host=example.com", 1),
        ("GET /example", "host=example.com", 1),
        ("GET /example", "host=example.net", 1),
        ("GET /example", "host=example.com Version=one", 1),
        ("GET /v2", "host=example.com", 2),
        ("GET /v2", "host=example.net", 1),
        ("GET /v2/example", "host=example.com", 2),
        ("GET /", "host=example.com Version=two", 2),
    ];
    check(&build(of_first.merge(second().host("example.com"))), &cases).await;
}
