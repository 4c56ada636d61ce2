//! A client cannot remove, imitate or read the headers that the application sends to an upstream.

use std::net::SocketAddr;

use http::{HeaderMap, HeaderName, HeaderValue};
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use tower::util::MapRequestLayer;
use tower::{Layer, ServiceExt};
use tower_trie::middleware::{TrustProxies, defaults};
use tower_trie::{Body, Group, PeerAddr, Proxy, Request, Router};

use crate::support::bodies::with_trailers;
use crate::support::net::*;
use crate::support::upstream::{describes, front, to, upstream};
use crate::support::*;

const NAMES: [&str; 6] =
    ["x-user", "authorization", "x-role", "x_user", "x.user", "x-forwarded-user"];

/// Stands for a login layer. Each `set: NAME` replaces that header, and each `add: NAME` appends to it.
fn login(mut request: Request) -> Request {
    for (order, name) in &request.headers().clone() {
        let name = || HeaderName::from_bytes(name.as_bytes()).unwrap();
        let value = HeaderValue::from_str("ada").unwrap();
        match order.as_str() {
            "set" => drop(request.headers_mut().insert(name(), value)),
            "add" => drop(request.headers_mut().append(name(), value)),
            _ => {}
        }
    }
    request
}

async fn start_under_hyper(router: Router) -> SocketAddr {
    let (listener, address) = listen().await;
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let server = hyper::server::conn::http1::Builder::new();
            tokio::spawn(server.serve_connection(TokioIo::new(stream), router.clone()));
        }
    });
    address
}

/// The values of a header in what `describes` wrote.
fn values<'a>(text: &'a str, name: &str) -> Vec<&'a str> {
    text.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).collect()
}

/// A value that the client sent arrives unless `Connection` names it, or its name is ambiguous or
/// begins with `x-forwarded-`. A value that a layer set always arrives, even if the client sent an
/// equal one.
#[tokio::test]
async fn the_connection_header_removes_only_the_clients_own_values() {
    let proxy = to(&[upstream(describes).await]);
    let (layer, mounted) = (MapRequestLayer::new(login), || Group::new().mount("/", proxy.clone()));
    let by_hand = proxy.clone();
    let handler = move |req: Request| by_hand.oneshot(login(req));
    let routers = [
        build(mounted().layer(defaults()).layer(layer.clone())),
        Router::builder().before_routing(layer.clone()).build(mounted()).unwrap(),
        build(Group::new().layer(layer.clone()).mount("/", build(mounted()))),
        build(Group::new().get("/", handler)),
    ];
    let mut addresses =
        vec![start(layer.layer(build(mounted()))).await, start(layer.layer(proxy.clone())).await];
    for router in &routers {
        addresses.extend([start(router.clone()).await, start_under_hyper(router.clone()).await]);
    }
    let mut clients = Vec::new();
    for address in addresses {
        clients.push(Client::connect(address, Http::One).await);
    }

    let mut random = fastrand::Rng::with_seed(30);
    for _ in 0..100 {
        let (mut headers, mut expected) = (Vec::new(), Vec::new());
        for name in NAMES {
            let is_quiet = random.bool();
            let sent = if is_quiet { &[][..] } else { &["ada", "eve"][..random.usize(1..=2)] };
            let is_named = random.u8(..3) == 0;
            let order = random.choice([None, Some("set"), Some("add")]).unwrap();
            headers.extend(sent.iter().map(|&value| (name, value)));
            headers.extend(is_named.then_some(("connection", name)));
            headers.extend(order.map(|order| (order, name)));

            let is_reserved = name.contains(['_', '.']) || name.starts_with("x-forwarded-");
            let is_removed = is_named || is_reserved || order == Some("set");
            let mut values = if is_removed { Vec::new() } else { sent.to_vec() };
            values.extend(order.map(|_| "ada"));
            values.sort_unstable();
            expected.push(values);
        }
        let mut replies = Vec::new();
        for router in &routers {
            replies.push(send(router, request("GET /", &headers, ())).await);
        }
        for client in &mut clients {
            replies.push(client.send(request("GET /", &headers, ())).await);
        }
        for (index, reply) in replies.iter().enumerate() {
            assert_eq!(reply.status, 200);
            assert_eq!(
                NAMES.map(|name| values(&reply.text, name)),
                *expected,
                "{index} {headers:?}"
            );
        }
    }
}

