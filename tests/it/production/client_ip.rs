//! The client's address behind proxies.

use std::net::IpAddr;

use tower_trie::middleware::{TrustProxies, defaults};
use tower_trie::{Group, PeerAddr, Request, RequestExt};

use crate::support::logs::Logs;
use crate::support::*;

fn is_ours(address: IpAddr) -> bool {
    matches!(address, IpAddr::V4(it) if it.is_private())
}

async fn client(group: Group, peer: &str, headers: &[(&str, &str)]) -> String {
    let shows = async |req: Request| req.client_ip().map_or("none".into(), |it| it.to_string());
    let mut get = request("GET /", headers, ());
    if let Ok(peer) = peer.parse() {
        get.extensions_mut().insert(PeerAddr(peer));
    }
    send(&build(group.get("/", shows)), get).await.text
}

#[tokio::test]
async fn client_ip_is_the_rightmost_address_that_is_not_trusted() {
    for (lines, expected) in [
        (&[][..], "10.0.0.1"),
        (&["192.0.2.1"], "192.0.2.1"),
        (&["6.6.6.6, 192.0.2.1,10.0.0.2"], "192.0.2.1"),
        (&["6.6.6.6", "192.0.2.1", " , 10.0.0.2,"], "192.0.2.1"),
        (&["10.0.0.3, 10.0.0.2"], "10.0.0.3"),
        (&["192.0.2.1:4711"], "192.0.2.1"),
        (&["2001:db8::1"], "2001:db8::1"),
        (&["[2001:db8::1]:4711, ::ffff:10.0.0.2"], "2001:db8::1"),
        (&["6.6.6.6, unknown, 10.0.0.2"], "10.0.0.2"),
        (&["\"<b>, 192.0.2.1"], "192.0.2.1"),
    ] {
        let mut headers = Vec::from_iter(lines.iter().map(|line| ("x-forwarded-for", *line)));
        headers.extend([("forwarded", "for=6.6.6.6"), ("x-real-ip", "6.6.6.6")]);
        let group = Group::new().layer(TrustProxies::x_forwarded_for(is_ours));
        assert_eq!(client(group, "10.0.0.1:9", &headers).await, expected, "{lines:?}");
    }
    for (line, expected) in [
        ("for=6.6.6.6, For=192.0.2.1;proto=https, by=x; for=\"10.0.0.2:_p\"", "192.0.2.1"),
        ("for=\"[2001:db8::1]:4711\"", "2001:db8::1"),
        ("for=192.0.2.1;host=\"a\\\",for=6.6.6.6;for=6.6.6.6\"", "192.0.2.1"),
        ("for=6.6.6.6;x=\", for=192.0.2.1", "192.0.2.1"),
        ("for=6.6.6.6, for=_hidden", "10.0.0.1"),
        ("for=6.6.6.6, proto=https", "10.0.0.1"),
        ("for=\"192.0.2\\.1\"", "192.0.2.1"),
        ("for=192.0.2.1;host=a;for=6.6.6.6", "10.0.0.1"),
        ("for=\"[2001:db8::1]x\"", "10.0.0.1"),
        ("for=\"192.0.2.1:80:80\"", "10.0.0.1"),
        ("for=\"unknown:80\"", "10.0.0.1"),
    ] {
        let headers = [("forwarded", line), ("x-forwarded-for", "6.6.6.6")];
        let group = Group::new().layer(TrustProxies::forwarded(is_ours));
        assert_eq!(client(group, "[::ffff:10.0.0.1]:9", &headers).await, expected, "{line}");
    }
}

#[tokio::test]
async fn an_untrusted_peer_is_the_client_and_the_log_has_the_address() {
    let (claim, trust) =
        ([("x-forwarded-for", "192.0.2.1")], TrustProxies::x_forwarded_for(is_ours));
    let under = |layer: &TrustProxies| Group::new().layer(layer.clone());
    assert_eq!(client(Group::new(), "10.0.0.1:9", &claim).await, "10.0.0.1");
    assert_eq!(client(under(&trust), "198.51.100.1:9", &claim).await, "198.51.100.1");
    assert_eq!(client(under(&trust), "", &claim).await, "none");
    assert_eq!(
        client(under(&trust.clone().trust_unix_socket(true)), "", &claim).await,
        "192.0.2.1"
    );

    let logs = Logs::capture();
    client(under(&trust).layer(defaults()), "10.0.0.1:9", &claim).await;
    let log = logs.take();
    assert!(
        log.contains("client.address=192.0.2.1") && log.contains("peer.address=10.0.0.1"),
        "{log}"
    );
}
