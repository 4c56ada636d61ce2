//! The router's own answers: redirects, OPTIONS, HEAD and odd targets.

use http::{Method, StatusCode};
use tower::util::MapRequestLayer;
use tower_http::compression::CompressionLayer;
use tower_http::normalize_path::NormalizePathLayer;
use tower_trie::{Group, Request, RequestExt, Route, Router};

use crate::support::net::{BOTH, Client, raw, start};
use crate::support::spec::follow;
use crate::support::*;

#[tokio::test]
async fn a_trailing_slash_redirect_is_relative_and_names_no_other_host() {
    let router = build(Group::new().get("/{a}", echo).post("/{a}/", echo));
    for (line, location) in [
        ("GET /a/?q=%20&r=/", "../a?q=%20&r=/"),
        ("POST /a", "./a/"),
        ("POST /https:other.test", "./https:other.test/"),
        ("GET /\\other.test/", "../%5Cother.test"),
        ("GET /é/?é", "../%C3%A9?%C3%A9"),
        ("GET /%0D%0Ax/", "../%0D%0Ax"),
    ] {
        let headers = [("host", "other.test"), ("x-forwarded-prefix", "//other.test")];
        assert_eq!(
            send(&router, request(line, &headers, ())).await.header("location"),
            Some(location)
        );
    }
}

#[tokio::test]
async fn a_400_is_one_line_that_does_not_echo_the_path() {
    let router = build(Group::new().get("/u/{name}", echo).get("/{*rest}", echo));
    for (path, text) in [
        ("/secret/../x", "the path has a `.` or `..` segment\n"),
        ("/u/secret%FF", "the path parameter `name` is not UTF-8\n"),
        ("/u%2Fsecret", "the path leads elsewhere if `%2F` or `//` is read as one slash\n"),
    ] {
        let reply = call(&router, &format!("GET {path}")).await;
        assert_eq!(
            (reply.pair(), reply.header("content-type")),
            ((400, text), Some("text/plain; charset=utf-8"))
        );
    }
}

#[cfg(feature = "full")]
#[tokio::test]
async fn fix_path_redirects_once_to_what_is_served() {
    let group = Group::new()
        .get("/Users/{name}/v{n:u64}.JSON", echo)
        .get("/docs/", echo)
        .post("/Docs/new", echo)
        .get("/code/{c:[A-Z]+}/{*rest}", echo);
    let router = Router::builder().fix_path(true).build(group.clone()).unwrap();
    for (from, to) in [
        ("/users/%41dA/V2.json?q=A", "/Users/%41dA/v2.JSON?q=A"),
        ("/%55SERS/a/v2.%6Ason", "/%55sers/a/v2.JSON"),
        ("//docs///", "/docs/"),
        ("/x/../DOCS", "/docs/"),
        ("/../docs/.", "/docs/"),
        ("/docs/x/%2e%2E", "/docs/"),
        ("/CODE/AB/Keep%2FThis", "/code/AB/Keep%2FThis"),
    ] {
        let reply = call(&router, &format!("GET {from}")).await;
        assert_eq!(follow(from, reply.header("location").expect(from)), to);
        assert_eq!(call(&router, &format!("GET {to}")).await.status, 200);
        assert!(call(&build(group.clone()), &format!("GET {from}")).await.status.is_client_error());
    }
    for (path, status) in [
        ("/docs/NEW", 404),
        ("/Docs/new", 405),
        ("/CODE/ab/x", 404),
        ("/x/..%2Fdocs/", 400),
        ("/x/../y", 400),
    ] {
        assert_eq!(call(&router, &format!("GET {path}")).await.status, status, "{path}");
    }
}

#[tokio::test]
async fn fix_path_respects_a_strict_trailing_slash_and_redirects_no_preflight() {
    let fixing = Router::builder().fix_path(true).trailing_slash(tower_trie::TrailingSlash::Strict);
    let router = fixing.build(Group::new().post("/docs/", echo)).unwrap();
    assert_eq!(call(&router, "POST /DOCS/").await.status, 308);
    assert_eq!(call(&router, "POST /DOCS").await.status, 404);
    let preflight = [("origin", "https://a.test"), ("access-control-request-method", "POST")];
    assert_eq!(send(&router, request("OPTIONS /DOCS/", &preflight, ())).await.status, 404);
}

