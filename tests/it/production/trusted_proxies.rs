//! Trust is said once: handlers, the log and a proxy's upstream all learn the same.

use std::net::IpAddr;

use tower_trie::middleware::{TrustProxies, before, defaults};
use tower_trie::{Group, PeerAddr, Request, RequestExt, Router};

use crate::support::logs::Logs;
use crate::support::net::*;
use crate::support::pipe::proxy_to;
use crate::support::upstream::{describes, to, upstream};
use crate::support::*;

fn is_ours(address: IpAddr) -> bool {
    matches!(address, IpAddr::V4(it) if it.is_private())
}

fn both_kinds() -> [TrustProxies; 2] {
    [TrustProxies::x_forwarded_for(is_ours), TrustProxies::forwarded(is_ours)]
        .map(|trust| trust.trust_host(true))
}

async fn from(peer: &str, router: &Router, headers: &[(&str, &str)]) -> String {
    let mut get = request("GET /", headers, ());
    get.headers_mut().insert("host", "inner.test:8080".parse().unwrap());
    if let Ok(peer) = peer.parse::<IpAddr>() {
        get.extensions_mut().insert(PeerAddr((peer, 9).into()));
    }
    send(router, get).await.text
}

fn shows_scheme(group: Group) -> Router {
    build(group.layer(defaults()).get("/", async |req: Request| req.scheme()))
}

