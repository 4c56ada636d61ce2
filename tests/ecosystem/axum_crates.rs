//! The crates that axum's users have, unchanged.

use std::net::IpAddr;
use std::sync::Arc;

use axum::ServiceExt;
use axum::response::IntoResponse as _;
use axum_extra::TypedHeader;
use axum_extra::extract::WithRejection;
use axum_extra::extract::cookie::{Cookie, CookieJar, Key, SignedCookieJar};
use axum_extra::headers::{Authorization, authorization::Bearer};
use tower_governor::governor::GovernorConfigBuilder;
use tower_governor::key_extractor::KeyExtractor;
use tower_governor::{GovernorError, GovernorLayer};
use tower_trie::axum::{handler, layer, service};
use tower_trie::middleware::TrustProxies;
use tower_trie::typed::Axum;
use tower_trie::{Group, PeerAddr, Rejection, Request, RequestExt, problem_json};

use crate::support::*;

#[tokio::test]
async fn axum_prometheus_makes_one_series_for_a_route() {
    let (metrics, handle) = axum_prometheus::PrometheusMetricLayer::pair();
    let router = build(Group::new().layer(layer(metrics)).get("/users/{id}", echo));
    for id in 0..3 {
        call(&router, &format!("GET /users/{id}")).await;
    }
    let series = r#"axum_http_requests_total{method="GET",status="200",endpoint="/users/{id}"} 3"#;
    assert!(handle.render().contains(series), "{}", handle.render());
}

#[derive(Clone)]
struct ByClient;

impl KeyExtractor for ByClient {
    type Key = IpAddr;

    fn extract<B>(&self, req: &Request<B>) -> Result<IpAddr, GovernorError> {
        req.client_ip().ok_or(GovernorError::UnableToExtractKey)
    }
}

#[tokio::test]
async fn tower_governor_limits_each_peer_or_each_client() {
    let mut builder = GovernorConfigBuilder::default();
    builder.per_second(3600).burst_size(1);
    let by_peer = layer(GovernorLayer::new(Arc::new(builder.finish().unwrap())));
    let by_client =
        layer(GovernorLayer::new(Arc::new(builder.key_extractor(ByClient).finish().unwrap())));
    let group = || Group::new().layer(TrustProxies::x_forwarded_for(|_| true)).get("/", echo);
    for (router, expected) in [
        (build(group().layer(by_peer)), [200, 429, 200]),
        (build(group().layer(by_client)), [200, 200, 429]),
    ] {
        for ((peer, client), status) in
            [(1, "192.0.2.1"), (1, "192.0.2.2"), (2, "192.0.2.1")].into_iter().zip(expected)
        {
            let mut get = request("GET /", &[("x-forwarded-for", client)], ());
            get.extensions_mut().insert(PeerAddr(([10, 0, 0, peer], 9).into()));
            assert_eq!(send(&router, get).await.status, status);
        }
    }
}

#[tokio::test]
async fn axum_test_drives_cookies_and_typed_headers() {
    let log_in = async |TypedHeader(token): TypedHeader<Authorization<Bearer>>, jar: CookieJar| {
        jar.add(Cookie::new("user", token.token().to_owned()))
    };
    let me =
        async |jar: CookieJar| jar.get("user").map(|it| it.value().to_owned()).unwrap_or_default();
    let router =
        build(Group::new().post("/login", handler(log_in, ())).get("/me", handler(me, ())));
    for builder in [
        axum_test::TestServer::builder().mock_transport(),
        axum_test::TestServer::builder().http_transport(),
    ] {
        let server = builder.save_cookies().build(service(router.clone()).into_make_service());
        server.post("/login").await.assert_status_bad_request();
        server.post("/login").authorization_bearer("ada").await.assert_status_ok();
        server.get("/me").await.assert_text("ada");
    }
}

#[tokio::test]
async fn axums_rejections_pass_as_they_are_unless_they_are_made_ours() {
    struct Ours(Rejection);

    impl From<axum::extract::rejection::PathRejection> for Ours {
        fn from(it: axum::extract::rejection::PathRejection) -> Self {
            Self(Rejection::new(it.status(), it.body_text()))
        }
    }

    impl axum::response::IntoResponse for Ours {
        fn into_response(self) -> axum::response::Response {
            self.0.into_response()
        }
    }

    let group = Group::new()
        .format_errors(problem_json)
        .get("/theirs/{n}", handler(async |_: axum::extract::Path<u8>| (), ()))
        .get("/ours/{n}", handler(async |_: WithRejection<axum::extract::Path<u8>, Ours>| (), ()));
    for (path, media_type) in
        [("theirs", "text/plain; charset=utf-8"), ("ours", "application/problem+json")]
    {
        let reply = call(&build(group.clone()), &format!("GET /{path}/x")).await;
        assert_eq!((reply.status.as_u16(), reply.header("content-type")), (400, Some(media_type)));
    }
}

#[tokio::test]
async fn cookies_are_read_and_written_with_and_without_state() {
    let sign = async |Axum(plain): Axum<CookieJar>, Axum(signed): Axum<SignedCookieJar, Key>| {
        let seen =
            format!("{:?}", [plain.get("a").cloned(), signed.get("b")].map(|it| it.is_some()));
        (signed.add(Cookie::new("b", "2")), seen).into_response()
    };
    let routes = Group::new().get("/", sign);
    assert!(build_error(routes.clone()).contains("Key`"));
    let router = build(routes.data(Key::generate()));
    let first = send(&router, request("GET /", &[("cookie", "a=1; b=2")], ())).await;
    let second =
        send(&router, request("GET /", &[("cookie", first.header("set-cookie").unwrap())], ()))
            .await;
    assert_eq!([first.text, second.text], ["[true, false]", "[false, true]"]);
}