#[tokio::test]
async fn only_the_clients_own_trailers_are_removed() {
    let shows_trailers = upstream(async |req: Request| {
        let trailers = req.into_body().collect().await.unwrap().trailers().cloned().unwrap();
        let mut lines = Vec::from_iter(trailers.iter().map(|field| format!("{field:?}")));
        lines.sort();
        lines.concat()
    });
    let signs = |request: Request| {
        request.map(|body| {
            Body::new(body.map_frame(|mut frame| {
                if let Some(trailers) = frame.trailers_mut() {
                    trailers.insert("x-signed", "ours".parse().unwrap());
                }
                frame
            }))
        })
    };
    let group = Group::new().layer(MapRequestLayer::new(signs));
    let router = build(group.mount("/", to(&[shows_trailers.await])));
    let announced = ("trailer", "x-signed, x-hop, x-kept, x_user");
    let sent = [("x-hop", "1"), ("x-kept", "1"), ("x_user", "eve"), ("x-signed", "ours")];
    for address in [start(router.clone()).await, start_under_hyper(router).await] {
        let mut client = Client::connect(address, Http::One).await;
        for count in [3, 4] {
            let headers = [announced, ("connection", "X-Signed, x-hop")];
            let reply =
                client.send(request("POST /", &headers, with_trailers(&sent[..count]))).await;
            assert_eq!(reply.text, r#"("x-kept", "1")("x-signed", "ours")"#);
        }
        let reply = client.send(request("POST /", &[announced], with_trailers(&sent))).await;
        assert_eq!(reply.text, r#"("x-hop", "1")("x-kept", "1")("x-signed", "ours")"#);
    }
}

#[tokio::test]
async fn an_ambiguous_name_is_dropped_from_any_client_but_not_from_rewrite() {
    let proxy = to(&[upstream(describes).await])
        .rewrite(|head| _ = head.headers.append("x_user", "ada".parse().unwrap()));
    let get = || request("GET /p", &[("x_user", "eve"), ("x~user", "eve")], ());
    let mut replies = vec![send(&proxy, get()).await];
    for version in BOTH {
        replies.push(Client::connect(front(proxy.clone()).await, version).await.send(get()).await);
    }
    for reply in replies {
        assert!(
            values(&reply.text, "x_user") == ["ada"] && !reply.text.contains("eve"),
            "{reply:?}"
        );
    }
}

#[tokio::test]
async fn any_name_can_be_allowed_but_none_that_imitates_a_forwarding_header() {
    let address = front(to(&[upstream(describes).await]).allow_any_header_name(true)).await;
    let headers = [
        ("x_user", "eve"),
        ("x.user", "eve"),
        ("x_real_ip", "6.6.6.6"),
        ("x.forwarded.for", "6.6.6.6"),
    ];
    let text =
        Client::connect(address, Http::One).await.send(request("GET /p", &headers, ())).await.text;
    assert_eq!([values(&text, "x_user"), values(&text, "x.user")], [["eve"], ["eve"]]);
    assert!(!text.contains("6.6.6.6"), "{text}");
}

async fn host_told_under(trust: TrustProxies) -> String {
    let router = build(Group::new().layer(trust).mount("/", to(&[upstream(describes).await])));
    let headers = [
        ("host", "own.test"),
        ("x-forwarded-host", "claimed.test"),
        ("x-forwarded-proto", "https"),
        ("forwarded", "host=claimed.test;proto=https"),
    ];
    let mut get = request("GET /", &headers, ());
    get.extensions_mut().insert(PeerAddr(([10, 0, 0, 1], 9).into()));
    let text = send(&router, get).await.text;
    let host = values(&text, "x-forwarded-host").concat();
    assert_eq!(values(&text, "forwarded"), [format!("for=10.0.0.1;host=\"{host}\";proto=https")]);
    host
}

#[tokio::test]
async fn a_forwarded_host_is_believed_only_on_request() {
    for trust in [TrustProxies::x_forwarded_for(|_| true), TrustProxies::forwarded(|_| true)] {
        assert_eq!(host_told_under(trust.clone()).await, "own.test");
        assert_eq!(host_told_under(trust.trust_host(true)).await, "claimed.test");
    }
}

#[tokio::test]
async fn trace_is_rejected() {
    let proxy = to(&[upstream(describes).await])
        .rewrite(|head| drop(head.headers.insert("x-key", "secret".parse().unwrap())));
    let mut client = Client::connect(front(proxy).await, Http::One).await;
    for method in ["TRACE", "trace", "TRACK"] {
        for headers in [&[][..], &[("max-forwards", "0")], &[("max-forwards", "5")]] {
            let reply = client.send(request(&format!("{method} /p/"), headers, ())).await;
            assert_eq!(reply.pair(), (405, ""), "{method}");
            assert!(reply.header("allow").unwrap().starts_with("GET, "));
        }
    }
    assert!(client.call("PROPFIND /p/").await.text.starts_with("PROPFIND /"));
}

#[tokio::test]
async fn the_prefix_appears_once_whether_or_not_the_upstream_heeds_it() {
    // Responds with the header that it is asked for, with the prefix that it was told for `PREFIX`.
    let own = upstream(async |req: Request| {
        let text = |name| req.headers()[name].to_str().unwrap();
        let value = text("value").replace("PREFIX", text("x-forwarded-prefix"));
        let value = value.replace("OWN", text("host")).parse::<HeaderValue>().unwrap();
        HeaderMap::from_iter([(text("name").parse::<HeaderName>().unwrap(), value)])
    })
    .await;
    for (mount, base, name, value, expected) in [
        ("/users", "", "location", "PREFIX/login", "/users/login"),
        ("/users", "", "location", "/login", "/users/login"),
        ("/users", "", "location", "PREFIX", "/users"),
        ("/users", "", "location", "PREFIX?next=/", "/users?next=/"),
        ("/users", "", "location", "PREFIX/users/7", "/users/users/7"),
        ("/users", "", "location", "/users-all", "/users/users-all"),
        ("/users", "", "location", "http://OWNPREFIX/login", "/users/login"),
        ("/users", "", "content-location", "PREFIX/7", "/users/7"),
        ("/users", "", "refresh", "5; url=PREFIX/login", "5; url=/users/login"),
        ("/users", "", "set-cookie", "a=1; Path=PREFIX", "a=1; Path=/users"),
        ("/users", "", "set-cookie", "a=1; Path=PREFIX/cart", "a=1; Path=/users/cart"),
        ("/users", "/v2", "location", "PREFIX/login", "/users/login"),
        ("/users", "/v2", "location", "PREFIX/v2/login", "/users/login"),
        ("/users", "/v2", "location", "http://OWNPREFIX/login", "/users/login"),
        ("/users", "/v2", "location", "/other", "/other"),
        ("/api", "/api/v2", "location", "/api/v2/login", "/api/login"),
        ("/v2/users", "/v2", "location", "PREFIX/login", "/v2/users/login"),
        ("/a,b", "", "location", "PREFIX/login", "/a%2Cb/login"),
    ] {
        let proxy = Proxy::new([format!("http://{own}{base}")]).unwrap().forward_prefix(true);
        let router = build(Group::new().mount(mount, proxy));
        let get = request(&format!("GET {mount}/x"), &[("name", name), ("value", value)], ());
        assert_eq!(send(&router, get).await.header(name), Some(expected), "{base} {value}");
    }
}