#[tokio::test]
async fn the_scheme_and_host_are_those_that_the_outermost_trusted_proxy_saw() {
    const OWN: &str = r#"server.address="inner.test" server.port=8080"#;
    const PUBLIC: &str = r#"server.address="a.test" server.port=443"#;
    let [by_for, by_forwarded] = both_kinds().map(|it| shows_scheme(Group::new().layer(it)));
    let logs = Logs::capture();
    let check = async |peer, router, headers: &[(&str, &str)], scheme: &str, host| {
        assert_eq!(from(peer, router, headers).await, scheme, "{headers:?}");
        let log = logs.take();
        assert!(log.contains(&format!("url.scheme={scheme:?}")) && log.contains(host), "{log}");
    };
    for (line, scheme, host) in [
        ("for=192.0.2.1;proto=https;host=a.test", "https", PUBLIC),
        (r#"Host="a\.test";PROTO="HTTPS";for=unknown"#, "https", PUBLIC),
        ("proto=wss;host=a.test", "https", PUBLIC),
        ("for=192.0.2.1;proto=https;host=a.test, for=10.0.0.2;proto=http;host=b", "https", PUBLIC),
        ("for=6.6.6.6;proto=https;host=a.test, for=192.0.2.1", "http", OWN),
        ("for=192.0.2.1;proto=ftp;host=\"a b\"", "http", OWN),
        ("for=192.0.2.1;proto=http;proto=https", "http", OWN),
    ] {
        check("10.0.0.1", &by_forwarded, &[("forwarded", line)], scheme, host).await;
        check("192.0.2.9", &by_forwarded, &[("forwarded", line)], "http", OWN).await;
        check("10.0.0.1", &by_for, &[("forwarded", line)], "http", OWN).await;
    }
    for (clients, protos, hosts, scheme, host) in [
        ("192.0.2.1", "https", "a.test", "https", PUBLIC),
        ("", "https", "a.test", "https", PUBLIC),
        ("192.0.2.1, 10.0.0.2", "https", "a.test", "https", PUBLIC),
        ("192.0.2.1, 10.0.0.2", "https, http", "a.test, b", "https", PUBLIC),
        ("6.6.6.6, 192.0.2.1", "https, http", "a.test, inner.test:8080", "http", OWN),
    ] {
        let headers = [
            ("x-forwarded-for", clients),
            ("x-forwarded-proto", protos),
            ("x-forwarded-host", hosts),
        ];
        check("10.0.0.1", &by_for, &headers, scheme, host).await;
        check("192.0.2.9", &by_for, &headers, "http", OWN).await;
        check("10.0.0.1", &by_forwarded, &headers, "http", OWN).await;
    }
}

#[tokio::test]
async fn only_the_connection_can_say_that_it_is_tls() {
    let (router, logs) = (shows_scheme(Group::new()), Logs::capture());
    let plain = start(router.clone()).await;
    let claim = "GET https://a/ HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n";
    assert!(raw(plain, claim).await.ends_with("\r\n\r\nhttp"));
    let Client::Two(mut client) = Client::connect(plain, Http::Two).await else { unreachable!() };
    let response = client.send_request(request("GET https://a/", &[], ())).await.unwrap();
    assert_eq!(Reply::read(response).await.text, "http");
    assert_eq!(logs.take().matches(r#"url.scheme="http""#).count(), 2);

    // Another server says so with an extension.
    let mut get = request("GET https://a/", &[], ());
    assert_eq!(get.scheme(), "http");
    get.extensions_mut().insert(http::uri::Scheme::HTTPS);
    assert_eq!(send(&router, get).await.text, "https");
}

#[tokio::test]
async fn a_proxy_passes_on_what_the_named_header_proves_and_nothing_else() {
    let proxy = to(&[upstream(describes).await]);
    let [by_for, by_forwarded] = both_kinds();
    let (client, claim) = ("6.6.6.6, 2001:db8::7, 10.0.0.2", "for=6.6.6.6;proto=http;host=claimed");
    let proof = r#"for=6.6.6.6, for="[2001:db8::7]:80";proto=https;host=a.test, for=10.0.0.2"#;
    for (trust, forwarded, clients, proto, host) in [
        (&by_for, claim, client, "https", "a.test"),
        (&by_forwarded, proof, "6.6.6.6", "http", "claimed"),
    ] {
        let headers = [
            ("forwarded", forwarded),
            ("x-forwarded-for", clients),
            ("x-forwarded-proto", proto),
            ("x-forwarded-host", host),
            ("x-forwarded-prefix", "/claimed"),
            ("x-real-ip", "6.6.6.6"),
            ("connection", "forwarded, x-forwarded-for"),
        ];
        let router = build(Group::new().layer(trust.clone()).mount("/", proxy.clone()));
        let text = from("10.0.0.1", &router, &headers).await;
        let told = Vec::from_iter(text.lines().filter(|it| it.starts_with(['f', 'x'])));
        let rest = r#"host="a.test";proto=https"#;
        let all =
            format!(r#"for="[2001:db8::7]";{rest}, for=10.0.0.2;{rest}, for=10.0.0.1;{rest}"#);
        let expected = [
            &format!("forwarded: {all}"),
            "x-forwarded-for: 2001:db8::7, 10.0.0.2, 10.0.0.1",
            "x-forwarded-host: a.test",
            "x-forwarded-proto: https",
        ];
        assert_eq!(told, expected);
    }
}

#[tokio::test]
async fn an_upstream_finds_the_same_client_and_scheme_in_forwarded_and_x_forwarded_for() {
    const NODES: [&str; 10] = [
        "10.0.0.2",
        "10.0.0.3:80",
        "[::ffff:10.0.0.4]",
        "192.0.2.1",
        "[2001:db8::1]:_p",
        "unknown",
        "_hidden",
        "10.0.0.5:x",
        "\"",
        "",
    ];
    let knows = |req: &Request| format!("{:?} {}", req.client_ip(), req.scheme());
    let mut random = fastrand::Rng::with_seed(7);
    for (front, back) in
        both_kinds().into_iter().flat_map(|it| both_kinds().map(|b| (it.clone(), b)))
    {
        let behind = Group::new().layer(back.trust_unix_socket(true));
        let proxy =
            proxy_to(build(behind.get("/", async move |req: Request| knows(&req))), Http::One);
        let trail = Trail::default();
        let seen = trail.clone();
        let notes = before(async move |req| Ok::<_, ()>((seen.push(knows(&req)), req).1));
        let group = Group::new().layer(front.trust_unix_socket(true)).layer(notes);
        let router = build(group.mount("/", proxy));
        for _ in 0..300 {
            let mut headers = Vec::new();
            for _ in 0..random.choice([0, 1, 2, 3, 4, 60]).unwrap() {
                let [a, b] = [(); 2].map(|()| random.choice(NODES).unwrap());
                let [c, d] = [(); 2].map(|()| random.choice(["http", "https", "x"]).unwrap());
                headers.push(("forwarded", format!("for=\"{a}\";proto={c}")));
                headers.extend([("x-forwarded-for", b.into()), ("x-forwarded-proto", d.into())]);
            }
            let headers = Vec::from_iter(headers.iter().map(|(name, value)| (*name, &**value)));
            let peer = random.choice(["10.0.0.1", "::ffff:10.0.0.1", "192.0.2.9", ""]).unwrap();
            assert_eq!([from(peer, &router, &headers).await], *trail.take(), "{peer} {headers:?}");
        }
    }
}

#[tokio::test]
async fn a_long_chain_keeps_its_client_and_its_nearest_proxies() {
    let group = Group::new().layer(TrustProxies::x_forwarded_for(|_| true));
    let router = build(group.mount("/", to(&[upstream(describes).await])));
    let chain = format!("192.0.2.1{}", ", 10.0.0.2".repeat(1000));
    let text = from("10.0.0.1", &router, &[("x-forwarded-for", &chain)]).await;
    let expected = format!("-for: 192.0.2.1{}, 10.0.0.1\n", ", 10.0.0.2".repeat(14));
    assert!(text.contains(&expected), "{text}");
}