#[tokio::test]
async fn the_router_itself_drops_the_body_for_head_with_a_format_or_without() {
    let group = Group::new().get("/", says("text"));
    for group in [group.clone(), group.format_errors(tower_trie::problem_json)] {
        let reply = call(&build(group), "HEAD /").await;
        assert_eq!((reply.pair(), reply.header("content-length")), ((200, ""), Some("4")));
    }
}

#[tokio::test]
async fn targets_without_a_path_go_to_the_root_group() {
    let group = Group::new()
        .get("/", echo)
        .route(Route::new(Method::TRACE, "/{*x}", echo))
        .any("/{a}", echo);
    let address = start(build(group.clone())).await;
    let answer = raw(address, "OPTIONS * HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n").await;
    assert!(
        answer.starts_with("HTTP/1.1 204") && answer.contains("allow: GET, HEAD, OPTIONS, TRACE"),
        "{answer}"
    );

    let with_fallback = build(group.clone().fallback(echo));
    for line in ["GET *", "CONNECT example.test:443", "OPTIONS example.test:443"] {
        assert_eq!(call(&build(group.clone()), line).await.status, 404);
        assert_eq!(call(&with_fallback, line).await.text, "miss");
    }
    assert_eq!(call(&with_fallback, "GET http://example.test").await.text, "/");
    assert_eq!(call(&with_fallback, "GET http://example.test?q").await.text, "/");
}

#[tokio::test]
async fn head_has_no_body_and_the_length_of_get_when_that_is_known() {
    let group = Group::new()
        .get("/known", async || "x".repeat(1000))
        .get("/stream", async || chunks([vec![b'x'; 1000]]))
        .get("/204", async || (StatusCode::NO_CONTENT, "ignored"))
        .head("/own", async || ())
        .head("/declared", async || [("content-length", "77")]);
    let nested = axum::Router::new().fallback_service(build(group.clone()));
    let layered = build(group.clone().layer(CompressionLayer::new()));
    let mounted =
        build(Group::new().layer(CompressionLayer::new()).mount("/", build(group.clone())));
    let plain = start(build(group)).await;
    let compressing = [start(layered).await, start(mounted).await];
    for version in BOTH {
        for address in [plain, start(nested.clone()).await, compressing[0], compressing[1]] {
            let mut client = Client::connect(address, version).await;
            for (path, length) in [
                ("known", Some("1000")),
                ("stream", None),
                ("204", None),
                ("own", None),
                ("declared", Some("77")),
            ] {
                let reply = client.call(&format!("HEAD /{path}")).await;
                assert_eq!(
                    (reply.header("content-length"), &*reply.text),
                    (length, ""),
                    "{version:?} {path}"
                );
            }
        }
        for address in compressing {
            let mut client = Client::connect(address, version).await;
            for method in ["HEAD", "GET"] {
                let reply = client
                    .send(request(&format!("{method} /known"), &[("accept-encoding", "gzip")], ()))
                    .await;
                assert_eq!(
                    (reply.header("content-encoding"), reply.header("content-length")),
                    (Some("gzip"), None)
                );
                assert_eq!(reply.bytes.is_empty(), method == "HEAD");
            }
        }
    }
    let wire = raw(plain, "HEAD /known HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n").await;
    assert!(wire.ends_with("\r\n\r\n"), "{wire}");
}

#[tokio::test]
async fn before_routing_may_change_the_path_and_the_method() {
    let method_override = MapRequestLayer::new(|mut req: Request| {
        let wanted = req
            .headers()
            .get("x-http-method-override")
            .and_then(|it| Method::try_from(it.as_bytes()).ok());
        if let Some(method) = wanted.filter(|_| req.method() == Method::POST) {
            *req.method_mut() = method;
        }
        req
    });
    let uris = async |req: Request| format!("{} from {}", req.uri(), req.original_uri());
    let router = Router::builder()
        .before_routing(NormalizePathLayer::trim_trailing_slash())
        .before_routing(method_override)
        .build(Group::new().delete("/posts/{id}", uris).get("/slash/", uris))
        .unwrap();
    let reply =
        send(&router, request("POST /posts/7/", &[("x-http-method-override", "DELETE")], ())).await;
    assert_eq!(reply.text, "/posts/7 from /posts/7/");
    assert_eq!(call(&router, "POST /posts/7").await.status, 405);
    // A redirect to the slash that the layer trims would never end.
    assert_eq!(call(&router, "GET /slash/").await.text, "/slash from /slash/");
}
