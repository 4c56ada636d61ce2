//! Odd statuses and lengths from an upstream, as RFC 9110 and RFC 9112 have a gateway treat them.

use tower::ServiceExt;

use crate::support::net::*;
use crate::support::upstream::{describes, front, scripted, to, upstream};
use crate::support::*;

/// The proxy's own answer, before any server has tidied it.
async fn relayed(method: &str, answer: &str) -> Result<Reply, u16> {
    let proxy = to(&[scripted(format!("HTTP/1.1 {answer}").leak()).await]);
    match proxy.oneshot(request(&format!("{method} /"), &[], ())).await {
        Ok(response) => Ok(Reply::read(response).await),
        Err(rejection) => Err(rejection.status().as_u16()),
    }
}

#[tokio::test]
async fn a_status_that_is_invalid_or_meant_for_the_proxy_is_a_502() {
    for (status, expected) in
        [(299, Ok(299)), (407, Err(502)), (599, Ok(599)), (600, Err(502)), (999, Err(502))]
    {
        let answer =
            format!("{status} X\r\nproxy-authenticate: Basic\r\ncontent-length: 0\r\n\r\n");
        assert_eq!(relayed("GET", &answer).await.map(|it| it.status.as_u16()), expected);
    }
    let hinted =
        "103 X\r\nlink: </a>\r\n\r\nHTTP/1.1 200 X\r\nproxy-authentication-info: a=b\r\n\r\n";
    let reply = relayed("GET", hinted).await.unwrap();
    assert_eq!((reply.status.as_u16(), reply.headers.len()), (200, 0));
}

#[tokio::test]
async fn an_response_with_no_content_keeps_only_a_length_that_is_valid_and_allowed() {
    for (method, answer, length) in [
        ("HEAD", "200 X\r\ncontent-length: 7, 7\r\n\r\n", Some("7")),
        ("HEAD", "200 X\r\ncontent-length: 3\r\ncontent-length: 4\r\n\r\n", None),
        ("HEAD", "200 X\r\ncontent-length: +3\r\n\r\n", None),
        ("HEAD", "200 X\r\ntransfer-encoding: gzip, chunked\r\n\r\n", None),
        ("GET", "304 X\r\ntransfer-encoding: gzip, chunked\r\n\r\n", None),
        ("GET", "304 X\r\ncontent-length: 7\r\n\r\n", Some("7")),
        ("GET", "304 X\r\ncontent-length: many\r\n\r\n", None),
        ("GET", "204 X\r\ncontent-length: 7\r\n\r\n", None),
        ("GET", "205 X\r\ncontent-length: 3\r\n\r\nabc", None),
    ] {
        let reply = relayed(method, answer).await.expect(answer);
        assert_eq!((reply.header("content-length"), &*reply.text), (length, ""), "{answer}");
    }
}

#[tokio::test]
async fn a_426_still_offers_the_one_upgrade_that_can_pass() {
    for (offered, expected) in [("h2c, WebSocket", Some("websocket")), ("h2c", None)] {
        let answer = format!("426 X\r\nconnection: upgrade\r\nupgrade: {offered}\r\n\r\n");
        let reply = relayed("GET", &answer).await.unwrap();
        assert_eq!((reply.status.as_u16(), reply.header("upgrade")), (426, expected));
    }
}

#[tokio::test]
async fn what_http_1_0_cannot_ask_for_is_not_asked_of_the_upstream() {
    let address = front(to(&[upstream(describes).await])).await;
    let asks = "expect: 100-continue\r\nconnection: upgrade\r\nupgrade: websocket";
    let answer = raw(address, &format!("GET /p HTTP/1.0\r\n{asks}\r\n\r\n")).await;
    assert!(answer.contains("via: 1.0 tower-trie"), "{answer}");
    assert!(!answer.contains("expect") && !answer.contains("upgrade"), "{answer}");
}
